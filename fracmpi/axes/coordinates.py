"""A tensor on panels as a function: its values, its coordinates (`GridAxis.roots`), its peak."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis
from fracmpi.tensors.tucker import Tucker

_ZOOM, _ZOOMS = 0.25, 8  # each search covers this share of the last, down to 1e-5 of a spacing


def in_coordinates(values: Tucker, grid: Grid) -> Tucker:
    """A tensor of values times each axis's `roots`. Modes beyond the `grid` stay as they are."""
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


def peak_near(
    values: Tucker, grid: Grid, place: Sequence[float]
) -> tuple[float, tuple[float, ...]]:
    """The largest magnitude of a function's polynomials around one point, and its place.

    Places are indices, which on panels need not be whole. See `GridAxis.at`.
    """
    for radius in _ZOOM ** np.arange(_ZOOMS):
        indices, rows = [], []
        for index, factor, axis in zip_longest(place, values.factors, grid):
            if isinstance(axis, PanelAxis):
                indices.append((index + radius * np.linspace(-1, 1, 9)).clip(-0.5, axis.n - 0.5))
                rows.append(axis.panels.evaluated(factor, axis.at(indices[-1])))
            else:
                indices.append(np.array([index]))
                rows.append(factor[[int(index)]])
        sizes = np.abs(Tucker(values.core, tuple(rows)).full())
        best = np.unravel_index(np.argmax(sizes), sizes.shape)
        place = [float(own[i]) for own, i in zip(indices, best, strict=True)]
    return float(sizes.max()), tuple(place)
