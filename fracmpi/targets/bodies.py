"""Balls and cylinders: convex sets with sharp, curved edges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import Grid
from fracmpi.settings.case import BallTarget, CylinderTarget


@dataclass(frozen=True, eq=False)
class Body:
    """The points `center + v` with `|v - (v . direction) direction| <= radius` and
    `|v . direction| <= half_length`. A ball's `direction` is zero.
    """

    center: Array
    radius: float
    direction: Array
    half_length: float

    @classmethod
    def of(cls, entry: BallTarget | CylinderTarget, grid: Grid) -> "Body":
        """Enlarged by a rounding error, so that it holds the points on its surface."""
        ends = [entry.center] * 2 if isinstance(entry, BallTarget) else [entry.start, entry.end]
        start, end = np.array(ends)
        scale = max(*np.abs([*start, *end]), *(max(-axis.lower, axis.upper) for axis in grid))
        slack = min(ROUNDING * scale, 1e-6 * min(axis.spacing for axis in grid))
        length = math.dist(start, end)
        direction = (end - start) / (length or 1.0)
        return cls((start + end) / 2, entry.radius + slack, direction, length / 2 + slack)

    def holds(self, coordinates: Sequence[Array]) -> Array:
        """Which points lie in it, given one array of coordinates per axis, which broadcast."""
        offsets = [x - c for x, c in zip(coordinates, self.center, strict=True)]
        along = sum(v * e for v, e in zip(offsets, self.direction, strict=True))
        across = sum((v - along * e) ** 2 for v, e in zip(offsets, self.direction, strict=True))
        return (across <= self.radius**2) & (np.abs(along) <= self.half_length)
