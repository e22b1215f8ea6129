"""Which coordinates a field takes, and its factors' rows between its points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.panels import Panels
from fracmpi.errors import InputError
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME


@dataclass(frozen=True, eq=False)
class Linear:
    """The mode `name` of a field that is linear between evenly spaced `points`.

    Beyond the outermost ones it goes on straight, or else it `holds` their values.
    """

    name: str
    points: Array
    holds: bool = False

    def checked(self, coordinates: ArrayLike) -> Array:
        """Coordinates may lie a spacing beyond the points, but not after the last step of time."""
        values, (first, last) = np.asarray(coordinates, dtype=float), self.points[[0, -1]]
        if self.name == TIME_NAME:
            inside = (values >= -1e-9 * last) & (values <= last + 1e-9 * last)
            allowed = f"the time span, which runs from 0 to {last:g}"
        else:
            reach = 1.001 * (self.points[1] - first) if len(self.points) > 1 else math.inf
            inside = (values > first - reach) & (values < last + reach)
            allowed = f"the grid, whose points run from {first:g} to {last:g}"
        _require(inside, self.name, values, allowed)
        return values.clip(first, last) if self.holds else values

    def rows(self, factor: Array, coordinates: Array) -> Array:
        """The factor's row at each coordinate."""
        if len(points := self.points) == 1:
            return factor[np.zeros(coordinates.shape, dtype=int)]
        left = np.clip(np.searchsorted(points, coordinates) - 1, 0, len(points) - 2)
        share = ((coordinates - points[left]) / (points[left + 1] - points[left]))[..., None]
        return (1 - share) * factor[left] + share * factor[left + 1]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The mode `name` of a field that is a polynomial on each of some `panels`."""

    name: str
    panels: Panels

    def checked(self, coordinates: ArrayLike) -> Array:
        """Coordinates must lie in the closed domain, or a rounding error outside it."""
        values, (lower, upper) = np.asarray(coordinates, dtype=float), self.panels.edges[[0, -1]]
        nearest = values.clip(lower, upper)
        inside = np.abs(values - nearest) <= ROUNDING * max(abs(lower), abs(upper))
        _require(inside, self.name, values, f"the domain, which runs from {lower:g} to {upper:g}")
        return nearest

    def rows(self, factor: Array, coordinates: Array) -> Array:
        """The factor's row at each coordinate. A constant, such as a bound, keeps every digit."""
        panels = self.panels
        levels = factor[:: panels.order]
        rest = panels.evaluated(factor - levels.repeat(panels.order, axis=0), coordinates)
        return levels[panels.panel_of(coordinates)] + rest


def _require(inside: Array, name: str, values: Array, allowed: str) -> None:
    if not inside.all():
        raise InputError(f"{name} = {values[~inside][0]:g} is outside {allowed}")


def mode_names(count: int, has_time: bool) -> tuple[str, ...]:
    return AXIS_NAMES[: count - has_time] + (TIME_NAME,) * has_time


def require_one_each(coordinates: Sequence[ArrayLike], names: Sequence[str]) -> None:
    if len(coordinates) != len(names):
        listed = f": give {', '.join(names)}" if TIME_NAME in names else ""
        raise InputError(f"got {len(coordinates)} coordinates for {len(names)} axes{listed}")


def rows_in_box(
    lower: ArrayLike | None, upper: ArrayLike | None, points: Sequence[Array]
) -> list[slice]:
    """For each axis of space, its points in a closed box. A missing corner sets no limit."""
    return [*map(_rows_between, AXIS_NAMES, points, *_corners(lower, upper, len(points)))]


def panels_in_box(
    lower: ArrayLike | None, upper: ArrayLike | None, panels: Sequence[Panels]
) -> list[Panels]:
    """For each axis of space, what lies of its panels in a box. A missing corner sets no limit."""
    return [*map(_panels_between, AXIS_NAMES, panels, *_corners(lower, upper, len(panels)))]


def _corners(lower: ArrayLike | None, upper: ArrayLike | None, axes: int) -> tuple[Array, Array]:
    names = AXIS_NAMES[:axes]
    return _corner("lower", lower, -math.inf, names), _corner("upper", upper, math.inf, names)


def _corner(key: str, given: ArrayLike | None, default: float, names: Sequence[str]) -> Array:
    try:
        corner = np.array([default] * len(names) if given is None else given, float, ndmin=1)
    except (TypeError, ValueError):
        corner = np.empty(0)
    if corner.shape != (len(names),) or np.isnan(corner).any():
        listed = ", ".join(names)
        raise InputError(f"{key} must have a number for each axis of space ({listed}): {given!r}")
    return corner


def _rows_between(name: str, points: Array, lower: float, upper: float) -> slice:
    # An axis around the points lends its rule for a face that misses one by a rounding error.
    spacing = points[1] - points[0] if len(points) > 1 else abs(points[0])
    axis = GridAxis(len(points), points[0] - spacing, points[-1] + spacing)
    if not len(inside := np.flatnonzero(axis.holds(lower, upper, points))):
        raise InputError(
            f"the box holds no grid point: its {name} runs from {lower:g} to {upper:g}, and the "
            f"grid's {len(points)} points from {points[0]:g} to {points[-1]:g}"
        )
    return slice(inside[0], inside[-1] + 1)


def _panels_between(name: str, panels: Panels, lower: float, upper: float) -> Panels:
    if not (inside := panels.between(lower, upper)).count:
        raise InputError(
            f"the box has no volume inside the domain: its {name} runs from {lower:g} to "
            f"{upper:g}, and the domain's from {panels.edges[0]:g} to {panels.edges[-1]:g}"
        )
    return inside
