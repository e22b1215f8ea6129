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
        """A rule of about that many `panels`, each within one interval of these `lengths`."""
        edges = np.cumsum([0, *lengths])
        return cls(edges).split(-(-np.diff(edges) * panels // edges[-1]))

    @cached_property
    def weights(self) -> Array:
        """How many points each node stands for."""
        return self.restrict(np.ones((self.edges[-1], 1)))[:, 0] ** 2

    @property
    def inexact(self) -> Array:
        """Which panels could be split."""
        return np.asarray(self.lengths > 1)

    @property
    def links(self) -> Array:
        """The place before each point of the axis and after the last, as `edges` name them."""
        return np.arange(self.edges[-1] + 1)

    def holding(self, index: float) -> int:
        """The panel of one point of the axis."""
        return int(np.searchsorted(self.edges[1:], index, side="right"))

    def split(self, parts: Array | int) -> "Rule":
        """Each panel cut into its number of equal `parts`."""
        parts = np.where(self.lengths < _SHORTEST_PANEL * np.asarray(parts), self.lengths, parts)
        return Rule(self._edges_of(parts))

    def subpanels(self, count: int) -> Frame:
        """The functions that are constant on each of up to `count` equal parts of each panel."""
        return Frame(self._edges_of(np.minimum(self.lengths, count)))

    def values(self, columns: Array) -> Array:
        """The values at the nodes of the piecewise cubics that are nearest to the columns."""
        if columns.shape[1] == 1 and not np.ptp(columns):  # a constant stays one, to the last bit
            return columns[: self.size]
        return self.restrict(columns) / np.sqrt(self.weights)[:, None]

    def surplus(self, columns: Array) -> Array:
        """For each panel, the norm of what its cubics miss of the columns."""
        missed = columns - self.prolong(self.restrict(columns))
        return np.sqrt(np.add.reduceat(np.einsum("ik,ik->i", missed, missed), self.edges[:-1]))

    def outside(self, finer: "Rule", columns: Array) -> tuple[Array, Array]:
        """What this rule misses of a `finer` one's coordinates, and its norm in each panel."""
        embedding = Embedding.of(self, finer)
        missed = embedding.outside(columns)
        return missed, np.sqrt(embedding.sums(np.square(missed).sum(axis=1)))

    def boxes(self, count: int) -> tuple[Array, Array]:
        """That many lengths, and for each a column: a box in the axis's middle, of norm 1."""
        n = self.edges[-1]
        lengths = np.unique(np.geomspace(1, n, count).round())
        return lengths, (np.abs(np.arange(n)[:, None] - n // 2 + 0.25) < lengths / 2) / lengths**0.5

    def _edges_of(self, parts: Array) -> Array:
        panel, place = _numbered(parts)
        starts = self.edges[panel] + self.lengths[panel] * place // parts[panel]
        return np.append(starts, self.edges[-1])

    def _basis(self, length: int) -> Array:
        return _cubics(length)


@dataclass(frozen=True, eq=False)
class Embedding:
    """A `rule`'s cubics, projected on a finer frame that splits its panels.

    Coordinate i of that frame lies in the rule's panel `panels[i]`, whose cubics have `values[i]`.
    """

    rule: Rule
    panels: Array
    values: Array

    @classmethod
    def of(cls, rule: Rule, finer: Frame) -> "Embedding":
        _, place = _numbered(np.diff(rule.offsets))
        panels, _ = _numbered(np.diff(finer.offsets[np.searchsorted(finer.edges, rule.edges)]))
        return cls(rule, panels, finer.restrict(rule.prolong(np.eye(NODES)[place])))

    def __call__(self, coordinates: Array) -> Array:
        """The finer frame's coordinates for columns in the rule's."""
        first = self.rule.offsets[self.panels]
        rows = (coordinates.take(first + j, axis=0, mode="clip") for j in range(NODES))
        return np.asarray(sum(map(np.multiply, self.values.T[..., None], rows)))

    def outside(self, columns: Array) -> Array:
        """What the rule misses of columns in the coordinates of a finer rule."""
        cubics = self.values.T[..., None]
        return columns - sum(own * self.sums(own * columns)[self.panels] for own in cubics)

    def sums(self, values: Array) -> Array:
        """For each panel of the rule, the sum of the finer frame's rows in it."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.panels, prepend=-1)))


def _numbered(counts: Array) -> tuple[Array, Array]:
    """For the members of groups that have these `counts`, each one's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


@lru_cache(maxsize=256)
def _cubics(length: int) -> Array:
    """A panel's orthonormal cubics, as a row for each Gauss node, by Golub and Welsch's method."""
    rows = polynomials(length, NODES)
    vectors = np.linalg.eigh(rows * np.linspace(-1, 1, length) @ rows.T)[1]
    return (vectors * np.sign(vectors[0])).T @ rows
