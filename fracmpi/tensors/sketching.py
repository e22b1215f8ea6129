"""Finding each mode's range from random sketches of a distributed sum: a randomised RHOSVD."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import norm, svd, tail_norms
from fracmpi.tensors.terms import Block, Terms, accumulate

_PROBES = 16  # sketch columns kept out of the basis, to measure what it misses
_SAFETY = 3.0  # on that measurement, which is random
_SPARE_COLUMNS = _PROBES + 8
_SCALES = np.array([1e-200, 1.0, 1e200])


@dataclass(frozen=True, eq=False)
class Ranges:
    """Projecting the sum on the orthonormal `bases` changes it by at most `error + rounding`."""

    bases: list[Array]
    error: float
    rounding: float
    capped: bool


def find_ranges(
    parts: Sequence[Terms],
    allowed: Callable[[float], float],
    job: Job,
    expected_rank: int,
    name: str | None,
) -> Ranges:
    """Widen a sketch until its bases miss at most `allowed(norm of the sum) / 2`. Collective."""
    shape = parts[0].shape
    largest_rank = max(min(n, math.prod(shape) // n) for n in shape)
    widest = min(largest_rank, job.max_rank) + _SPARE_COLUMNS

    def note(state: State) -> None:
        if name:
            job.journal.drop(f"{name}: ")
            job.journal.record(f"{name}: ranges", state.copy)

    state = job.journal.recall(f"{name}: ranges") if name else None
    if state is None:
        width = min(expected_rank + _SPARE_COLUMNS, widest)
        note(state := {"sketches": [np.empty((n, 0)) for n in shape], "width": width})
    while "bases" not in state:
        have, width = state["sketches"][0].shape[1], int(state["width"])
        # A resumed pass must see the probes that it began with.
        seed = (0 if name else job.fresh_seed(), have)
        fresh, magnitude = _sketch(parts, width - have, seed, job, name and f"{name}: sketch")
        sketches = [np.hstack(pair) for pair in zip(state["sketches"], fresh, strict=True)]
        ranges = _ranges(sketches, magnitude, allowed, job)
        if ranges.capped and width < widest:
            note(state := {"sketches": sketches, "width": min(3 * width // 2, widest)})
        else:
            note(state := vars(ranges))
    return Ranges(**state)


def _sketch(
    parts: Sequence[Terms], width: int, seed: tuple[int, int], job: Job, name: str | None
) -> tuple[list[Array], float]:
    """Khatri-Rao sketches of every mode, and the root sum of squares of the terms' norms."""
    generator = np.random.default_rng(seed)
    probes = [generator.standard_normal((n, width)) for n in parts[0].shape]

    def contribution(block: Block) -> list[Array]:
        return [*block.sketch(probes), _square_in_range(block.magnitude())]

    shapes = [*(probe.shape for probe in probes), _SCALES.shape]
    *sketches, squares = accumulate(parts, contribution, shapes, job, name)
    return sketches, norm(np.sqrt(squares) * _SCALES)


def _square_in_range(value: float) -> Array:
    """`value**2` in units of the nearest of `_SCALES`, so that no sum of squares overflows."""
    slot = int(value > 1e-100) + int(value > 1e100)
    squares = np.zeros(len(_SCALES))
    squares[slot] = (value / _SCALES[slot]) ** 2
    return squares


def _ranges(
    sketches: Sequence[Array], magnitude: float, allowed: Callable[[float], float], job: Job
) -> Ranges:
    width = sketches[0].shape[1]
    size = min(map(norm, sketches)) / math.sqrt(width)
    rounding = ROUNDING * max(magnitude, size)
    wanted = allowed(size) / (2 * math.sqrt(len(sketches)))
    # Below this, a wider sketch would only chase its own rounding errors.
    noise = _SAFETY * rounding * math.sqrt(width)
    tasks = [partial(_basis, sketch, max(wanted, noise)) for sketch in sketches]
    bases, missed, enough = zip(*job.comm.share(tasks, [*map(len, sketches)]), strict=True)
    if noise > wanted and all(enough):
        return Ranges(list(bases), 0.0, rounding + math.hypot(*missed), capped=False)
    return Ranges(list(bases), math.hypot(*missed), rounding, capped=not all(enough))


def _basis(sketch: Array, allowed: float) -> tuple[Array, float, bool]:
    """The fewest singular vectors that miss at most `allowed`; what they miss; whether any do."""
    vectors, probes = svd(sketch[:, :-_PROBES])[0], sketch[:, -_PROBES:]
    seen = vectors.T @ probes
    unseen = norm(probes - vectors @ seen)
    missed = np.hypot(tail_norms(np.hypot.reduce(seen, axis=1)), unseen)
    missed *= _SAFETY / math.sqrt(_PROBES)
    enough = bool(missed[-1] <= allowed)
    rank = max(int(np.argmax(missed <= allowed)), 1) if enough else len(seen)
    return np.ascontiguousarray(vectors[:, :rank]), float(missed[rank]), enough
