"""Piecewise polynomials on an interval, each given by its values at Gauss's nodes."""

from dataclasses import dataclass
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

    is_grid = False
    """Whether every panel is a single point of a uniform grid. See `GridPanels`."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Panels) or type(other) is not type(self):
            return False
        return self.order == other.order and np.array_equal(self.edges, other.edges)

    def __hash__(self) -> int:
        return hash((self.edges.tobytes(), self.order))

    @classmethod
    def near(cls, edges: Array, order: int) -> Self:
        """The panels of this kind whose edges are nearest to some places, in any order."""
        return cls(np.unique(edges), order)

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def offsets(self) -> Array:
        """The first of each panel's points, and then the number of points."""
        return self.order * np.arange(self.count + 1)

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def points(self) -> Array:
        return self._flat(self.placed(self._gauss[0]))

    @cached_property
    def weights(self) -> Array:
        """The sum of these times the product of two functions is that product's exact integral."""
        return self._flat(self.lengths[:, None] * self._gauss[1])

    @property
    def unit(self) -> float:
        """The length that counts as one spacing."""
        return float(self.edges[-1] - self.edges[0]) / self.size

    @cached_property
    def roots(self) -> Array:
        """Values times these are "coordinates", whose Euclidean norm is the L2 norm in `unit`s."""
        return np.sqrt(self.weights / self.unit)

    def placed(self, nodes: Array) -> Array:
        """Nodes of `[0, 1]` in every panel, as a row for each."""
        return self.edges[:-1, None] + self.lengths[:, None] * nodes

    def by_panel(self, values: Array) -> Array:
        """Columns `(size, k)` in the shape `(count, order, k)`."""
        return values.reshape(self.count, self.order, *values.shape[1:])

    def coefficients(self, values: Array) -> Array:
        """The Legendre coefficients `(count, order, k)` of columns `(size, k)`."""
        return to_legendre(self.order) @ self.by_panel(values)

    def at(self, index: Array | float) -> Array:
        """The places of the points' indices, which need not be whole, and of -1/2 at the start."""
        places = np.concatenate([self.edges[:1], self.points, self.edges[-1:]])
        return np.asarray(
            np.interp(index, np.arange(-1, self.size + 1).clip(-0.5, self.size - 0.5), places)
        )

    def panel_of(self, places: Array) -> Array:
        """The panel of each place. An edge belongs to the panel after it, if there is one."""
        return np.searchsorted(self.edges[1:-1], places, side="right")

    def evaluated(self, values: Array, places: Array) -> Array:
        """The columns `(size, k)` at `places` of any shape, as an array `(*places.shape, k)`."""
        panel, blocks = self.panel_of(places), self.by_panel(values)
        shares = np.asarray((places - self.edges[panel]) / self.lengths[panel])
        cardinal = self._cardinals(panel, shares[..., None])[..., 0, :]
        return np.asarray(sum(cardinal[..., j, None] * blocks[panel, j] for j in range(self.order)))

    def joined(self, other: "Panels") -> "Panels":
        """The coarsest panels that hold the functions of both."""
        return self.near(np.append(self.edges, other.edges), max(self.order, other.order))

    def between(self, lower: float, upper: float) -> "Panels":
        """What lies of these panels in an interval. That may be none of them."""
        return self.near(self.edges.clip(lower, upper).clip(*self.edges[[0, -1]]), self.order)

    def split(self, parts: Array | int) -> Self:
        """Each panel cut into its number of equal `parts`."""
        ends = np.append(0, np.cumsum(np.broadcast_to(parts, self.count)))
        return self.near(np.interp(np.arange(ends[-1] + 1), ends, self.edges), self.order)

    def projected(self, values: Array, source: "Panels") -> Array:
        """The functions here that are nearest in L2 to columns on the `source` panels."""
        if source == self:
            return values
        both = self.joined(source)
        own, owners = self._on(both)
        theirs, sources = source._on(both)
        products = (own * both.by_panel(both.weights)[..., None]).swapaxes(1, 2) @ theirs
        parts = products @ source.by_panel(values)[sources]
        starts = np.searchsorted(owners, np.arange(self.count + 1))
        sums = parts[starts[:-1]]
        for panel in np.flatnonzero(np.diff(starts) > 1):  # far faster than `np.add.reduceat`
            sums[panel] = parts[starts[panel] : starts[panel + 1]].sum(axis=0)
        return self._flat(sums) / self.weights[:, None]

    def missed(self, values: Array, source: "Panels") -> tuple[Array, Array]:
        """The error of `projected`, on the `joined` panels, and its L2 norm in each of these."""
        both, held = self.joined(source), self.projected(values, source)
        missed = both.projected(values, source) - both.projected(held, self)
        squares = both.weights * np.einsum("ik,ik->i", missed, missed)
        starts = both.offsets[np.searchsorted(both.edges, self.edges[:-1])]
        return missed, np.sqrt(np.add.reduceat(squares, starts))

    def refined(self, values: Array, finer: "Panels") -> Array:
        """The columns at the points of `finer` panels, each of which lies within one of these."""
        cardinal, owners = self._on(finer)
        return finer._flat(cardinal @ self.by_panel(values)[owners])

    @property
    def _gauss(self) -> tuple[Array, Array]:
        """The nodes and weights on `[0, 1]`, for all the panels or as a row for each."""
        return gauss(self.order)

    def _cardinals(self, panels: Array, shares: Array) -> Array:
        """The `cardinals` of some `panels`, each at a row of places in `[0, 1]`."""
        return cardinals(self.order, shares)

    def _flat(self, blocks: Array) -> Array:
        """The reverse of `by_panel`."""
        return blocks.reshape(self.size, *blocks.shape[2:])

    def _on(self, finer: "Panels") -> tuple[Array, Array]:
        """For each of some `finer` panels, the `cardinals` at its points, and its panel here."""
        owners = self.panel_of(finer.edges[:-1])
        # From the edges, since the points of a tiny panel have lost most of their digits.
        starts = finer.edges[:-1] - self.edges[owners]
        offsets = starts[:, None] + finer.lengths[:, None] * finer._gauss[0]
        return self._cardinals(owners, offsets / self.lengths[owners, None]), owners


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
