"""The points of each axis."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.panels import Panels, cardinals, lobatto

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

    is_uniform = True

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
    def roots(self) -> Array:
        """The root of each point's share of the axis, in spacings.

        The solver's "coordinates" of a function are its values times these, so that their Euclidean
        norm is its L2 norm over the root of the spacing. On a uniform grid they are its values.
        """
        return np.broadcast_to(1.0, self.n)

    @property
    def extent(self) -> float:
        """The sum of the points' shares."""
        return self.n

    @property
    def resolution(self) -> float:
        """The size of a uniform grid that is as fine as this axis is at its finest."""
        return float(self.extent / self.roots.min() ** 2)

    @cached_property
    def link_lengths(self) -> Array:
        """The length of each of the n + 1 links, in spacings. A Robin face is half as far."""
        lengths = np.ones(self.n + 1)
        lengths[[0, -1]] = [0.5 if end == "robin" else 1.0 for end in self.ends]
        return lengths

    @property
    def lengths_before(self) -> Array:
        """How much of the axis the points before each link stand for, in spacings."""
        return np.arange(self.n + 1.0)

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


@dataclass(frozen=True, kw_only=True)
class PanelAxis(GridAxis):
    """An axis of the continuous problem, whose n points are the Gauss nodes of some `panels`.

    Its links lie at the panels' Lobatto nodes, so there is one between each two points, and one at
    each edge. Its `spacing` is only a unit of length: the mean one.
    """

    panels: Panels

    is_uniform = False

    @classmethod
    def on(cls, panels: Panels, ends: tuple[End, End] = ("dirichlet", "dirichlet")) -> Self:
        lower, upper = panels.edges[[0, -1]].tolist()
        return cls(panels.size, lower, upper, ends, panels=panels)

    @property
    def spacing(self) -> float:
        return self.panels.unit

    @cached_property
    def points(self) -> Array:
        return self.panels.points

    def at(self, index: Array) -> Array:
        return self.panels.at(index)

    @cached_property
    def roots(self) -> Array:
        return self.panels.roots

    @cached_property
    def link_lengths(self) -> Array:
        inner = np.outer(self.panels.lengths / self.spacing, lobatto(self.panels.order)[1][:-1])
        lengths = np.append(inner, 0.0)
        lengths[:: self.panels.order] = self.edge_lengths.sum(axis=0)
        return lengths

    @property
    def lengths_before(self) -> Array:
        return (self.midpoints - self.lower) / self.spacing

    @property
    def steps(self) -> tuple[Array, Array]:
        """The rows that take a panel's values to the steps across its inner links, and to its ends.

        This is the mixed method whose fluxes are continuous polynomials, with Lobatto's rule for
        them. A step is the slope at a link times its length. That across an edge is the jump, plus
        the slope on each side times that side's part of the link, so the ends include those.
        """
        nodes, lengths = lobatto(self.panels.order)
        steps = lengths[:, None] * cardinals(self.panels.order, nodes, derivative=1)
        ends = cardinals(self.panels.order, nodes[[0, -1]]) + [[1], [-1]] * steps[[0, -1]]
        return steps[1:-1], ends[:, None]

    @property
    def blur(self) -> float:
        """How far rounding may have moved a jump in a formula from its edge."""
        return ROUNDING * max(abs(self.lower), abs(self.upper))

    @cached_property
    def edge_lengths(self) -> Array:
        """How far the link at each edge reaches back, and then forwards, in spacings."""
        reach = self.panels.lengths / self.spacing * lobatto(self.panels.order)[1][0]
        beyond = reach[[-1, 0]] * (self.boundary == "periodic")
        return np.array([[beyond[0], *reach], [*reach, beyond[1]]])

    @cached_property
    def midpoints(self) -> Array:
        return np.append(self.panels.placed(lobatto(self.panels.order)[0][:-1]), self.upper)

    @property
    def _slack(self) -> float:
        return 0.0  # every box ends at an edge


@dataclass(frozen=True, kw_only=True)
class LongAxis(PanelAxis):
    """Some `panels` that stand for a long uniform axis, whose spacing is the unit of length.

    Its operator is Galerkin's projection of that axis's. The link at an edge is the grid's own.
    """

    panels: GridPanels

    @property
    def extent(self) -> float:
        return self.upper - self.lower

    @cached_property
    def link_lengths(self) -> Array:
        return self.panels.links.weights

    @property
    def steps(self) -> tuple[Array, Array]:
        return self.panels.steps

    @cached_property
    def midpoints(self) -> Array:
        return self.panels.links.points - 0.5


Grid = tuple[GridAxis, ...]


def space_of(modes: Grid) -> Grid:
    """The modes that are not time."""
    return tuple(axis for axis in modes if not isinstance(axis, TimeAxis))


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.n for axis in grid)


def cell_volume(grid: Grid) -> float:
    return math.prod(axis.spacing for axis in grid)


def panels_of(modes: Grid) -> tuple[Panels, ...]:
    """The panels of each axis of space. A uniform grid has none."""
    return tuple(axis.panels for axis in modes if isinstance(axis, PanelAxis))


def panels_on(axis: GridAxis) -> Panels:
    """One axis's panels. Each point of a uniform axis is a panel."""
    return axis.panels if isinstance(axis, PanelAxis) else GridPanels.of_points(axis.n)
