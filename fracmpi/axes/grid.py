"""The points of each axis."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fracmpi.arrays import ROUNDING, Array

End = Literal["dirichlet", "neumann", "robin", "periodic"]

# From an end to the nearest point, in spacings. A periodic axis has a point on its lower end.
_MARGINS = {"dirichlet": 1.0, "neumann": 0.5, "robin": 0.5, "periodic": 0.0}


@dataclass(frozen=True)
class GridAxis:
    """`n` equally spaced unknowns on `[lower, upper]`, with the conditions `ends` at those two.

    `transfers` holds the transfer coefficient of each end that is "robin".
    """

    n: int
    lower: float = 0.0
    upper: float = 1.0
    ends: tuple[End, End] = ("dirichlet", "dirichlet")
    transfers: tuple[float | None, float | None] = (None, None)

    @property
    def boundary(self) -> End | None:
        """The condition at both ends, if they have the same kind."""
        return self.ends[0] if self.ends[0] == self.ends[1] else None

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / (self.n + self.ends.count("dirichlet") / 2)

    @cached_property
    def points(self) -> Array:
        return self.at(np.arange(self.n))

    def at(self, index: Array) -> Array:
        """The coordinates of indices, which count from 0 and need not be whole."""
        return self.lower + (index + _MARGINS[self.ends[0]]) * self.spacing

    def within(self, lower: float, upper: float) -> range:
        """The indices of the points in `[lower, upper]`, counting those a rounding error out."""
        start = np.searchsorted(self.points, lower - self._slack, side="left")
        stop = np.searchsorted(self.points, upper + self._slack, side="right")
        return range(int(start), int(stop))

    @cached_property
    def midpoints(self) -> Array:
        """Where a coefficient is taken for each of the n + 1 links. Link i ends at point i.

        A Neumann end carries no flux, and so repeats its neighbour.
        """
        links = np.arange(self.n + 1)
        if self.boundary == "periodic":
            links[0] = self.n
        if self.ends[0] == "neumann":
            links[0] = 1
        if self.ends[1] == "neumann":
            links[-1] = links[-2]
        return np.minimum(self.at(links - 0.5), self.upper)

    def holds(self, lower: float, upper: float, coordinates: Array) -> Array:
        """Which of them lie in `[lower, upper]`, counting those a rounding error out."""
        return (lower - self._slack <= coordinates) & (coordinates <= upper + self._slack)

    @property
    def _slack(self) -> float:
        return min(ROUNDING * max(abs(self.lower), abs(self.upper)), 1e-6 * self.spacing)


class TimeAxis(GridAxis):
    """The ends t_1..t_n of `n` equal steps from `lower` to `upper`. Its `ends` mean nothing."""

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / self.n

    def at(self, index: Array) -> Array:
        # Dividing last gives round times exactly, so that a jump at `t <= 0.3` falls as it reads.
        times = self.lower + (index + 1) * (self.upper - self.lower) / self.n
        return np.where(index + 1 == self.n, self.upper, times)


Grid = tuple[GridAxis, ...]


def space_of(modes: Grid) -> Grid:
    """The modes that are not time."""
    return tuple(axis for axis in modes if not isinstance(axis, TimeAxis))


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.n for axis in grid)


def cell_volume(grid: Grid) -> float:
    return math.prod(axis.spacing for axis in grid)
