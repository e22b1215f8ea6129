"""Which coordinates a field takes, and its factors' rows between the grid's points."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME


def mode_names(count: int, has_time: bool) -> tuple[str, ...]:
    return AXIS_NAMES[: count - has_time] + (TIME_NAME,) * has_time


def checked(name: str, coordinates: ArrayLike, points: Array) -> Array:
    """They may lie a spacing beyond the outermost points, but not after the last step of time."""
    values = np.asarray(coordinates, dtype=float)
    if name == TIME_NAME:
        slack = 1e-9 * points[-1]
        inside = (values >= -slack) & (values <= points[-1] + slack)
        allowed = f"the time span, which runs from 0 to {points[-1]:g}"
    else:
        reach = 1.001 * (points[1] - points[0]) if len(points) > 1 else math.inf
        inside = (values > points[0] - reach) & (values < points[-1] + reach)
        allowed = f"the grid, whose points run from {points[0]:g} to {points[-1]:g}"
    if not inside.all():
        raise InputError(f"{name} = {values[~inside][0]:g} is outside {allowed}")
    return values


def require_one_each(coordinates: Sequence[ArrayLike], names: Sequence[str]) -> None:
    if len(coordinates) != len(names):
        listed = f": give {', '.join(names)}" if TIME_NAME in names else ""
        raise InputError(f"got {len(coordinates)} coordinates for {len(names)} axes{listed}")


def interpolated(factor: Array, points: Array, coordinates: Array) -> Array:
    """A row per coordinate, linear between the points and beyond the outermost ones."""
    if len(points) == 1:
        return factor[np.zeros(coordinates.shape, dtype=int)]
    left = np.clip(np.searchsorted(points, coordinates) - 1, 0, len(points) - 2)
    share = ((coordinates - points[left]) / (points[left + 1] - points[left]))[..., None]
    return (1 - share) * factor[left] + share * factor[left + 1]
