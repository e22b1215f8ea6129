"""Interpolation along one axis, as a sparse matrix with a row per new point.

Every method is local, so that a gap in the data spoils only its neighbourhood.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.panels import Panels, cardinals
from fracmpi.settings.entries import Resampling

Matrix = Any  # SciPy's sparse arrays have no type annotations

_SLOPE_POINTS = 5
_COINCIDENT = 1e-9  # of a spacing: a new point this near a given one takes its value alone
_REACH = 1 + 1e-4  # in spacings, with room for coordinates in single precision


def covered(given: Array, wanted: Array) -> Array:
    """Which `wanted` points lie at most one spacing outside the distinct points `given`."""
    low, high = reach(given)
    return (wanted >= low) & (wanted <= high)


def reach(given: Array) -> Array:
    """The first and the last place that is `covered`."""
    points = np.sort(given)
    return points[[0, -1]] + _REACH * (points[[0, -1]] - points[[1, -2]])


def evaluation(panels: Panels, wanted: Array) -> Matrix:
    """From values at the nodes of `panels` to those of their polynomials at the `wanted` points."""
    panel = panels.panel_of(wanted)
    weights = cardinals(panels.order, (wanted - panels.edges[panel]) / panels.lengths[panel])
    return _rows(weights, panels.order * panel[:, None] + np.arange(panels.order), panels.size)


def interpolation(given: Array, wanted: Array, method: Resampling, snaps: bool = True) -> Matrix:
    """From values at two or more distinct points, in any order, to values at the `wanted` ones.

    Beyond the ends the edge value holds, and the rows of points that are not `covered` are zero.
    "cubic" is Hermite's cubic on each interval, with the slopes of quartics through five points:
    it has a continuous derivative, reproduces cubics, and errs by O(h^4).
    If it `snaps`, points that all but coincide count as equal, as suits two grids.
    """
    order = np.argsort(given)
    points = given[order]
    left = np.clip(np.searchsorted(points, wanted) - 1, 0, len(points) - 2)
    width = points[left + 1] - points[left]
    t = np.clip((wanted - points[left]) / width, 0, 1)
    slack = snaps * (_COINCIDENT + ROUNDING * np.abs(wanted) / width)
    if method == "nearest":  # a tie goes to the lower point
        t = np.where(t > 0.5 + slack, 1.0, 0.0)
    t = np.where(np.abs(t - np.round(t)) < slack, np.round(t), t)
    inside = covered(points, wanted)

    def from_ends(at_left: Array, at_right: Array) -> Matrix:
        weights = np.column_stack([at_left, at_right]) * inside[:, None]
        return _rows(weights, order[np.column_stack([left, left + 1])], len(points))

    if method != "cubic":
        return from_ends(1 - t, t)
    rise, bend = t * t * (3 - 2 * t), width * t * (1 - t)
    slopes = _slopes(points, order)[np.argsort(order)]
    return from_ends(1 - rise, rise) + from_ends(bend * (1 - t), -bend * t) @ slopes


def unchanged(count: int, reverse: bool) -> Matrix:
    """The identity, or the matrix that reverses the order of the points."""
    columns = np.arange(count)[:: -1 if reverse else 1]
    return _rows(np.ones((count, 1)), columns[:, None], count)


def _slopes(points: Array, order: Array) -> Matrix:
    """The derivative at each sorted point of the polynomial through the few points around it."""
    count, size = len(points), min(_SLOPE_POINTS, len(points))
    own = np.arange(count)
    around = np.clip(own - size // 2, 0, count - size)[:, None] + np.arange(size)
    scale = (points[around[:, -1]] - points[around[:, 0]])[:, None]
    offsets = (points[around] - points[:, None]) / scale
    # The barycentric formula for the rows of a differentiation matrix.
    products = np.ones(offsets.shape)
    for shift in range(1, size):
        products *= offsets - np.roll(offsets, shift, axis=1)
    centre = around == own[:, None]
    weights = -products[centre][:, None] / products / np.where(centre, np.inf, offsets)
    weights[centre] = -weights.sum(axis=1)
    return _rows(weights / scale, order[around], count)


def _rows(weights: Array, columns: Array, count: int) -> Matrix:
    """Row i has `weights[i]` in the `columns[i]`, out of `count`."""
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    matrix = csr_array((weights.ravel(), columns.flatten(), starts), shape=(len(weights), count))
    matrix.eliminate_zeros()
    return matrix
