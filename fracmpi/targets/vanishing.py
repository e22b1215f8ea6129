"""Finding the entries of a target or a source that are zero on the whole grid, or on a part.

One value that is not zero settles the matter, so ordinary data is hardly read.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, space_of
from fracmpi.axes.regions import Intervals, rows_of
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.targets.datum import Datum
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.profiles import Profiled
from fracmpi.targets.sampled import SampledSummand
from fracmpi.targets.shapes import Shapes
from fracmpi.targets.summand import Summand
from fracmpi.tensors.terms import Block, Terms
from fracmpi.tensors.truncation import Accuracy

# What is said of an entry, about the "grid" or the "domain".
EVERYWHERE = "zero on the whole {}"
WHERE_SAMPLED = "zero at every {} point that was sampled"
TO_ROUNDING = "zero on the whole {}, to rounding"

_FIRST_TERMS = 3  # that are looked at singly, before whole chunks are
_FIRST_POINTS = 2**18


def vanishing_entries(datum: Datum, comm: Communicator) -> Iterator[tuple[str, str]]:
    """The key of each entry that is zero despite its weight, and in what sense. Collective."""
    for key, weight, summand in datum.summands:
        if isinstance(summand, Shapes):
            for shape, exactly in comm.on_root(summand.vanishing):
                yield shape, EVERYWHERE if exactly else TO_ROUNDING
        elif weight and (sense := _sense(summand, datum.grid, comm)):
            yield key, sense


def vanishes_on(datum: Datum, intervals: Intervals, cells: Array, comm: Communicator) -> bool:
    """Whether each entry is exactly zero in the `cells` of the `intervals`, at all times.

    Collective. A formula on a grid too large to evaluate in full is never taken for zero.
    """
    if not cells.any():
        return True
    generator, products = np.random.default_rng(0), rows_of(cells, intervals)
    weights = [generator.uniform(1, 2, (axis.n, 1)) for axis in datum.grid]
    in_space, in_time = weights[: len(intervals)], weights[len(intervals) :]

    def shows(block: Block) -> bool:  # values cannot cancel in a sum with random weights
        masked = (
            [kept[:, None] * own for kept, own in zip(rows, in_space, strict=True)] + in_time
            for rows in products
        )
        return any(block.project(own).any() for own in masked)

    exact = (summand.exact() for _, weight, summand in datum.summands if weight)
    return not any(terms is None or _has_values(terms, comm, shows) for terms in exact)


def _sense(summand: Summand, grid: Grid, comm: Communicator) -> str | None:
    if isinstance(summand, Profiled):
        return _sense(summand.spatial, space_of(grid), comm)
    if isinstance(summand, Gaussians):
        return TO_ROUNDING if comm.on_root(summand.vanishes) else None
    if (terms := summand.exact()) is not None:
        return None if _has_values(terms, comm, lambda b: b.magnitude() != 0) else EVERYWHERE
    if isinstance(summand, SampledSummand) and (
        point := comm.on_root(partial(_coarse_peak, summand))
    ):
        summand.witnesses.append(point)
        return None
    # The solve's own search, so that no feature that it finds is called zero here.
    found = summand.compress(Accuracy(relative=0.5), Job(comm, max_rank=1), "zero")
    return None if comm.any(found.norm > 0 or found.error > 0) else WHERE_SAMPLED


def _has_values(terms: Terms, comm: Communicator, shows: Callable[[Block], bool]) -> bool:
    """Whether any block of terms `shows` a value. Collective; the processes share the search."""
    every = range(terms.count)
    chunks = [every[start : start + terms.chunk] for start in every[:: terms.chunk]]
    singles = [range(term, term + 1) for term in _coarse_to_fine(terms.count, _FIRST_TERMS)]
    ranges = singles + [chunks[number] for number in _coarse_to_fine(len(chunks), len(chunks))]
    for start in range(0, len(ranges), comm.size):
        mine = ranges[start : start + comm.size][comm.process :][:1]
        if comm.any(any(_is_not_zero(terms, some, shows) for some in mine)):
            return True
    return False


def _coarse_to_fine(count: int, most: int) -> list[int]:
    """Up to `most` of `range(count)`: its middle, then the middles of its halves, and so on."""
    stretches = [range(count)] if count else []
    for stretch in stretches:  # which grows on the way
        if len(stretches) >= most:
            break
        middle = len(stretch) // 2
        stretches += filter(None, (stretch[:middle], stretch[middle + 1 :]))
    return [stretch[len(stretch) // 2] for stretch in stretches[:most]]


def _is_not_zero(terms: Terms, some: range, shows: Callable[[Block], bool]) -> bool:
    try:
        return shows(terms.block(some))
    except InputError:  # the solve reports bad data, at its first place
        return True


def _coarse_peak(summand: SampledSummand) -> list[int] | None:
    """The point of a coarse subgrid at which the summand is largest, unless it is zero there."""
    size = math.ceil(_FIRST_POINTS ** (1 / len(summand.shape)))
    indices = [np.linspace(0, n - 1, min(size, n)).astype(int) for n in summand.shape]
    try:
        sizes = np.abs(summand.sample(np.ix_(*indices)))
    except InputError:  # the solve reports bad data
        return [0] * len(indices)
    place = np.unravel_index(np.argmax(sizes), sizes.shape)
    return [int(own[i]) for own, i in zip(indices, place, strict=True)] if sizes[place] else None
