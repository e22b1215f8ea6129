"""Rank truncation of a distributed sum: a randomised RHOSVD, then an HOSVD of the small core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import (
    leading_directions,
    norm,
    orthonormal_basis,
    svd,
    tail_norms,
    unfold,
)
from fracmpi.tensors.terms import Block, Terms, accumulate, project
from fracmpi.tensors.tucker import Tucker

PROBES = 16  # sketch columns kept out of the basis, to measure what it misses
SAFETY = 3.0  # on that measurement, which is random
OVERSAMPLING = 8
ROUNDING = 4 * EPSILON


@dataclass(frozen=True)
class Accuracy:
    """An allowed error in the Frobenius norm: the larger of the two."""

    relative: float = 0.0
    absolute: float = 0.0

    def allowed(self, size: float) -> float:
        return max(self.relative * size, self.absolute)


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
    report progress and resume from a checkpoint.
    """
    ranges = _find_ranges(parts, accuracy, job, expected_rank, name)
    core = project(parts, ranges["bases"], job, name and f"{name}: core")
    missed, rounding = float(ranges["missed"]), ROUNDING * float(ranges["magnitude"])
    if ranges["noisy"]:
        missed, rounding = 0.0, missed + rounding
    sketched = Truncated(
        Tucker(core, tuple(ranges["bases"])), missed, rounding, bool(ranges["capped"])
    )
    if name:
        job.journal.drop(f"{name}: ")
    return hosvd(sketched, accuracy, job)


def hosvd(given: Truncated, accuracy: Accuracy, job: Job) -> Truncated:
    """Spend on lower ranks what `given.error` leaves of `accuracy`. Collective.

    `given.error` must come from orthogonal projections, so that errors add as squares.
    """
    core, factors = given.tensor.core, given.tensor.factors
    allowed = max(accuracy.allowed(given.norm), EPSILON * given.norm)
    spare = math.sqrt(max(1 - (given.error / allowed) ** 2, 0.1)) if given.error < allowed else 0.3
    per_mode = allowed * spare / math.sqrt(core.ndim)

    def leading(mode: int) -> tuple[Array, float, bool]:
        vectors, values = leading_directions(unfold(core, mode), per_mode)
        tails = tail_norms(values)
        needed = max(int(np.argmax(tails <= per_mode)), 1)
        rank = min(needed, job.max_rank)
        return vectors[:, :rank], float(tails[rank]), rank < needed

    tasks = [partial(leading, mode) for mode in range(core.ndim)]
    rotations, dropped, capped = zip(*job.comm.share(tasks), strict=True)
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

    bases = job.comm.share([partial(joint_basis, mode) for mode in range(len(tensors[0].shape))])
    return Tucker(project(tensors, bases, job), tuple(bases))


def _find_ranges(
    parts: Sequence[Terms], accuracy: Accuracy, job: Job, expected_rank: int, name: str | None
) -> State:
    """Widen a sketch until fresh probes find that the bases taken from it miss little enough."""
    shape = parts[0].shape
    others = [math.prod(shape) // n for n in shape]
    widest = min(max(map(min, shape, others)), job.max_rank) + OVERSAMPLING + PROBES
    state: State = {"sketches": [np.empty((n, 0)) for n in shape]}
    if name:
        state = job.journal.recall(f"{name}: ranges") or state
    while "bases" not in state:
        have = state["sketches"][0].shape[1]
        width = min(max(expected_rank + OVERSAMPLING + PROBES, 3 * have // 2), widest)
        # A resumed pass must see the probes that it began with.
        seed = (0 if name else job.fresh_seed(), have)
        if name:
            width = state["width"] = int(state.get("width", width))
            job.journal.record(f"{name}: ranges", partial(dict, state))
        fresh, magnitude = _sketch(parts, width - have, seed, job, name and f"{name}: sketch")
        sketches = [np.hstack(pair) for pair in zip(state["sketches"], fresh, strict=True)]

        size = min(norm(sketch) for sketch in sketches) / math.sqrt(width)
        magnitude = max(magnitude, size)
        noise = SAFETY * ROUNDING * magnitude * math.sqrt(width)
        wanted = accuracy.allowed(size) / (2 * math.sqrt(len(shape)))
        allowed = max(wanted, noise)
        bases, missed = zip(
            *job.comm.share([partial(_basis, sketch, allowed) for sketch in sketches]), strict=True
        )
        capped = job.comm.broadcast(max(missed) > allowed)
        state = {"sketches": sketches}
        if not capped or width >= widest:
            state = {"bases": list(bases), "missed": math.hypot(*missed)}
            state |= {
                "magnitude": magnitude,
                "capped": capped,
                "noisy": noise > wanted and not capped,
            }
        if name:
            job.journal.drop(f"{name}: ")
            job.journal.record(f"{name}: ranges", partial(dict, state))
    return state


def _sketch(
    parts: Sequence[Terms], width: int, seed: tuple[int, int], job: Job, name: str | None
) -> tuple[list[Array], float]:
    """Khatri-Rao sketches of every mode, and the scale of the terms."""
    generator = np.random.default_rng(seed)
    probes = [generator.standard_normal((n, width)) for n in parts[0].shape]

    def contribution(block: Block) -> list[Array]:
        return [*block.sketch(probes), _spread_square(block.magnitude())]

    shapes = [*(probe.shape for probe in probes), (len(_SCALES),)]
    *sketches, squares = accumulate(parts, contribution, shapes, job, name)
    return sketches, norm(np.sqrt(squares) * _SCALES)


_SCALES = np.array([1e-200, 1.0, 1e200])


def _spread_square(value: float) -> Array:
    """`value**2` in units of the nearest of `_SCALES`, so that sums of squares stay in range."""
    slot = (value > 1e-100) + (value > 1e100)
    squares = np.zeros(len(_SCALES))
    squares[slot] = (value / _SCALES[slot]) ** 2
    return squares


def _basis(sketch: Array, allowed: float) -> tuple[Array, float]:
    """The fewest singular vectors of a sketch that miss at most `allowed`, and what they miss."""
    vectors = svd(sketch[:, :-PROBES])[0]
    probes = sketch[:, -PROBES:]
    seen = vectors.T @ probes
    unseen = norm(probes - vectors @ seen)
    missed = (
        np.hypot(tail_norms(np.hypot.reduce(seen, axis=1)), unseen) * SAFETY / math.sqrt(PROBES)
    )
    rank = max(int(np.argmax(missed <= allowed)), 1) if missed[-1] <= allowed else len(seen)
    return np.ascontiguousarray(vectors[:, :rank]), float(missed[rank])
