"""A positive function on a product of points, as a short sum of products.

It is interpolated along the axes where it is smooth, and taken at every point along the others.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import leading_directions, multiply_modes, norm, unfold
from fracmpi.tensors.peaks import Entries, peak_of, peak_of_tucker, peak_on_lines
from fracmpi.tensors.tucker import Tucker, entries_of

OnProduct = Callable[[Sequence[Array]], Array]
"""From the coordinates along each axis to the values at all their combinations."""

_EVERY_POINT = 2**21  # a product this small is not interpolated
_FIRST_NODES, _MOST_NODES, _MOST_SAMPLES = 8, 2**11, 2**24
_BETWEEN_NODES = 2.0  # a polynomial's largest value, over that at the nodes, with room to spare
_MOST_TERMS, _MOST_WITNESSES = 2000, 8


class NoFit(Exception):
    """The best affordable fit misses the caller's limit. The argument is that fit's error."""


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

    The function lies between `least` and `most`. `met[l]` holds the coordinates along axis l of
    those extremes, and of the narrow features that were found.
    """

    nodes: Sequence[_Nodes]
    at_nodes: Canonical
    errors: Array
    least: float
    most: float
    met: Sequence[Array]

    @classmethod
    def of(
        cls,
        function: OnProduct,
        points: Sequence[Array],
        landmarks: Sequence[Sequence[int]],
        accuracy: float,
        limit: float,
    ) -> "SmoothFit":
        """A fit as close to `accuracy` as is affordable. Raises `NoFit` if it misses `limit`.

        `landmarks[l]` are indices of `points[l]` at which the function may have narrow features.
        Not collective.
        """
        nodes, values, error, places = _interpolant(function, points, landmarks, accuracy, limit)
        met = [*map(np.take, points, np.transpose(places))]
        seen = np.append(values, function(met))
        least, most = float(seen.min()), float(seen.max())
        terms = sum_of_products(values, accuracy * least / 16)
        sizes = math.prod((np.abs(f).max(axis=0) for f in terms.factors), start=terms.weights)
        order = np.argsort(-sizes, kind="stable")[:_MOST_TERMS]
        terms = Canonical(terms.weights[order], tuple(f[:, order] for f in terms.factors))
        dropped = np.append(np.cumsum(sizes[order][::-1])[::-1], 0) / least
        dropped += np.abs(terms.full() / values - 1).max()
        errors = error + _BETWEEN_NODES * dropped
        if errors[-1] > limit:
            raise NoFit(errors[-1])
        return cls(nodes, terms, errors, least, most, met)

    def holds(self, function: OnProduct, indices: Sequence[Array]) -> bool:
        """Whether the stated error is true at every combination of some `indices` of the points."""
        rows = map(_Nodes.interpolated, self.nodes, self.at_nodes.factors, indices)
        fit = Canonical(self.at_nodes.weights, tuple(rows)).full()
        exact = function([axis.points[i] for axis, i in zip(self.nodes, indices, strict=True)])
        return bool(np.abs(fit / exact - 1).max() <= _BETWEEN_NODES * self.errors[-1] + ROUNDING)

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
    function: OnProduct,
    points: Sequence[Array],
    landmarks: Sequence[Sequence[int]],
    accuracy: float,
    limit: float,
) -> tuple[list[_Nodes], Array, float, list[tuple[int, ...]]]:
    """Nodes, the values there, the largest relative error found, and the extremes and witnesses.

    A point at which a search finds the error too large is a witness: every later fit is tested on
    the planes through it. So a thin layer either gets all the points of its axis, or is reported.
    """

    def entries(indices: Sequence[Array]) -> Array:
        return function([*map(np.take, points, indices)])

    small = math.prod(map(len, points)) <= _EVERY_POINT
    nodes = [_Nodes(own, len(own) if small else _FIRST_NODES) for own in points]
    witnesses: list[tuple[int, ...]] = []
    while True:
        nodes, error = _refined(function, nodes, witnesses, accuracy)
        if error > limit:
            raise NoFit(error)
        values = function([axis.coordinates for axis in nodes])
        if all(axis.exact for axis in nodes):
            ends = np.unravel_index([values.argmin(), values.argmax()], values.shape)
            return nodes, values, error, [*witnesses, *zip(*ends, strict=True)]
        fit = _at_all_points(nodes, values)
        worst, missed = _worst_point(entries, fit, landmarks)
        if missed <= max(accuracy, error) or len(witnesses) == _MOST_WITNESSES:
            break
        witnesses.append(worst)
    peaks = [worst, peak_of_tucker(fit), peak_of_tucker(fit.scaled(-1.0))]
    return nodes, values, max(error, missed), [*witnesses, *peaks]


def _refined(
    function: OnProduct, nodes: list[_Nodes], witnesses: Sequence[Sequence[int]], accuracy: float
) -> tuple[list[_Nodes], float]:
    """Double the worst axis's nodes while that is needed and affordable. Also gives the error."""
    generator = np.random.default_rng(0)
    marked = np.array(witnesses, dtype=int).reshape(-1, len(nodes)).T

    def error_along(mode: int) -> float:
        if (axis := nodes[mode]).exact:
            return 0.0
        lines = [
            np.union1d(own.coordinates, own.points[i]) for own, i in zip(nodes, marked, strict=True)
        ]
        drawn = generator.integers(len(axis.points), size=axis.count)
        rows = np.concatenate([drawn, marked[mode], [0, -1]])
        at_nodes, at_rows = (
            unfold(function([*lines[:mode], own, *lines[mode + 1 :]]), mode)
            for own in (axis.coordinates, axis.points[rows])
        )
        return float(np.abs(axis.interpolated(at_nodes, rows) / at_rows - 1).max())

    while True:
        errors = [*map(error_along, range(len(nodes)))]
        error, worst, finer = _BETWEEN_NODES * sum(errors), int(np.argmax(errors)), [*nodes]
        finer[worst] = _Nodes(nodes[worst].points, 2 * nodes[worst].count)
        if error <= accuracy or math.prod(len(a.coordinates) for a in finer) > _MOST_SAMPLES:
            return nodes, error
        nodes = finer


def _at_all_points(nodes: Sequence[_Nodes], values: Array) -> Tucker:
    """The interpolant of `values`, without the directions that hold only their rounding errors."""
    floor, bases = 4 * EPSILON * norm(values), []
    for mode in range(values.ndim):
        vectors, sizes = leading_directions(unfold(values, mode), floor)
        bases.append(vectors[:, sizes > floor])
    core = multiply_modes(values, [basis.T for basis in bases])
    return Tucker(core, tuple(map(_Nodes.interpolated, nodes, bases)))


def _worst_point(
    entries: Entries, fit: Tucker, landmarks: Sequence[Sequence[int]]
) -> tuple[tuple[int, ...], float]:
    """The place and size of the largest relative error that a search finds in `fit`."""

    def errors(indices: Sequence[Array]) -> Array:
        return np.abs(entries_of(fit, indices) / entries(indices) - 1)

    place = peak_of(errors, fit.shape, [np.array(own, dtype=int) for own in landmarks])
    places = [place, *(peak_on_lines(errors, fit.shape, m) for m in range(len(fit.shape)))]
    size, place = max((errors([*np.transpose([own])]).item(), own) for own in places)
    return place, size
