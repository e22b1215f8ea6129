"""Which points of a window the holes remove."""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import cells_of, indices_of, intervals_of
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.case import Region


def blanked(field: Field, window: Window, holes: Sequence[Region]) -> np.ma.MaskedArray:
    """The field's values in the window, masked in the holes."""
    indices = [np.array(each) for each in window.indices]
    removed = np.zeros([*map(len, indices)], dtype=bool)
    for hole in holes:
        sides = zip(indices, indices_of(hole, window.grid), strict=True)
        removed[tuple(slice(*np.searchsorted(i, [s.start, s.stop])) for i, s in sides)] = True
    return np.ma.masked_array(window.cut(field)[...], removed.reshape(window.shape))


def open_sections(window: Window, axis: int, holes: Sequence[Region]) -> Array:
    """For each index of the grid's `axis`, whether the window has a point there in no hole."""
    boxes = [indices_of(hole, window.grid) for hole in holes]
    intervals = intervals_of([window.indices, *boxes], window.grid)
    kept = cells_of([window.indices], intervals) & ~cells_of(boxes, intervals)
    across = tuple(other for other in range(kept.ndim) if other != axis)
    return np.repeat(kept.any(axis=across), [*map(len, intervals[axis])])
