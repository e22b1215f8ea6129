"""Truncating a distributed sum: a randomised form of the paper's reduced HOSVD (RHOSVD).

Random sketches find each mode's range, the sum is projected on those, and the core is truncated.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.estimator import Probes, fibre_scale
from fracmpi.tensors.linalg import norm, svd, tail_norms
from fracmpi.tensors.terms import Block, Terms, accumulate, project
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

USUAL_RANK = 24
PROBES = 16  # sketch columns kept out of the basis, to measure what it misses
_PROBE_SHARE = 0.2  # of a wide sketch: where ranks are high, a small safety factor pays
_OVERSAMPLING = 8
_SCALES = np.array([1e-200, 1.0, 1e200])


def truncate(
    parts: Sequence[Terms],
    accuracy: Accuracy,
    job: Job,
    expected_rank: int = USUAL_RANK,
    name: str | None = None,
) -> Truncated:
    """The sum of `parts` in Tucker form, with nearly the least ranks that `accuracy` allows.

    Collective. One pass over the terms sketches each mode's range, with more passes if the rank
    is above `expected_rank`, and a last one projects on those ranges. The part of the error that
    sketching causes is a cautious random estimate; the rest is exact. With a `name`, the passes
    report progress and resume from a checkpoint.
    """
    ranges = find_ranges(parts, accuracy.allowed, job, expected_rank, name)
    return hosvd(ranges.projected(parts, job, name), accuracy, job)


@dataclass(frozen=True, eq=False)
class Ranges:
    """Projecting the sum on the orthonormal `bases` changes it by at most `error + rounding`.

    That was measured on each mode's random `fibres`, which a checkpoint does not keep.
    """

    bases: list[Array]
    error: float
    rounding: float
    capped: bool
    fibres: Sequence[Array] = ()

    def projected(self, parts: Sequence[Terms], job: Job, name: str | None = None) -> Truncated:
        """The sum on these ranges, by the last of its passes. Collective."""
        core = project(parts, self.bases, job, name and f"{name}: core")
        if name:
            job.journal.drop(f"{name}: ")
        return Truncated(Tucker(core, (*self.bases,)), self.error, self.rounding, self.capped)


def _width_for(rank: int) -> int:
    """The columns of a sketch that can find a range of this rank."""
    used = rank + _OVERSAMPLING
    return max(used + PROBES, math.ceil(used / (1 - _PROBE_SHARE)))


def find_ranges(
    parts: Sequence[Terms],
    allowed: Callable[[float], float],
    job: Job,
    expected_rank: int,
    name: str | None = None,
) -> Ranges:
    """Widen a sketch until its bases miss at most `allowed(norm of the sum) / 2`. Collective."""
    shape = parts[0].shape
    largest_rank = max(min(n, math.prod(shape) // n) for n in shape)
    widest = _width_for(min(largest_rank, job.max_rank))

    def note(state: State) -> None:
        if name:
            job.journal.drop(f"{name}: ")
            job.journal.record(f"{name}: ranges", state.copy)

    state = job.journal.recall(f"{name}: ranges") if name else None
    if state is None:
        width = min(_width_for(expected_rank), widest)
        note(state := {"sketches": [np.empty((n, 0)) for n in shape], "width": width})
    while "bases" not in state:
        have, width = state["sketches"][0].shape[1], int(state["width"])
        # A resumed pass must see the probes that it began with.
        seed = (0 if name else job.fresh_seed(), have)
        sketch = Sketch.random(shape, width - have, seed)
        fresh, magnitude = sketch.take(parts, job, name and f"{name}: sketch")
        sketches = [np.hstack(pair) for pair in zip(state["sketches"], fresh, strict=True)]
        ranges = ranges_in(
            sketches, max(PROBES, int(_PROBE_SHARE * width)), magnitude, allowed, job
        )
        if not (ranges.capped and width < widest):
            note({key: value for key, value in vars(ranges).items() if key != "fibres"})
            return ranges
        note(state := {"sketches": sketches, "width": min(3 * width // 2, widest)})
    return Ranges(**state)


@dataclass(frozen=True, eq=False)
class Sketch:
    """Takes Khatri-Rao sketches of every mode of a sum, and the magnitude of its terms."""

    probes: list[Array]

    @classmethod
    def random(cls, shape: Sequence[int], width: int, seed: Sequence[int]) -> "Sketch":
        return cls(Probes.draw(shape, seed, width).vectors)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [*(probe.shape for probe in self.probes), _SCALES.shape]

    def contribution(self, block: Block) -> list[Array]:
        return [*block.sketch(self.probes), _square_in_range(block.magnitude())]

    def finished(self, totals: Sequence[Array]) -> tuple[list[Array], float]:
        """The sketches, and the root sum of squares of the terms' norms."""
        return list(totals[:-1]), norm(np.sqrt(totals[-1]) * _SCALES)

    def take(
        self, parts: Sequence[Terms], job: Job, name: str | None = None
    ) -> tuple[list[Array], float]:
        """Each mode's sketch of a sum, and its terms' magnitude, from one pass. Collective."""
        return self.finished(accumulate(parts, self.contribution, self.shapes, job, name))


def _square_in_range(value: float) -> Array:
    """`value**2` in units of the nearest of `_SCALES`, so that no sum of squares overflows."""
    slot = int(value > 1e-100) + int(value > 1e100)
    squares = np.zeros(len(_SCALES))
    squares[slot] = (value / _SCALES[slot]) ** 2
    return squares


def ranges_in(
    sketches: Sequence[Array],
    probes: int,
    magnitude: float,
    allowed: Callable[[float], float],
    job: Job,
) -> Ranges:
    """Bases from all but the last `probes` columns, which measure their error. Collective."""
    width = sketches[0].shape[1]
    size = min(map(norm, sketches)) / math.sqrt(width)
    rounding = ROUNDING * max(magnitude, size)
    wanted = allowed(size) / (2 * math.sqrt(len(sketches)))
    # Below this, a wider sketch would only chase its own rounding errors.
    scale = fibre_scale(probes, len(sketches))
    noise = scale * rounding * math.sqrt(probes * width)
    tasks = [partial(_basis, sketch, probes, scale, max(wanted, noise)) for sketch in sketches]
    bases, missed, enough = zip(*job.comm.share(tasks, [*map(len, sketches)]), strict=True)
    error, fibres = math.hypot(*missed), [scale * sketch[:, -probes:] for sketch in sketches]
    if noise > wanted and all(enough):
        error, rounding = 0.0, rounding + error
    return Ranges(list(bases), error, rounding, not all(enough), fibres)


def _basis(sketch: Array, count: int, scale: float, allowed: float) -> tuple[Array, float, bool]:
    """The fewest singular vectors that miss at most `allowed`; what they miss; whether any do."""
    vectors, probes = svd(sketch[:, :-count])[0], scale * sketch[:, -count:]
    seen = vectors.T @ probes
    tails = tail_norms(np.hypot.reduce(seen, axis=1))
    missed = np.hypot(tails, norm(probes - vectors @ seen))
    enough = bool(missed[-1] <= allowed)
    rank = max(int(np.argmax(missed <= allowed)), 1) if enough else len(seen)
    return np.ascontiguousarray(vectors[:, :rank]), float(missed[rank]), enough
