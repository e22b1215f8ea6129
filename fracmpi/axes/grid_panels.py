"""Piecewise polynomials on a uniform grid, where every integral is a sum over its points.

Gram's polynomials are to such sums what Legendre's are to integrals. They have a recurrence and a
Gauss rule of their own, and neither costs more on a panel of many points than on one of few.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.panels import Panels

_LONGEST_CACHED = 2**12  # points, of a panel whose polynomials are worth their memory


@dataclass(frozen=True, eq=False)
class GridPanels(Panels):
    """Panels between whole numbers, where point i of the grid lies at `i + 1/2`.

    A panel is either a single point, or a "piece" that has far more points than its `order`.
    """

    order: int = 1

    @classmethod
    def of_points(cls, n: int) -> Self:
        """The grid itself."""
        return cls(np.arange(n + 1))

    @classmethod
    def near(cls, edges: Array, order: int) -> Self:
        edges = np.unique(np.rint(edges).astype(int))
        lengths = np.diff(edges)
        # A shorter piece would save too little, or its recurrence would lose digits.
        counts = np.where(lengths < max(2 * order - 1, order**2 / 6), lengths, 1)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return cls(np.append(np.repeat(edges[:-1], counts) + within, edges[-1]), order)

    @property
    def is_grid(self) -> bool:  # type: ignore[override]
        return bool(self.count == self.edges[-1] - self.edges[0])

    @cached_property
    def offsets(self) -> Array:
        return np.append(0, np.cumsum(np.minimum(self.lengths, self.order)))

    @cached_property
    def weights(self) -> Array:
        return np.ones(self.count) if self.is_grid else super().weights

    @property
    def unit(self) -> float:
        return 1.0

    @cached_property
    def links(self) -> "GridPanels":
        """Panels of the n + 1 links: each edge's alone, and a piece's with a degree less."""
        return GridPanels(np.union1d(self.edges, self.edges + 1), self.order - 1)

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """For each piece, the rows that take its values to their differences, and to its two ends.

        The differences are those at the points of its `links`, times the weights of these.
        """
        pieces, links = np.flatnonzero(self.lengths > 1), self.links
        lengths, to_modes = self.lengths[pieces, None], self._to_modes(pieces)
        nodes, weights = (own[links.lengths > 1] for own in links._gauss)
        before = (1 - 1 / lengths) * nodes
        # Subtracting the values of two neighbours would lose digits on a long piece.
        after = _gram(lengths, self.order, before + 1 / lengths)
        slopes = _gram(lengths, self.order, before, divided_by=after)
        ends = _gram(lengths, self.order, np.hstack([0.5 / lengths, 1 - 0.5 / lengths]))
        steps = ((1 - 1 / lengths) * weights)[..., None] * slopes
        return steps @ to_modes, (ends @ to_modes).swapaxes(0, 1)

    def by_panel(self, values: Array) -> Array:
        """Columns in the shape `(count, order, k)`. A single point's block is padded with zeros."""
        blocks = np.zeros((self.count, self.order, *values.shape[1:]))
        blocks[self._is_node] = values
        return blocks

    def coefficients(self, values: Array) -> Array:
        """Each panel's coefficients of Gram's polynomials, which are scaled as Legendre's are."""
        sizes = np.sqrt(2 * np.arange(self.order) + 1)[:, None]
        return sizes * self._to_modes(np.arange(self.count)) @ self.by_panel(values)

    def joined(self, other: Panels) -> Panels:
        return other if other.is_grid else super().joined(other)

    def projected(self, values: Array, source: Panels) -> Array:
        assert isinstance(source, GridPanels)
        if source.is_grid:
            return self.restrict(values)
        return source.prolong(values) if self.is_grid else super().projected(values, source)

    def restrict(self, values: Array) -> Array:
        """The functions here that are nearest to columns on the grid. Constants keep every bit."""
        if self.is_grid:
            return values
        found = values[np.repeat(self.edges[:-1], np.diff(self.offsets))].astype(float, copy=False)
        for points, rows, gram, to_modes in self._pieces():
            moments = gram @ (values[points] - values[points.start]) / gram.shape[1]
            found[rows] += np.linalg.solve(to_modes, moments)
        return found

    def prolong(self, values: Array) -> Array:
        """Columns at every point of the grid."""
        if self.is_grid:
            return values
        found = np.empty((self.edges[-1], values.shape[1]), order="F")
        found[self.edges[:-1]] = values[self.offsets[:-1]]
        for points, rows, gram, to_modes in self._pieces():
            np.matmul((to_modes @ values[rows]).T, gram, out=found[points].T)
        return found

    def _pieces(self) -> Iterator[tuple[slice, slice, Array, Array]]:
        """For each piece: its points in the grid and here, `_on_points`, and `_to_modes`."""
        pieces = np.flatnonzero(self.lengths > 1)
        for piece, to_modes in zip(pieces.tolist(), self._to_modes(pieces), strict=True):
            points, rows = (slice(*own[piece : piece + 2]) for own in (self.edges, self.offsets))
            length = int(self.lengths[piece])
            gram = _on_points if length <= _LONGEST_CACHED else _on_points.__wrapped__
            yield points, rows, gram(length, self.order), to_modes

    @cached_property
    def _rules(self) -> tuple[Array, Array, Array]:
        """By Golub and Welsch's method: for each length, its nodes and `_to_modes`; and whose."""
        lengths, which = np.unique(self.lengths, return_inverse=True)
        jacobi = np.eye(self.order, k=-1) * _recurrence(lengths, self.order)[..., None]
        nodes, vectors = np.linalg.eigh(jacobi)
        vectors[lengths == 1] = np.eye(self.order)
        return nodes + 0.5, vectors * vectors[:, :1], which

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        nodes, to_modes, which = self._rules
        return nodes[which], to_modes[which, 0]

    def _to_modes(self, panels: Array) -> Array:
        """For some panels, the matrices that take values to coefficients of `_gram`."""
        return self._rules[1][self._rules[2][panels]]

    def _cardinals(self, panels: Array, shares: Array) -> Array:
        return _gram(self.lengths[panels][..., None], self.order, shares) @ self._to_modes(panels)

    @cached_property
    def _is_node(self) -> Array:
        return np.arange(self.order) < self.lengths[:, None]

    def _flat(self, blocks: Array) -> Array:
        return blocks[self._is_node]


