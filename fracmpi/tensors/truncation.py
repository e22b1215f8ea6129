"""Lowering the ranks of a Tucker tensor by the higher-order SVD (HOSVD), with a known error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import (
    block_diagonal,
    leading_directions,
    norm,
    orthonormal_basis,
    tail_norms,
)
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.stacks import own_share
from fracmpi.tensors.terms import project
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True)
class Accuracy:
    """An allowed error in the Frobenius norm: the larger of the two."""

    relative: float = 0.0
    absolute: float = 0.0

    def allowed(self, size: float) -> float:
        return max(self.relative * size, self.absolute)

    def scaled(self, share: float) -> "Accuracy":
        return Accuracy(share * self.relative, share * self.absolute)


@dataclass(frozen=True, eq=False)
class Truncated:
    """A Tucker tensor with orthonormal factors that stands for another tensor.

    The two differ by at most `error + rounding`. Only `error` shrinks when more accuracy is
    asked for, and not if the tensor is `capped` by the largest rank allowed.
    """

    tensor: Tucker
    error: float = 0.0
    rounding: float = 0.0
    capped: bool = False

    @property
    def norm(self) -> float:
        return norm(self.tensor.core)

    @property
    def bound(self) -> float:
        return self.error + self.rounding

    def scaled(self, weight: float) -> "Truncated":
        size = abs(weight)
        tensor = self.tensor.scaled(weight)
        return Truncated(tensor, size * self.error, size * self.rounding, self.capped)

    def inheriting(self, source: "Truncated", gain: float = 1.0) -> "Truncated":
        """With the errors of an input added, which reach this tensor times at most `gain`."""
        return Truncated(
            self.tensor,
            self.error + gain * source.error,
            self.rounding + gain * source.rounding,
            self.capped or source.capped,
        )

    @classmethod
    def from_state(cls, state: State) -> "Truncated":
        errors = float(state["error"]), float(state["rounding"])
        return cls(Tucker.from_state(state), *errors, bool(state["capped"]))

    def state(self) -> State:
        errors = {"error": self.error, "rounding": self.rounding, "capped": self.capped}
        return self.tensor.state() | errors


def truncate_sliced(
    core: Sliced, allowed: float, max_rank: int, groups: Sequence[Array] | None = None
) -> Truncated:
    """The stored entries in Tucker form, to within `allowed`, on every process. Collective.

    Each mode in turn is projected on its leading singular vectors, so the errors add as squares.
    With `groups`, which label the stored rows of each mode, a factor column never mixes rows of
    two groups. Blocks of the core that are exactly zero then stay so.
    """
    size, shape, comm = core.norm(), core.shape, core.comm
    if size == 0:
        return Truncated(Tucker.zeros(shape))
    per_mode = comm.broadcast(max(allowed, EPSILON * size) / math.sqrt(len(shape)))
    factors, error, capped = [], 0.0, False
    for mode, labels in enumerate(groups or [np.zeros(length) for length in shape]):
        vectors, sizes = _directions_by_group(core.unfolding(mode), labels, per_mode, comm)
        tails = tail_norms(sizes)
        needed = comm.broadcast(max(int(np.argmax(tails <= per_mode)), 1))
        rank = min(needed, max_rank)
        factors.append(vectors[:, :rank])
        core = core.along(mode, factors[-1].T)
        error, capped = math.hypot(error, tails[rank]), capped or rank < needed
    # Singular vectors are orthonormal only to a rounding error that grows with their length.
    rounding = EPSILON * (2 + math.sqrt(sum(shape))) * size
    return Truncated(Tucker(core.whole(), tuple(factors)), error, rounding, capped)


def _directions_by_group(
    columns: Array, labels: Array, floor: float, comm: Communicator
) -> tuple[Array, Array]:
    """The `leading_directions` of the rows with each label, all sorted by falling size."""
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    found = [leading_directions(columns[rows], floor, comm) for rows in groups]
    vectors = block_diagonal([block for block, _ in found])[np.argsort(np.concatenate(groups))]
    sizes = np.concatenate([sizes for _, sizes in found])
    order = np.argsort(-sizes, kind="stable")
    return vectors[:, order], sizes[order]


def hosvd(given: Truncated, accuracy: Accuracy, job: Job) -> Truncated:
    """Spend on lower ranks what `given.error` leaves of `accuracy`. Collective.

    `given.error` must come from orthogonal projections, so that errors add as squares.
    """
    core, allowed = given.tensor.core, accuracy.allowed(given.norm)
    spent = min(given.error / allowed, 0.95) if allowed else 0.0
    sliced = Sliced(core[own_share(len(core), job.comm)], (*map(np.arange, core.shape),), job.comm)
    small = truncate_sliced(sliced, allowed * math.sqrt(1 - spent**2), job.max_rank)
    factors = tuple(map(np.matmul, given.tensor.factors, small.tensor.factors))
    return Truncated(
        Tucker(small.tensor.core, factors),
        math.hypot(given.error, small.error),
        given.rounding + small.rounding,
        given.capped or small.capped,
    )


def add(tensors: Sequence[Tucker], accuracy: Accuracy, job: Job) -> Truncated:
    """Truncate the sum of a few Tucker tensors that every process holds. Collective.

    Their factors span the ranges, so nothing is sketched and the error is exact.
    """
    magnitude = math.hypot(*(tensor.magnitude() for tensor in tensors))
    return hosvd(Truncated(exact_sum(tensors, job), rounding=ROUNDING * magnitude), accuracy, job)


def exact_sum(tensors: Sequence[Tucker], job: Job) -> Tucker:
    """Their sum with orthonormal factors, not truncated. Collective."""

    def joint_basis(mode: int) -> Array:
        return orthonormal_basis(np.hstack([tensor.factors[mode] for tensor in tensors]))

    shape = tensors[0].shape
    bases = job.comm.share([partial(joint_basis, mode) for mode in range(len(shape))], shape)
    return Tucker(project(tensors, bases, job), tuple(bases))
