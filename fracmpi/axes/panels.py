"""Piecewise polynomials on an interval, each given by its values at Gauss's nodes."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from fracmpi.arrays import Array


@dataclass(frozen=True, eq=False)
class Panels:
    """The polynomials of degree below `order` between each two of the rising `edges`.

    They may jump at the edges. A function is a column of its values at the `points`, of which each
    panel has `order`. No method is collective.
    """

    edges: Array
    order: int

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Panels) and self.order == other.order
        return is_alike and np.array_equal(self.edges, other.edges)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((self.edges.tobytes(), self.order))

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.count * self.order

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def points(self) -> Array:
        return self.placed(gauss(self.order)[0]).ravel()

    @cached_property
    def weights(self) -> Array:
        """The sum of these times the product of two functions is that product's exact integral."""
        return np.outer(self.lengths, gauss(self.order)[1]).ravel()

    def placed(self, nodes: Array) -> Array:
        """Nodes of `[0, 1]` in every panel, as a row for each."""
        return self.edges[:-1, None] + np.outer(self.lengths, nodes)

    def by_panel(self, values: Array) -> Array:
        """Columns `(size, k)` in the shape `(count, order, k)`."""
        return values.reshape(self.count, self.order, *values.shape[1:])

    def holding(self, places: Array) -> Array:
        """The panel of each place. An edge belongs to the panel after it, if there is one."""
        return np.searchsorted(self.edges[1:-1], places, side="right")

    def evaluated(self, values: Array, places: Array) -> Array:
        """The columns `(size, k)` at `places` of any shape, as an array `(*places.shape, k)`."""
        panel = self.holding(places)
        cardinal = cardinals(self.order, (places - self.edges[panel]) / self.lengths[panel])
        blocks = self.by_panel(values)
        return np.asarray(
            sum(cardinal[..., j, None] * blocks[panel, j] for j in range(self.order))
        ).reshape(*np.shape(places), values.shape[1])

    def joined(self, other: "Panels") -> "Panels":
        """The coarsest panels that hold the functions of both."""
        return Panels(np.union1d(self.edges, other.edges), max(self.order, other.order))

    def between(self, lower: float, upper: float) -> "Panels":
        """What lies of these panels in an interval. That may be none of them."""
        return Panels(
            np.unique(self.edges.clip(lower, upper).clip(*self.edges[[0, -1]])), self.order
        )

    def split(self, parts: Array | int) -> Self:
        """Each panel cut into its number of equal `parts`."""
        ends = np.append(0, np.cumsum(np.broadcast_to(parts, self.count)))
        return replace(self, edges=np.unique(np.interp(range(ends[-1] + 1), ends, self.edges)))

    def projected(self, values: Array, source: "Panels") -> Array:
        """The functions here that are nearest in L2 to columns on the `source` panels."""
        if source == self:
            return values
        both = self.joined(source)
        own, owners = self._on(both)
        theirs, sources = source._on(both)
        products = (own * both.by_panel(both.weights)[..., None]).swapaxes(1, 2) @ theirs
        parts = products @ source.by_panel(values)[sources]
        sums = np.add.reduceat(parts, np.searchsorted(owners, range(self.count)))
        return sums.reshape(self.size, -1) / self.weights[:, None]

    def refined(self, values: Array, finer: "Panels") -> Array:
        """The columns at the points of `finer` panels, each of which lies within one of these."""
        cardinal, owners = self._on(finer)
        return (cardinal @ self.by_panel(values)[owners]).reshape(finer.size, -1)

    def _on(self, finer: "Panels") -> tuple[Array, Array]:
        """For each of some `finer` panels, the `cardinals` at its points, and its panel here."""
        owners = self.holding(finer.edges[:-1])
        # From the edges, since the points of a tiny panel have lost most of their digits.
        starts = finer.edges[:-1] - self.edges[owners]
        offsets = starts[:, None] + np.outer(finer.lengths, gauss(finer.order)[0])
        return cardinals(self.order, offsets / self.lengths[owners, None]), owners


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss's rule on `[0, 1]`."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def lobatto(order: int) -> tuple[Array, Array]:
    """Lobatto's rule on `[0, 1]`, whose `order + 1` nodes enclose and interlace Gauss's."""
    highest = legendre.Legendre.basis(order)
    slope = highest.deriv()
    inner = np.sort(slope.roots().real)
    nodes = np.concatenate([[-1], inner - slope(inner) / slope.deriv()(inner), [1]])
    return (nodes + 1) / 2, 1 / (order * (order + 1) * highest(nodes) ** 2)


@cache
def to_legendre(order: int) -> Array:
    """From values at Gauss's nodes to the coefficients of Legendre's polynomials."""
    return np.linalg.inv(legendre.legvander(2 * gauss(order)[0] - 1, order - 1))


def cardinals(order: int, places: Array, derivative: int = 0) -> Array:
    """At places in `[0, 1]`, the polynomials that are 1 at one Gauss node and 0 at the others."""
    coefficients = legendre.legder(to_legendre(order), derivative, scl=2)
    return legendre.legvander(2 * places - 1, len(coefficients) - 1) @ coefficients
