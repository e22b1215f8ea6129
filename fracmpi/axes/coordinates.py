"""Between a function's values and its coordinates, which differ on panels: see `GridAxis.roots`."""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.tensors.tucker import Tucker


def in_coordinates(values: Tucker, grid: Grid) -> Tucker:
    """Modes beyond the `grid` stay as they are."""
    return _scaled(np.multiply, values, grid)


def as_values(coordinates: Tucker, grid: Grid) -> Tucker:
    """The inverse of `in_coordinates`."""
    return _scaled(np.divide, coordinates, grid)


def _scaled(operation: Callable[[Array, Array], Array], tensor: Tucker, grid: Grid) -> Tucker:
    factors = (
        operation(factor, axis.roots[:, None]) if axis and not axis.is_uniform else factor
        for factor, axis in zip_longest(tensor.factors, grid)
    )
    return Tucker(tensor.core, tuple(factors))
