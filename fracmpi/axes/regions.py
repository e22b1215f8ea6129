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


@dataclass(frozen=True, eq=False)
class Regions:
    """`control` and `observation` say which cells of the `intervals` belong; None means all."""

    intervals: tuple[tuple[range, ...], ...]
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
        intervals = []
        for mode, axis in enumerate(grid):
            ends = {
                end for box in control + observation for end in (box[mode].start, box[mode].stop)
            }
            cuts = sorted(ends | {0, axis.n})
            intervals.append(tuple(itertools.starmap(range, itertools.pairwise(cuts))))
        return cls(tuple(intervals), _cells(control, intervals), _cells(observation, intervals))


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
    boxes = []
    for number, region in enumerate(regions):
        sides = zip(grid, region.lower, region.upper, strict=True)
        boxes.append(tuple(axis.within(lower, upper) for axis, lower, upper in sides))
        if not all(boxes[-1]):
            raise InputError(
                f"{key}[{number}]: the box from {list(region.lower)} to {list(region.upper)} "
                "holds no grid point; widen it or refine the grid"
            )
    return boxes


def _cells(boxes: Sequence[Box], intervals: Sequence[Sequence[range]]) -> Array | None:
    cells = np.zeros([len(axis) for axis in intervals], bool)
    for box in boxes:
        inside = (
            [i.start in side for i in axis] for side, axis in zip(box, intervals, strict=True)
        )
        cells[np.ix_(*inside)] = True
    return cells if boxes and not cells.all() else None