def _recurrence(lengths: Array, order: int) -> Array:
    """The b in `(x - 1/2) p[j] = b[j] p[j - 1] + b[j + 1] p[j + 1]`, along a new last axis."""
    degrees = np.arange(order)
    shrinking = np.maximum(1 - (degrees / lengths[..., None]) ** 2, 0)
    return np.asarray(degrees / 2 * np.sqrt(shrinking / np.abs(4 * degrees**2 - 1)))


def _gram(lengths: Array, order: int, shares: Array, divided_by: Array | None = None) -> Array:
    """Gram's polynomials at places in `[0, 1]`, with a mean square of 1, along a new last axis.

    Given their values at other places, this is their divided difference between the two instead.
    """
    b, x = np.moveaxis(_recurrence(lengths, order), -1, 0), shares - 0.5
    values = np.zeros((order, *shares.shape))
    values[0] = divided_by is None
    for j in range(1, order):
        np.multiply(x, values[j - 1], out=values[j])
        if j > 1:
            values[j] -= b[j - 1] * values[j - 2]
        if divided_by is not None:
            values[j] += divided_by[..., j - 1]
        values[j] *= 1 / np.where(b[j] > 0, b[j], np.inf)
    return np.moveaxis(values, 0, -1)


@lru_cache(maxsize=256)
def _on_points(length: int, order: int) -> Array:
    """Gram's polynomials at all the points of a piece, as rows."""
    return _gram(np.array(length), order, (np.arange(length) + 0.5) / length).T
