"""Where a bounded or sparse control is at a bound or at zero, and at what share of its points."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.results.record import Record
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of, indices_of
from fracmpi.targets.sampling.subgrids import even_sizes
from fracmpi.tensors.projected import Projected, compact
from fracmpi.tensors.some_entries import boxes, on_rows

_MOST_VISITED = 2**24
_SUBGRIDS, _SUBGRID_POINTS = 256, 2**15
_SLAB_ENTRIES = 2**20


def sets_of(control: Projected, case: Case, indices: Sequence[Array]) -> dict[str, Array]:
    """Which points of a subgrid are "controlled", and which of those are "at_zero" or at a bound.

    `indices` has a vector for each mode. A point is in two sets where a bound is zero.
    """
    there = on_rows(control, indices)
    values, controlled = there.full(), _controlled(case, indices)
    levels = {"at_lower": there.lower, "at_upper": there.upper}
    sets = {name: values == compact(bound).full() for name, bound in levels.items() if bound}
    sets |= {"at_zero": values == 0, "controlled": np.ones(values.shape, dtype=bool)}
    return {name: members & controlled for name, members in sets.items()}


def shares_of(result: Record) -> dict[str, float]:
    """Each set's share of the control region's points; none without bounds or sparsity.

    They are counted if that takes at most 2**24 points, and else are right to about 1e-3.
    """
    field = result.fields.get("control")
    if field is None or not isinstance(control := field.tensor, Projected):
        return {}
    counts: Counter[str] = Counter()
    for indices in _subgrids(_candidates(result.case, control.shape)):
        sets = sets_of(control, result.case, indices)
        counts.update({name: int(np.count_nonzero(members)) for name, members in sets.items()})
    total = counts.pop("controlled") or 1
    return {name: count / total for name, count in counts.items()}


def _controlled(case: Case, indices: Sequence[Array]) -> Array:
    """The points of a sorted subgrid that lie in the control region, and in no hole."""
    grid = grid_of(case)
    inside = np.full([*map(len, indices)], not case.control_region)
    for regions, value in (case.control_region, True), (case.hole, False):
        for region in regions:
            sides = zip(indices, indices_of(region, grid), strict=False)
            inside[tuple(slice(*np.searchsorted(i, [s.start, s.stop])) for i, s in sides)] = value
    return inside


def _candidates(case: Case, shape: Sequence[int]) -> list[Array]:
    """For each mode, the indices that some point of the control region has."""
    grid = grid_of(case)
    reached = [
        np.full(n, mode >= len(grid) or not case.control_region) for mode, n in enumerate(shape)
    ]
    for region in case.control_region:
        for own, side in zip(reached, indices_of(region, grid), strict=False):
            own[side.start : side.stop] = True
    return [*map(np.flatnonzero, reached)]


def _subgrids(candidates: Sequence[Array]) -> Iterator[list[Array]]:
    """All their combinations in pieces, or else shifted subgrids that cover each mode evenly."""
    shape = [*map(len, candidates)]
    if math.prod(shape) <= _MOST_VISITED:
        for box in boxes(shape, _SLAB_ENTRIES):
            yield [own[side] for own, side in zip(candidates, box, strict=True)]
        return
    random, picks = np.random.default_rng(0), []
    for own, size in zip(candidates, even_sizes(shape, _SUBGRID_POINTS), strict=True):
        shifts = random.permuted(np.tile(np.arange(_SUBGRIDS), (size, 1)), axis=1).T
        places = (np.arange(size) + (shifts + 0.5) / _SUBGRIDS) / size
        picks.append(own[(places * len(own)).astype(int)])
    yield from map(list, zip(*picks, strict=True))
