"""Sums over a long axis from a few nodes, for work that has to be done point by point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fracmpi.arrays import Array

NODES = 4  # of a panel, so that it holds cubics and sums polynomials of degree 7 exactly
_SHORTEST_PANEL = 7  # one with fewer points would save too little, and keeps them all


@dataclass(frozen=True, eq=False)
class Rule:
    """An axis cut into panels at the indices `edges`, with Gauss's nodes for the sum over each.

    A panel of one point is its own node, so the finest rule is the grid. Each node has a piecewise
    cubic that vanishes at the others, and these cubics are orthonormal. No method is collective.
    """

    edges: Array

    @classmethod
    def of(cls, lengths: Sequence[int], panels: int) -> "Rule":
        """With about that many `panels`, none of which lies in two intervals of these `lengths`."""
        edges = np.cumsum([0, *lengths])
        return cls(edges).split(-(-np.diff(edges) * panels // edges[-1]))

    @classmethod
    def of_points(cls, n: int) -> "Rule":
        return cls(np.arange(n + 1))

    @cached_property
    def lengths(self) -> Array:
        """The points in each panel."""
        return np.diff(self.edges)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self._first_nodes[-1])

    @property
    def is_grid(self) -> bool:
        return len(self.lengths) == self.edges[-1]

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

    def restrict(self, columns: Array) -> Array:
        """The coefficients `(size, k)` in the nodes' cubics of the grid values `(n, k)`."""
        if self.is_grid:
            return columns
        coefficients = np.empty((self.size, columns.shape[1]))
        for points, nodes, cubics in self._alike():
            coefficients[nodes] = cubics @ columns[points]
        return coefficients

    def lift(self, coefficients: Array) -> Array:
        """The reverse, for piecewise cubics."""
        if self.is_grid:
            return coefficients
        columns = np.empty((self.edges[-1], coefficients.shape[1]))
        for points, nodes, cubics in self._alike():
            columns[points] = cubics.T @ coefficients[nodes]
        return columns

    def values(self, columns: Array) -> Array:
        """At the nodes, those of the piecewise cubics that are nearest to the columns."""
        if columns.shape[1] == 1 and not np.ptp(columns):  # a constant stays one, to the last bit
            return columns[: self.size]
        return self.restrict(columns) / np.sqrt(self.weights)[:, None]

    def surplus(self, columns: Array) -> Array:
        """For each panel, the norm of what its cubics miss of the columns."""
        missed = columns - self.lift(self.restrict(columns))
        return np.sqrt(np.add.reduceat(np.einsum("ik,ik->i", missed, missed), self.edges[:-1]))

    @cached_property
    def _first_nodes(self) -> Array:
        return np.append(0, np.cumsum(np.minimum(self.lengths, NODES)))

    def _alike(self) -> Iterator[tuple[Array, Array, Array]]:
        """For the panels of each length: a row of points and of nodes each, and their cubics."""
        for length in np.unique(self.lengths).tolist():
            panels, cubics = np.flatnonzero(self.lengths == length)[:, None], _cubics(length)
            points = self.edges[panels] + np.arange(length)
            yield points, self._first_nodes[panels] + np.arange(len(cubics)), cubics


@lru_cache(maxsize=256)
def _cubics(length: int) -> Array:
    """Those of the nodes of a panel, as rows: the method of Golub and Welsch, for a sum."""
    degree = np.arange(1.0, min(length, NODES))
    links = degree / 2 * np.sqrt((length**2 - degree**2) / (4 * degree**2 - 1))
    x, rows = np.arange(length) - (length - 1) / 2, [np.full(length, length**-0.5)]
    for k, link in enumerate(links):
        rows.append((x * rows[k] - (links[k - 1] * rows[k - 1] if k else 0)) / link)
    vectors = np.linalg.eigh(np.diag(links, -1))[1]
    return (vectors * np.sign(vectors[0])).T @ np.array(rows)
