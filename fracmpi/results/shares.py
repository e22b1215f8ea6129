"""Where a bounded or sparse control is at a bound or at zero, and at what share of its points."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, shape_of, space_of
from fracmpi.results.field import Field
from fracmpi.results.record import Record
from fracmpi.results.window import SampledAxis, tensor_on
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of, indices_of, time_of
from fracmpi.targets.sampling.subgrids import even_sizes
from fracmpi.tensors.projected import Projected, compact
from fracmpi.tensors.some_entries import boxes

_MOST_VISITED = 2**24
_SUBGRIDS, _SUBGRID_POINTS = 256, 2**15
_SLAB_ENTRIES = 2**20
_SAMPLES = 2**14  # on an axis that has no grid


def sets_of(control: Field, case: Case, grid: Grid, indices: Sequence[Array]) -> dict[str, Array]:
    """Which points of a subgrid are "controlled", and which of those are "at_zero" or at a bound.

    `indices` has a vector for each of `grid`'s modes. A point is in two sets where a bound is zero.
    """
    there = tensor_on(control, grid, indices)
    assert isinstance(there, Projected)
    values, controlled = there.full(), _controlled(case, space_of(grid), indices)
    levels = {"at_lower": there.lower, "at_upper": there.upper}
    sets = {name: values == compact(bound).full() for name, bound in levels.items() if bound}
    sets |= {"at_zero": values == 0, "controlled": np.ones(values.shape, dtype=bool)}
    return {name: members & controlled for name, members in sets.items()}


def shares_of(result: Record) -> dict[str, float]:
    """Each set's share of the control region's points; none without bounds or sparsity.

    They are counted if that takes at most 2**24 points, and else are right to about 1e-3. So are
    the shares of its volume, which take their place without a grid.
    """
    control, case = result.fields.get("control"), result.case
    if control is None or not isinstance(control.tensor, Projected):
        return {}
    grid = grid_of(case, result.panels)
    modes = (_samples(case, grid) if result.panels else grid) + time_of(case)
    counts: Counter[str] = Counter()
    for indices in _subgrids(_candidates(case, modes)):
        sets = sets_of(control, case, modes, indices)
        counts.update({name: int(np.count_nonzero(members)) for name, members in sets.items()})
    total = counts.pop("controlled") or 1
    return {name: count / total for name, count in counts.items()}


def _controlled(case: Case, grid: Grid, indices: Sequence[Array]) -> Array:
    """The points of a sorted subgrid that lie in the control region, and in no hole."""
    inside = np.full([*map(len, indices)], not case.control_region)
    for regions, value in (case.control_region, True), (case.hole, False):
        for region in regions:
            sides = zip(indices, indices_of(region, grid), strict=False)
            inside[tuple(slice(*np.searchsorted(i, [s.start, s.stop])) for i, s in sides)] = value
    return inside


def _samples(case: Case, grid: Grid) -> Grid:
    """A uniform grid on the least box around the control region, for an input that has none."""
    domain = np.transpose(case.grid.domain)
    corners = [corner for box in case.control_region for corner in (box.lower, box.upper)]
    inside = np.clip(corners, *domain) if corners else domain
    return tuple(map(partial(SampledAxis.of, n=_SAMPLES), grid, inside.min(0), inside.max(0)))


def _candidates(case: Case, modes: Grid) -> list[Array]:
    """For each mode, the indices that some point of the control region has."""
    grid, shape = space_of(modes), shape_of(modes)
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
