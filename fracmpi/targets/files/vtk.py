"""The arrays of a VTKHDF image, which are ordered t, z, y, x with nothing to mark it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from fracmpi.settings.formula import TIME_NAME
from fracmpi.targets.data.dimensions import Dimension, squeezed
from fracmpi.targets.data.stored import Stored

DOUBLED = "fracmpi_y_is_doubled"
"""Marks an exported image whose second layer in y only repeats the first."""


def image_data_array(array: Stored, image: h5py.Group, name: str) -> Stored:
    """The dataset `name` of an image, with its axes in our order and any times."""
    array, on_cells = array.transposed(), "CellData" in name
    if "Steps/Values" not in image:
        return _in_space(array, image.attrs, on_cells)
    times = image["Steps/Values"][()]
    offsets = image.get(f"Steps/{name.removeprefix('/VTKHDF/').replace('/', 'Offsets/', 1)}")
    in_order = offsets is None or np.array_equal(offsets, np.arange(len(times)))
    if not in_order or array.shape[-1] != len(times):
        return replace(array, defect="its steps share or reorder their values, which is not read")
    space = _in_space(replace(array, axes=array.axes[:-1]), image.attrs, on_cells)
    time = Dimension(len(times), (TIME_NAME,), points=times.copy)
    return replace(space, axes=(*space.axes, 0)).with_dimensions([*space.dimensions, time])


def _in_space(array: Stored, image: Mapping[str, Any], on_cells: bool) -> Stored:
    """With the coordinates that the `image`'s attributes give, if its sides lie along the axes."""
    if not {"WholeExtent", "Origin", "Spacing"} <= set(image):
        return array
    first, last = np.reshape(image["WholeExtent"], (3, 2)).T
    counts = np.maximum(last - first + (not on_cells), 1)
    if DOUBLED in image and array.shape == tuple(counts):
        array, counts[1] = replace(array, axes=(array.axes[0], None, array.axes[2])), 1
    steps = np.reshape(image.get("Direction", np.eye(3)), (3, 3)) * image["Spacing"]
    sides = np.flatnonzero(counts > 1).tolist()
    aligned = (np.count_nonzero(steps[:, sides], axis=0) == 1).all()
    if not aligned or squeezed(array.shape) != tuple(counts[sides]):
        return array

    def dimension(side: int) -> Dimension:
        axis = int(np.flatnonzero(steps[:, side])[0])
        offsets = steps[axis, side] * (first[side] + np.arange(counts[side]) + on_cells / 2)
        points = partial(np.add, image["Origin"][axis], offsets)
        return Dimension(int(counts[side]), axis=axis, points=points)

    long = map(dimension, sides)
    return array.with_dimensions([Dimension(1) if n == 1 else next(long) for n in array.shape])
