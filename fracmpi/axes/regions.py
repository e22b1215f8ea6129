"""Unions of boxes, on the coarse grid of intervals that their faces cut the axes into."""

import itertools
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import attrgetter

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.tensors.linalg import norm

Box = tuple[range, ...]
Intervals = tuple[tuple[range, ...], ...]


@dataclass(frozen=True, eq=False)
class Regions:
    """Which cells of the `intervals` belong to each region, and which are `free` of holes.

    None means all. If there are both regions and holes, the regions leave the holes out.
    A cell's squared misfit counts `largest_weight` times its entry of `weights`, which are zero
    where nothing is observed. They are None if they would be 1 wherever something is.
    """

    intervals: Intervals
    control: Array | None
    observation: Array | None
    free: Array | None = None
    weights: Array | None = None
    largest_weight: float = 1.0

    @classmethod
    def of(cls, intervals: Intervals, control: Array, weights: Array, free: Array) -> "Regions":
        """From a value for every cell, with None in place of each array that says nothing."""
        observed, largest = weights > 0, float(weights.max())
        uneven = weights / largest if (weights[observed] < largest).any() else None
        holes = None if free.all() else free
        if uneven is None and np.array_equal(control & observed, free):
            return cls(intervals, None, None, holes, None, largest)
        observation = None if uneven is None and observed.all() else observed
        controlled = None if control.all() else control
        return cls(intervals, controlled, observation, holes, uneven, largest)

    @property
    def restrict(self) -> bool:
        """Whether a region leaves out any point, or the weights differ."""
        return self.control is not None or self.observation is not None

    def without_holes(self) -> "Regions":
        """The same, where a region that is everything leaves the holes out too."""
        return self if self.restrict else replace(self, control=self.free, observation=self.free)

    def over_time(self, steps: int, final: bool) -> "Regions":
        """With time as a last mode, of which only the last step is observed if `final`."""
        cuts = [0, steps - 1, steps] if final and steps > 1 else [0, steps]
        in_time = tuple(itertools.starmap(range, itertools.pairwise(cuts)))
        always, observed = np.ones(len(in_time), bool), np.arange(len(in_time)) == len(in_time) - 1
        observation = self.observation
        if observation is None and len(in_time) > 1:
            observation = np.ones([*map(len, self.intervals)], bool)

        def during(cells: Array | None, when: Array) -> Array | None:
            return None if cells is None else np.multiply.outer(cells, when)

        return Regions(
            (*self.intervals, in_time),
            during(self.control, always),
            during(observation, observed),
            during(self.free, always),
            during(self.weights, observed),
            self.largest_weight,
        )


def intervals_of(boxes: Sequence[Box], grid: Grid) -> Intervals:
    """Each axis, cut at the faces of all the boxes."""
    intervals = []
    for mode, axis in enumerate(grid):
        ends = {end for box in boxes for end in (box[mode].start, box[mode].stop)}
        cuts = sorted(ends | {0, axis.n})
        intervals.append(tuple(itertools.starmap(range, itertools.pairwise(cuts))))
    return tuple(intervals)


def cuts_of(intervals: Sequence[range]) -> Array:
    """The links that end an interval."""
    return np.array([0, *(interval.stop for interval in intervals)])


def cells_of(boxes: Sequence[Box], intervals: Intervals) -> Array:
    """Which products of one interval per axis lie in a box."""
    cells = np.zeros([*map(len, intervals)], bool)
    for box in boxes:
        cells[cells_in(box, intervals)] = True
    return cells


def lengths_of(intervals: Sequence[range], axis: GridAxis) -> Array:
    """The length of each interval, in spacings. On a uniform grid it is the number of points."""
    return np.diff(axis.lengths_before[cuts_of(intervals)])


def constants_on(widths: Sequence[int], roots: Array) -> list[Array]:
    """For intervals of so many points, a column each: the constant of norm 1. See `roots`."""
    return [own[:, None] / norm(own) for own in np.split(roots, np.cumsum(widths)[:-1])]


def volumes_of(intervals: Intervals, grid: Grid) -> Array:
    """The volume of each cell, in the units of `lengths_of`."""
    return reduce(np.multiply.outer, map(lengths_of, intervals, grid))


def on_cores(cells: Array, owners: Sequence[Array]) -> Array:
    """A value for each cell, as one for each entry of a core whose rows have these `owners`."""
    for mode in reversed(range(len(owners))):  # the largest steps then copy whole rows
        cells = cells.take(owners[mode], axis=mode)
    return cells


def cells_in(box: Box, intervals: Intervals) -> tuple[slice, ...]:
    """The intervals that a box covers along each axis."""

    def number(axis: Sequence[range], index: int) -> int:
        return bisect_left(axis, index, key=attrgetter("start"))

    pairs = zip(intervals, box, strict=True)
    return tuple(slice(number(axis, side.start), number(axis, side.stop)) for axis, side in pairs)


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


def rows_of(cells: Array, intervals: Intervals) -> list[list[Array]]:
    """`disjoint_products`, each with a flag for every grid point along each axis."""
    lengths = [[*map(len, axis)] for axis in intervals]
    return [[*map(np.repeat, choice, lengths)] for choice in disjoint_products(cells)]
