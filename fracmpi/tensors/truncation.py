"""Rank truncation of a distributed sum: project it on its ranges, then take the core's HOSVD."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.guessing import in_one_pass
from fracmpi.tensors.linalg import (
    leading_directions,
    norm,
    orthonormal_basis,
    tail_norms,
    unfold,
)
from fracmpi.tensors.sketching import find_ranges
from fracmpi.tensors.terms import Terms, project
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


def truncate(
    parts: Sequence[Terms],
    accuracy: Accuracy,
    job: Job,
    expected_rank: int = 24,
    name: str | None = None,
) -> Truncated:
    """The sum of `parts` in Tucker form, with nearly the least ranks that `accuracy` allows.

    Collective. One pass over the terms sketches each mode's range, with more passes if the rank
    is above `expected_rank`, and a last one projects on those ranges. The part of the error that
    sketching causes is a cautious random estimate; the rest is exact. With a `name`, the passes
    report progress and resume from a checkpoint, and a long sum of like terms needs only one.
    """
    if name and (guessed := in_one_pass(parts, accuracy.allowed, job, expected_rank, name)):
        job.journal.drop(f"{name}: ")
        # Its error is not that of a projection, so the next one adds to it in full.
        rest = Accuracy(absolute=accuracy.allowed(norm(guessed.tensor.core)) - guessed.error)
        lowered = hosvd(Truncated(guessed.tensor, rounding=guessed.rounding), rest, job)
        return replace(lowered, error=lowered.error + guessed.error)
    return hosvd(on_ranges(parts, accuracy, job, expected_rank, name), accuracy, job)


def on_ranges(
    parts: Sequence[Terms], accuracy: Accuracy, job: Job, rank: int, name: str | None = None
) -> Truncated:
    """The first half of `truncate`: the sum, projected on its sketched ranges. Collective."""
    ranges = find_ranges(parts, accuracy.allowed, job, rank, name)
    core = project(parts, ranges.bases, job, name and f"{name}: core")
    if name:
        job.journal.drop(f"{name}: ")
    return Truncated(Tucker(core, (*ranges.bases,)), ranges.error, ranges.rounding, ranges.capped)


def hosvd(given: Truncated, accuracy: Accuracy, job: Job) -> Truncated:
    """Spend on lower ranks what `given.error` leaves of `accuracy`. Collective.

    `given.error` must come from orthogonal projections, so that errors add as squares.
    """
    core, factors = given.tensor.core, given.tensor.factors
    allowed = max(accuracy.allowed(given.norm), EPSILON * given.norm)
    spent = min(given.error / allowed, 0.95) if allowed else 0.0
    per_mode = allowed * math.sqrt((1 - spent**2) / core.ndim)

    def leading(mode: int) -> tuple[Array, float, bool]:
        vectors, values = leading_directions(unfold(core, mode), per_mode)
        tails = tail_norms(values)
        needed = max(int(np.argmax(tails <= per_mode)), 1)
        rank = min(needed, job.max_rank)
        return vectors[:, :rank], float(tails[rank]), rank < needed

    tasks = [partial(leading, mode) for mode in range(core.ndim)]
    rotations, dropped, capped = zip(*job.comm.share(tasks, core.shape), strict=True)
    tensor = Tucker(
        project([Tucker(core, tuple(map(np.eye, core.shape)))], rotations, job),
        tuple(factor @ rotation for factor, rotation in zip(factors, rotations, strict=True)),
    )
    # Singular vectors are orthonormal only to a rounding error that grows with their length.
    rounding = given.rounding + EPSILON * (2 + math.sqrt(sum(core.shape))) * given.norm
    error = math.hypot(given.error, *dropped)
    return Truncated(tensor, error, rounding, given.capped or any(capped))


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
