"""The input's regions and holes, as boxes of grid indices. Nothing here is collective."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.settings.case import Case
from fracmpi.settings.section import Region

Box = tuple[slice, ...]
"""A range of indices on each axis of space. A box lasts for all time."""


def boxes_of(regions: Sequence[Region], grid: Grid) -> list[Box]:
    """A box for each region, which may overlap. No region at all means the whole grid."""
    boxes = []
    for region in regions:
        sides = (a.within(*ends) for a, *ends in zip(grid, region.lower, region.upper, strict=True))
        boxes.append(tuple(slice(side.start, side.stop) for side in sides))
    return boxes or [tuple(slice(0, axis.n) for axis in grid)]


def holes_of(case: Case, grid: Grid) -> list[Box]:
    return boxes_of(case.hole, grid) if case.hole else []


def covered(boxes: Sequence[Box], indices: Sequence[Array]) -> Array:
    """Which points of the product of `indices` lie in any box. The result broadcasts to it."""
    inside = np.zeros((), bool)
    for box in boxes:
        sides = zip(box, np.ix_(*indices), strict=False)
        inside = inside | reduce(np.logical_and, ((s.start <= i) & (i < s.stop) for s, i in sides))
    return inside


def volume(box: Box, grid: Grid) -> float:
    """The size of a box, in cells of the grid's mean spacings."""
    return math.prod(np.sum(axis.roots[side] ** 2) for axis, side in zip(grid, box, strict=True))


def indicator(n: int, side: slice) -> scipy.sparse.csr_array:
    """The diagonal matrix that keeps the points in a box's `side`, on an axis of n points."""
    diagonal = np.zeros(n)
    diagonal[side] = 1.0
    return scipy.sparse.diags_array(diagonal, format="csr")


def disjoint(boxes: Sequence[Box], without: Sequence[Box] = ()) -> list[Box]:
    """Boxes that do not overlap, and whose union is that of `boxes` less that of `without`."""
    pieces: list[Box] = []
    for box in boxes:
        pieces = [*(part for piece in pieces for part in _difference(piece, box)), box]
    for box in without:
        pieces = [part for piece in pieces for part in _difference(piece, box)]
    return pieces


def observed_boxes(case: Case, grid: Grid) -> list[tuple[float, Box]]:
    """Disjoint boxes outside the holes, each with its value of `W = sqrt(weight)`."""
    boxes, holes = boxes_of(case.observation_region, grid), holes_of(case, grid)
    weights = [region.weight for region in case.observation_region] or [1.0]
    return [
        (math.sqrt(weight), piece)
        for number, weight in enumerate(weights)
        for piece in disjoint([boxes[number]], [*boxes[number + 1 :], *holes])
    ]


def largest_weight(case: Case) -> float:
    return max((region.weight for region in case.observation_region), default=1.0)


def _difference(box: Box, hole: Box) -> Iterator[Box]:
    if any(a.stop <= b.start or b.stop <= a.start for a, b in zip(box, hole, strict=True)):
        yield box
        return
    rest = list(box)
    for mode, (side, cut) in enumerate(zip(box, hole, strict=True)):
        for part in (slice(side.start, cut.start), slice(cut.stop, side.stop)):
            if part.start < part.stop:
                yield (*rest[:mode], part, *rest[mode + 1 :])
        rest[mode] = slice(max(side.start, cut.start), min(side.stop, cut.stop))
