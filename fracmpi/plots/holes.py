"""Which points of a window the holes remove."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import space_of
from fracmpi.axes.regions import cells_of, indices_of, intervals_of
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.case import Region


def lasting(boxes: Sequence[Region], window: Window) -> list[Region]:
    """Boxes in all the window's axes: if it has time, they span it."""
    time = window.grid[len(space_of(window.grid)) :]
    first, last = tuple(axis.lower for axis in time), tuple(axis.upper for axis in time)
    return [replace(box, lower=box.lower + first, upper=box.upper + last) for box in boxes]


def blanked(field: Field, window: Window, holes: Sequence[Region]) -> np.ma.MaskedArray:
    """The field's values in the window, masked in the holes."""
    indices = [np.array(each) for each in window.indices]
    removed = np.zeros([*map(len, indices)], dtype=bool)
    for hole in lasting(holes, window):
        sides = zip(indices, indices_of(hole, window.grid), strict=True)
        removed[tuple(slice(*np.searchsorted(i, [s.start, s.stop])) for i, s in sides)] = True
    return np.ma.masked_array(window.cut(field)[...], removed.reshape(window.shape))


def open_sections(window: Window, axis: int, holes: Sequence[Region]) -> Array:
    """For each index of the grid's `axis`, whether the window has a point there in no hole."""
    boxes = [indices_of(hole, window.grid) for hole in lasting(holes, window)]
    intervals = intervals_of([window.indices, *boxes], window.grid)
    kept = cells_of([window.indices], intervals) & ~cells_of(boxes, intervals)
    across = tuple(other for other in range(kept.ndim) if other != axis)
    return np.repeat(kept.any(axis=across), [*map(len, intervals[axis])])
