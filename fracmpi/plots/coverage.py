"""Which grid points lie in the holes, and at which ones a field matters."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import space_of
from fracmpi.axes.regions import Box
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import indices_of
from fracmpi.settings.section import Region


def lasting(boxes: Sequence[Region], window: Window) -> list[Region]:
    """Boxes in all the window's axes: if it has time, they span it."""
    time = window.grid[len(space_of(window.grid)) :]
    first, last = tuple(axis.lower for axis in time), tuple(axis.upper for axis in time)
    return [replace(box, lower=box.lower + first, upper=box.upper + last) for box in boxes]


def index_boxes(boxes: Sequence[Region], window: Window) -> list[Box]:
    """The grid's indices in each box."""
    return [indices_of(box, window.grid) for box in lasting(boxes, window)]


def region_of(name: str, case: Case, window: Window) -> list[Box]:
    """Where the target and the state are observed, or the control acts. Else the whole grid."""
    observed = name in ("target", "state") and case.problem.kind == "control"
    given = case.observation_region if observed else case.control_region * (name == "control")
    boxes = index_boxes(given, window) or [tuple(range(axis.n) for axis in window.grid)]
    if observed and case.observes_final:
        return [(*box[:-1], box[-1][-1:]) for box in boxes]
    return boxes


def inside(boxes: Sequence[Box], window: Window) -> Array:
    """Whether each of the window's points lies in a box."""
    indices = [np.array(each) for each in window.indices]
    found = np.zeros([*map(len, indices)], dtype=bool)
    for box in boxes:
        sides = zip(indices, box, strict=True)
        found[tuple(slice(*np.searchsorted(i, [s.start, s.stop])) for i, s in sides)] = True
    return found.reshape(window.shape)


def blanked(field: Field, window: Window, holes: Sequence[Region]) -> np.ma.MaskedArray:
    """The field's values in the window, masked in the holes."""
    return np.ma.masked_array(window.cut(field)[...], inside(index_boxes(holes, window), window))
