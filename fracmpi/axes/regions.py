"""Unions of boxes, on the coarse grid of intervals that their faces cut the axes into."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.errors import InputError
from fracmpi.settings.case import Case, Region

Box = tuple[range, ...]
Intervals = tuple[tuple[range, ...], ...]


@dataclass(frozen=True, eq=False)
class Regions:
    """`control` and `observation` say which cells of the `intervals` belong; None means all."""

    intervals: Intervals
    control: Array | None
    observation: Array | None

    @property
    def restrict(self) -> bool:
        """Whether any point is left out."""
        return self.control is not None or self.observation is not None

    @classmethod
    def of(cls, case: Case, grid: Grid) -> "Regions":
        control = _boxes(case.control_region, grid, "control_region")
        observation = _boxes(case.observation_region, grid, "observation_region")
        intervals = intervals_of(control + observation, grid)
        return cls(intervals, _partial(control, intervals), _partial(observation, intervals))


def indices_of(region: Region, grid: Grid) -> Box:
    """The grid points in a closed box."""
    sides = zip(grid, region.lower, region.upper, strict=True)
    return tuple(axis.within(lower, upper) for axis, lower, upper in sides)


def intervals_of(boxes: Sequence[Box], grid: Grid) -> Intervals:
    """Each axis, cut at the faces of all the boxes."""
    intervals = []
    for mode, axis in enumerate(grid):
        ends = {end for box in boxes for end in (box[mode].start, box[mode].stop)}
        cuts = sorted(ends | {0, axis.n})
        intervals.append(tuple(itertools.starmap(range, itertools.pairwise(cuts))))
    return tuple(intervals)


def cells_of(boxes: Sequence[Box], intervals: Intervals) -> Array:
    """Which products of one interval per axis lie in a box."""
    starts = [[interval.start for interval in axis] for axis in intervals]
    cells = np.zeros([*map(len, intervals)], bool)
    for box in boxes:
        sides = zip(box, starts, strict=True)
        cells[tuple(slice(*np.searchsorted(s, [side.start, side.stop])) for side, s in sides)] = (
            True
        )
    return cells


def disjoint_products(cells: Array) -> Iterator[tuple[Array, ...]]:
    """Few disjoint sets whose union is `cells`, each a choice of intervals on every axis."""
    if cells.ndim == 1:
        yield (cells,)
        return
    slices, which = np.unique(cells, axis=0, return_inverse=True)
    for index, pattern in enumerate(slices):
        if pattern.any():
            for rest in disjoint_products(pattern):
                yield (which.ravel() == index, *rest)


def _boxes(regions: Sequence[Region], grid: Grid, key: str) -> list[Box]:
    boxes = [indices_of(region, grid) for region in regions]
    for number, (region, box) in enumerate(zip(regions, boxes, strict=True)):
        if not all(box):
            raise InputError(
                f"{key}[{number}]: the box from {list(region.lower)} to {list(region.upper)} "
                "holds no grid point; widen it or refine the grid"
            )
    return boxes


def _partial(boxes: Sequence[Box], intervals: Intervals) -> Array | None:
    cells = cells_of(boxes, intervals)
    return cells if boxes and not cells.all() else None
