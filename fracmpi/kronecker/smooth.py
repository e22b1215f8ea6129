"""A smooth, positive function on a product of points, as a short sum of products."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from fracmpi.arrays import EPSILON, Array
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import leading_directions, unfold

OnProduct = Callable[[Sequence[Array]], Array]
"""From the coordinates along each axis to the values at all their combinations."""

_EVERY_POINT = 2**21  # a product this small is not interpolated
_FIRST_SAMPLES, _MOST_SAMPLES, _MOST_NODES = 2**18, 2**24, 2**11
_CHECKS = 2  # random products of points
_BETWEEN_NODES = 2.0  # a polynomial's largest value, over that at the nodes, with room to spare
_MOST_TERMS = 2000


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Chebyshev nodes on the range of the `points`, or else the points themselves."""

    points: Array
    count: int

    @property
    def exact(self) -> bool:
        return self.count >= len(self.points) or self.count > _MOST_NODES

    @property
    def coordinates(self) -> Array:
        if self.exact:
            return self.points
        return self.points.min() + np.ptp(self.points) * (1 + chebyshev.chebpts1(self.count)) / 2

    def interpolated(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        """Columns of values at the nodes, at some `rows` of the points."""
        if self.exact:
            return values[rows]
        at_nodes = chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1)
        coefficients = at_nodes.T @ values * (2 / self.count)
        coefficients[0] /= 2
        x = 2 * (self.points[rows] - self.points.min()) / np.ptp(self.points) - 1
        pieces = np.array_split(x, len(x) // 4096 + 1)
        return np.vstack([chebyshev.chebvander(x, self.count - 1) @ coefficients for x in pieces])


@dataclass(frozen=True, eq=False)
class SmoothFit:
    """The first k of the terms `at_nodes` have a relative error of `errors[k]` at any point.

    The function lies between `least` and `most`.
    """

    nodes: Sequence[_Nodes]
    at_nodes: Canonical
    errors: Array
    least: float
    most: float

    @classmethod
    def of(cls, function: OnProduct, points: Sequence[Array], accuracy: float) -> "SmoothFit":
        """As close to `accuracy` as the limits on samples and terms allow. Not collective."""
        nodes, values, error = _interpolant(function, points, accuracy)
        least, most = (_extreme(function, points, nodes, values, sign) for sign in (1, -1))
        terms = sum_of_products(values, accuracy * least / 16)
        sizes = math.prod((np.abs(f).max(axis=0) for f in terms.factors), start=terms.weights)
        order = np.argsort(-sizes, kind="stable")[:_MOST_TERMS]
        terms = Canonical(terms.weights[order], tuple(f[:, order] for f in terms.factors))
        dropped = np.append(np.cumsum(sizes[order][::-1])[::-1], 0) / least
        dropped += np.abs(terms.full() / values - 1).max()
        return cls(nodes, terms, error + _BETWEEN_NODES * dropped, least, most)

    def terms(self, accuracy: float) -> tuple[Canonical, Array]:
        """The fewest that meet `accuracy`, or else all, at the points; and their `errors`."""
        count = max(int(np.argmax(self.errors <= max(accuracy, 1.5 * self.errors[-1]))), 1)
        leading = self.at_nodes.block(range(count))
        factors = tuple(map(_Nodes.interpolated, self.nodes, leading.factors))
        return Canonical(leading.weights, factors), self.errors[: count + 1]


def sum_of_products(values: Array, negligible: float = 0.0) -> Canonical:
    """A small array, without the terms whose entries are all `negligible`."""
    negligible = max(negligible, 4 * EPSILON * np.abs(values).max())
    terms = list(_products(values, negligible)) or [[np.zeros(n) for n in values.shape]]
    return Canonical(np.ones(len(terms)), tuple(map(np.column_stack, zip(*terms, strict=True))))


def _products(values: Array, negligible: float) -> Iterator[list[Array]]:
    if values.ndim == 1:
        yield [values]
        return
    matrix = unfold(values, 0)
    vectors, _ = leading_directions(matrix, negligible * math.sqrt(matrix.size))
    for vector, row in zip(vectors.T, vectors.T @ matrix, strict=True):
        size = np.abs(vector).max()
        if size * np.abs(row).max() > negligible:
            for rest in _products(size * row.reshape(values.shape[1:]), negligible):
                yield [vector / size, *rest]


def _interpolant(
    function: OnProduct, points: Sequence[Array], accuracy: float
) -> tuple[list[_Nodes], Array, float]:
    """Nodes, the values there, and the largest relative error that fresh points show."""
    generator, side = np.random.default_rng(0), round(_FIRST_SAMPLES ** (1 / len(points)))
    small = math.prod(map(len, points)) <= _EVERY_POINT
    nodes = [_Nodes(own, len(own) if small else side) for own in points]
    while True:
        values = function([axis.coordinates for axis in nodes])
        errors = np.zeros(len(nodes))
        for mode in [mode for mode, axis in enumerate(nodes) if not axis.exact] * _CHECKS:
            axis, coordinates = nodes[mode], [axis.coordinates for axis in nodes]
            rows = np.append(generator.integers(len(axis.points), size=axis.count), [0, -1])
            coordinates[mode] = axis.points[rows]
            found = axis.interpolated(unfold(values, mode), rows)
            errors[mode] = max(
                errors[mode], np.abs(found / unfold(function(coordinates), mode) - 1).max()
            )
        worst = int(np.argmax(errors))
        finer = [*nodes[:worst], _Nodes(points[worst], 2 * nodes[worst].count), *nodes[worst + 1 :]]
        error = _BETWEEN_NODES * float(errors.sum())
        if error <= accuracy or math.prod(len(a.coordinates) for a in finer) > _MOST_SAMPLES:
            return nodes, values, error
        nodes = finer


def _extreme(
    function: OnProduct, points: Sequence[Array], nodes: Sequence[_Nodes], values: Array, sign: int
) -> float:
    """The least (1) or greatest (-1) value: from the best sample, along whole lines of points."""
    index = np.unravel_index(np.argmin(sign * values), values.shape)
    best, found = [axis.coordinates[[i]] for axis, i in zip(nodes, index, strict=True)], []
    for mode in [*range(len(points))] * 3:
        line = sign * function([*best[:mode], points[mode], *best[mode + 1 :]]).ravel()
        best[mode] = points[mode][[np.argmin(line)]]
        found.append(line.min())
    return sign * float(min(*found, sign * values[index]))
