"""Sums over a long axis from a few nodes, for work that has to be done point by point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.frame import Frame, polynomials

NODES = 4  # of a panel, so that it holds cubics and sums polynomials of degree 7 exactly
_SHORTEST_PANEL = 7  # one with fewer points would save too little, and keeps them all


@dataclass(frozen=True, eq=False)
class Rule(Frame):
    """A frame with Gauss's nodes for the sum over each panel, and a coordinate for each node.

    A panel of one point is its own node, so the finest rule is the grid. Each node has a piecewise
    cubic that vanishes at the others, and these cubics are orthonormal. No method is collective.
    """

    order: int = NODES

    @classmethod
    def of(cls, lengths: Sequence[int], panels: int) -> "Rule":
        """With about that many `panels`, none of which lies in two intervals of these `lengths`."""
        edges = np.cumsum([0, *lengths])
        return cls(edges).split(-(-np.diff(edges) * panels // edges[-1]))

    @cached_property
    def weights(self) -> Array:
        """How many points each node stands for."""
        return self.restrict(np.ones((self.edges[-1], 1)))[:, 0] ** 2

    def split(self, parts: Array | int) -> "Rule":
        """Each panel cut into its number of equal `parts`."""
        parts = np.where(self.lengths < _SHORTEST_PANEL * np.asarray(parts), self.lengths, parts)
        panel = np.repeat(np.arange(len(parts)), parts)
        place = np.arange(len(panel)) - (np.cumsum(parts) - parts)[panel]
        starts = self.edges[panel] + self.lengths[panel] * place // parts[panel]
        return Rule(np.append(starts, self.edges[-1]))

    def values(self, columns: Array) -> Array:
        """At the nodes, those of the piecewise cubics that are nearest to the columns."""
        if columns.shape[1] == 1 and not np.ptp(columns):  # a constant stays one, to the last bit
            return columns[: self.size]
        return self.restrict(columns) / np.sqrt(self.weights)[:, None]

    def surplus(self, columns: Array) -> Array:
        """For each panel, the norm of what its cubics miss of the columns."""
        missed = columns - self.prolong(self.restrict(columns))
        return np.sqrt(np.add.reduceat(np.einsum("ik,ik->i", missed, missed), self.edges[:-1]))

    def _basis(self, length: int) -> Array:
        return _cubics(length)


@lru_cache(maxsize=256)
def _cubics(length: int) -> Array:
    """Those of the nodes of a panel, as rows: the method of Golub and Welsch, for a sum."""
    rows = polynomials(length, NODES)
    vectors = np.linalg.eigh(rows * np.linspace(-1, 1, length) @ rows.T)[1]
    return (vectors * np.sign(vectors[0])).T @ rows
