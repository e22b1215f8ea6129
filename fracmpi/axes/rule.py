"""Sums over an axis from a few nodes, for work that has to be done point by point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.mesh import shortest_on
from fracmpi.axes.panels import Panels

NODES = 4  # of a panel, so that it holds cubics and sums polynomials of degree 7 exactly


@dataclass(frozen=True, eq=False)
class Rule:
    """Gauss's rule for cubics on panels between the `edges`, for the functions of an `axis`.

    It may be finer than that axis or coarser, but on a grid it is never finer than the points.
    Functions pass between the two by projection, as coordinates, and lengths are in the axis's
    spacings. No method is collective.
    """

    axis: Panels
    edges: Array

    @classmethod
    def of(cls, axis: Panels, widths: Sequence[int], panels: int) -> "Rule":
        """A rule of about that many `panels`, each within one interval of so many points."""
        rule = cls(axis, axis.edges[np.searchsorted(axis.offsets, np.cumsum([0, *widths]))])
        return rule.split(np.ceil(panels * rule.lengths / rule.lengths.sum()).astype(int))

    @cached_property
    def cubics(self) -> Panels:
        return type(self.axis)(self.edges, NODES)

    @property
    def size(self) -> int:
        return self.cubics.size

    @property
    def lengths(self) -> Array:
        return self.cubics.lengths / self.axis.unit

    @property
    def can_split(self) -> Array:
        """Which panels could be split."""
        is_piece = np.diff(self.cubics.offsets) > 1
        return np.asarray(is_piece & (self.cubics.lengths >= 2 * shortest_on(self.edges)))

    @cached_property
    def weights(self) -> Array:
        return self.cubics.weights / self.axis.unit

    def split(self, parts: Array | int) -> "Rule":
        """Each panel cut into its number of equal `parts`."""
        return replace(self, edges=self.cubics.split(np.where(self.can_split, parts, 1)).edges)

    def panel_of(self, index: float) -> int:
        """The panel of one point of the axis, whose `index` need not be whole."""
        return int(self.cubics.panel_of(self.axis.at(index)))

    def values(self, columns: Array) -> Array:
        """The values at the nodes of the piecewise cubics that are nearest to the columns."""
        return self.at_nodes(self._of_axis(columns))

    def at_nodes(self, values: Array) -> Array:
        """`values`, for functions that are given by their values at the axis's points."""
        if values.shape[1] == 1 and not np.ptp(values):  # a constant stays one, to the last bit
            return np.full((self.size, 1), values[0])
        return self.cubics.projected(values, self.axis)

    def prolong(self, coordinates: Array) -> Array:
        """What the axis holds of some cubics."""
        values = self.axis.projected(coordinates / self._roots, self.cubics)
        return values if self.axis.is_grid else self.axis.roots[:, None] * values

    def surplus(self, columns: Array) -> Array:
        """For each panel, the norm of what its cubics miss of the columns."""
        return self.cubics.missed(self._of_axis(columns), self.axis)[1] / self.axis.unit**0.5

    def outside(self, finer: "Rule", columns: Array) -> tuple[Array, Array]:
        """What this rule misses of a `finer` one's coordinates, and its norm in each panel."""
        missed, sizes = self.cubics.missed(columns / finer._roots, finer.cubics)
        return finer._roots * missed, sizes / self.axis.unit**0.5

    def boxes(self, count: int) -> tuple[Array, Array]:
        """Up to `count` lengths, and for each a column: a box from the axis's middle, of norm 1."""
        axis, (lower, upper) = self.axis, self.edges[[0, -1]]
        start = axis.near(np.array([lower + 0.499 * (upper - lower)]), 1).edges[0]  # below the end
        stops = start + np.geomspace(axis.weights.min(), upper - start, count)
        nested = axis.near(np.array([lower, start, *stops[:-1], upper]), 1)
        stops = nested.edges[nested.edges > start]
        lengths = (stops - start) / axis.unit
        inside = (start < nested.points[:, None]) & (nested.points[:, None] < stops)
        return lengths, axis.roots[:, None] * axis.projected(inside / lengths**0.5, nested)

    def _of_axis(self, coordinates: Array) -> Array:
        return coordinates if self.axis.is_grid else coordinates / self.axis.roots[:, None]

    @property
    def _roots(self) -> Array:
        return np.sqrt(self.weights)[:, None]
