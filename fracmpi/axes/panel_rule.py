"""Integrals over an axis of panels, of functions whose kinks lie between its points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import PanelAxis
from fracmpi.axes.mesh import shortest_on
from fracmpi.axes.panels import Panels
from fracmpi.axes.quadrature import NODES, Rule


@dataclass(frozen=True, eq=False)
class PanelRule:
    """A `Rule` for the continuum: cubics on panels of its own, between the places `edges`.

    It may be finer than the `axis` or coarser. Functions pass between the two by projection in L2,
    as coordinates, and lengths are in the axis's spacings. No method is collective.
    """

    axis: PanelAxis
    edges: Array

    is_grid = False

    @classmethod
    def of(cls, axis: PanelAxis, lengths: Sequence[int], panels: int) -> "PanelRule":
        """A rule of about that many `panels`, each within one interval of so many points."""
        rule = cls(axis, axis.midpoints[np.cumsum([0, *lengths])])
        return rule.split(np.ceil(rule.lengths * panels / axis.n).astype(int))

    @property
    def size(self) -> int:
        return self._cubics.size

    @property
    def lengths(self) -> Array:
        return self._cubics.lengths / self.axis.spacing

    @property
    def inexact(self) -> Array:
        """Which panels could be split."""
        return np.asarray(self._cubics.lengths >= 2 * shortest_on(self.edges))

    @property
    def weights(self) -> Array:
        return self._cubics.weights / self.axis.spacing

    @property
    def links(self) -> Array:
        return self.axis.midpoints

    def split(self, parts: Array | int) -> "PanelRule":
        """Each panel cut into its number of equal `parts`."""
        return replace(self, edges=self._cubics.split(np.where(self.inexact, parts, 1)).edges)

    def holding(self, index: float) -> int:
        """The panel of one point of the axis."""
        return int(self._cubics.holding(self.axis.at(np.array(index))))

    def values(self, columns: Array) -> Array:
        """The values at the nodes of the piecewise cubics that are nearest to the columns."""
        values = columns / self.axis.roots[:, None]
        if columns.shape[1] == 1 and not np.ptp(values):  # a constant stays one, to the last bit
            return np.full((self.size, 1), values[0])
        return self._cubics.projected(values, self.axis.panels)

    def prolong(self, coordinates: Array) -> Array:
        """What the axis holds of some cubics."""
        values = self.axis.panels.projected(coordinates / self._roots, self._cubics)
        return self.axis.roots[:, None] * values

    def surplus(self, columns: Array) -> Array:
        """For each panel, the norm of what its cubics miss of the columns."""
        return self._missed(columns / self.axis.roots[:, None], self.axis.panels)[1]

    def outside(self, finer: "PanelRule", columns: Array) -> tuple[Array, Array]:
        """What this rule misses of a `finer` one's coordinates, and its norm in each panel."""
        missed, sizes = self._missed(columns / finer._roots, finer._cubics)
        return finer._roots * missed, sizes

    def boxes(self, count: int) -> tuple[Array, Array]:
        """That many lengths, and for each a column: a box in the axis's middle, of norm 1."""
        axis, lengths = self.axis, np.geomspace(self.axis.roots.min() ** 2, self.axis.n / 2, count)
        halves = lengths * axis.spacing / 2
        nested = Panels(
            np.union1d(
                self.edges[[0, -1]], np.mean(self.edges[[0, -1]]) + np.append(halves, -halves)
            ),
            1,
        )
        inside = np.abs(nested.points - np.mean(self.edges[[0, -1]]))[:, None] < halves
        return lengths, axis.roots[:, None] * axis.panels.projected(inside / lengths**0.5, nested)

    def _missed(self, values: Array, source: Panels) -> tuple[Array, Array]:
        """The cubics' error, on panels that hold them and the `source`, and its norm by panel."""
        both, held = self._cubics.joined(source), self._cubics.projected(values, source)
        missed = both.projected(values, source) - both.projected(held, self._cubics)
        squares = both.weights / self.axis.spacing * np.einsum("ik,ik->i", missed, missed)
        starts = both.order * np.searchsorted(both.edges, self.edges[:-1])
        return missed, np.sqrt(np.add.reduceat(squares, starts))

    @cached_property
    def _cubics(self) -> Panels:
        return Panels(self.edges, NODES)

    @property
    def _roots(self) -> Array:
        return np.sqrt(self.weights)[:, None]


AnyRule = Rule | PanelRule
