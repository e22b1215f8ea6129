"""The arrays of a VTKHDF image, which are ordered z, y, x with nothing to mark it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracmpi.targets.data.dimensions import Dimension, squeezed
from fracmpi.targets.data.stored import Stored

DOUBLED = "fracmpi_y_is_doubled"
"""Marks an exported image whose second layer in y only repeats the first."""


def image_data_array(array: Stored, image: Mapping[str, Any], on_cells: bool) -> Stored:
    """With the coordinates that the `image`'s attributes give, if its sides lie along the axes."""
    array = array.transposed()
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
