"""The points of each axis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.settings.case import Boundary, Case

_FIRST_POINT = {"dirichlet": 1.0, "neumann": 0.5, "periodic": 0.0}


@dataclass(frozen=True)
class GridAxis:
    """`n` equally spaced unknowns on `[lower, upper]`."""

    n: int
    lower: float = 0.0
    upper: float = 1.0
    boundary: Boundary = "dirichlet"

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / (self.n + (self.boundary == "dirichlet"))

    @cached_property
    def points(self) -> Array:
        return self.at(np.arange(self.n))

    def at(self, index: Array) -> Array:
        """The coordinates of indices, which count from 0 and need not be whole."""
        return self.lower + (index + _FIRST_POINT[self.boundary]) * self.spacing

    def within(self, lower: float, upper: float) -> range:
        """The indices of the points in `[lower, upper]`, counting those a rounding error out."""
        slack = min(ROUNDING * max(abs(self.lower), abs(self.upper)), 1e-6 * self.spacing)
        start = np.searchsorted(self.points, lower - slack, side="left")
        return range(int(start), int(np.searchsorted(self.points, upper + slack, side="right")))


Grid = tuple[GridAxis, ...]


def grid_of(case: Case) -> Grid:
    axes = zip(case.grid.n, case.grid.domain, case.operator.boundary, strict=True)
    return tuple(GridAxis(n, lower, upper, boundary) for n, (lower, upper), boundary in axes)


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.n for axis in grid)


def cell_volume(grid: Grid) -> float:
    return math.prod(axis.spacing for axis in grid)
