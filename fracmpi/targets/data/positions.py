"""Where the points of one dimension lie, and how values at them become values on a grid's axis."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.settings.entries import Resampling
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.finding.places import Features

_AGREEING = 0.05  # of a spacing: coordinates are often rounded
_EVEN = 1e-3
_SLIVER = 0.01  # of the data's span


@dataclass(frozen=True, eq=False)
class Transfer:
    """The sparse `matrix` takes values at the data's `count` points to the grid's along one axis.

    None stands for the identity. The data reaches the grid's points in `covered`, and its own run
    over `span`. A `warning` completes the sentence "along x, ...".
    The `features` are those of the function that the data define between their points. From
    polynomials to a mesh, `matrix_at` gives the matrix for any other places.
    """

    count: int
    covered: range
    matrix: Any = None
    span: tuple[float, float] = (-np.inf, np.inf)
    warning: str | None = None
    features: Features = field(default_factory=Features)
    matrix_at: Callable[[Array], Any] | None = None

    def influencing(self, rows: Array) -> Array:
        """Which of the data's points have a say in these points of the grid."""
        used = np.zeros(self.count, dtype=bool)
        used[rows if self.matrix is None else self.matrix[rows].indices] = True
        return used


def point_by_point(dimension: Dimension, axis: GridAxis) -> Transfer:
    """Each value goes to the grid's point of the same index, or from the end if they descend."""
    points, matrix, warning = dimension.points() if dimension.points else None, None, None
    if points is None or not np.isfinite(points).all():
        return Transfer(axis.n, range(axis.n))
    if (np.diff(points) < 0).all():
        from fracmpi.targets.data.interpolation import unchanged

        points, matrix = points[::-1], unchanged(axis.n, reverse=True)
    worst = int(np.argmax(np.abs(points - axis.points)))
    if abs(points[worst] - axis.points[worst]) > _AGREEING * axis.spacing:
        warning = (
            f"the coordinates contradict the grid's: the value at {points[worst]:.6g} is used at "
            f"{axis.points[worst]:.6g}; set `resample` to interpolate"
        )
    return Transfer(axis.n, range(axis.n), matrix, warning=warning)


def interpolated(
    label: str,
    dimension: Dimension,
    axis: GridAxis,
    method: Resampling,
    extent: tuple[float, float] | None,
) -> Transfer:
    """`extent` gives the first and last coordinate. The default is the data's, or the domain's."""
    from fracmpi.targets.data.interpolation import covered, interpolation, reach

    own = dimension.points() if dimension.points else None
    points, warning = own, None
    if own is None or extent:
        first, last = extent or (axis.lower, axis.upper)
        points = first + (last - first) * _fractions(own, dimension.length)
        if own is not None and (own[-1] - own[0]) * (last - first) < 0:
            warning = (
                f"`extent` mirrors the data, whose own coordinates run from {own[0]:.6g} to "
                f"{own[-1]:.6g}; if that is not meant, write [{last:.6g}, {first:.6g}]"
            )
    assert points is not None
    if not (np.isfinite(points).all() and np.diff(np.sort(points)).all()):
        raise InputError(
            f"{label} has coordinates that repeat or are missing; mend them, or set `extent`"
        )
    reached, knots = _range(covered(points, axis.points)), np.sort(points)
    warning = warning or _doubt_of_units(points, axis)
    matrix = interpolation(points, axis.points, method, snaps=axis.is_uniform)
    inner = Features((knots[1:] + knots[:-1]) / 2) if method == "nearest" else Features(knots=knots)
    features = Features.joined([inner.affordable(), Features(reach(points))])
    return Transfer(len(points), reached, matrix, (knots[0], knots[-1]), warning, features)


def evaluated(
    label: str, dimension: Dimension, axis: GridAxis, extent: tuple[float, float] | None
) -> Transfer:
    """The transfer that evaluates the polynomials of a dimension. `extent` moves their two ends."""
    from scipy.sparse import diags_array

    from fracmpi.targets.data.interpolation import evaluation

    assert dimension.panels and dimension.points
    panels = dimension.panels()
    edges, slack = panels.edges, 8 * ROUNDING * np.abs(panels.edges).max(initial=0)
    is_sound = panels.size == dimension.length and (panels.lengths > 0).all()
    if not (is_sound and np.abs(panels.points - dimension.points()).max() <= slack):
        raise InputError(f"{label} has points that are not the nodes of its panels")
    first, last = edges[[0, -1]]
    if extent:
        scale = (extent[1] - extent[0]) / (last - first)
        edges = extent[0] + scale * (edges - first)

    def matrix_at(places: Array) -> Any:
        places = first + (places - extent[0]) / scale if extent else places
        inside = (first - slack <= places) & (places <= last + slack)
        return (diags_array(1.0 * inside) @ evaluation(panels, places.clip(first, last))).tocsr()

    span, features = (edges.min(), edges.max()), Features(edges[[0, -1]], edges)
    matrix, warning = matrix_at(axis.points), _doubt_of_units(np.array(span), axis)
    reached, between = _range(matrix.sum(axis=1) != 0), None if axis.is_uniform else matrix_at
    return Transfer(panels.size, reached, matrix, span, warning, features, between)


def _range(inside: Array) -> range:
    indices = np.flatnonzero(inside)
    return range(indices[0], indices[-1] + 1) if len(indices) else range(0)


def _doubt_of_units(points: Array, axis: GridAxis) -> str | None:
    """Millimetres against metres leave the domain a sliver of the data, with nothing to resolve."""
    inside = np.count_nonzero((axis.lower <= points) & (points <= axis.upper))
    if inside > 2 or axis.upper - axis.lower > _SLIVER * np.ptp(points):
        return None
    return (
        f"the data runs from {points.min():.6g} to {points.max():.6g}, and the domain only from "
        f"{axis.lower:.6g} to {axis.upper:.6g}; if their units differ, set `extent`"
    )


def _fractions(own: Array | None, count: int) -> Array:
    """From 0 to 1: evenly, unless the data's own coordinates are in order and clearly uneven."""
    even = np.linspace(0, 1, count)
    if own is None or not np.isfinite(own).all() or own[0] == own[-1]:
        return even
    uneven = (own - own[0]) / (own[-1] - own[0])
    in_order = (np.diff(uneven) > 0).all()
    return uneven if in_order and np.abs(uneven - even).max() > _EVEN / count else even
