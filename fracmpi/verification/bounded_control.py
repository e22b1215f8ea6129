"""Bounds and sparsity from their definition, and distances between such controls. Not collective.

The exact control is `clip(shrink(beta p / gamma, sparsity / gamma), lower, upper)` in the control
region, and zero elsewhere. That is the proximal map of the penalty.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.grid import Grid
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import bound_formulas
from fracmpi.tensors.linalg import NEGLIGIBLE, column_norms, left_singular, norm
from fracmpi.tensors.projected import ZERO_SCALE, Projected
from fracmpi.tensors.tucker import Tucker, entries_of
from fracmpi.verification.axis_basis import Bases, axes_of
from fracmpi.verification.index_boxes import boxes_of, covered, holes_of
from fracmpi.verification.matrices import along
from fracmpi.verification.subgrid import draw, interpolation, stride_for
from fracmpi.verification.verdict import relative

COMPARED_POINTS = 2**25  # the most at which controls are compared; a sample has an eighth as many

_SLAB_ENTRIES = 2**20  # evaluated at once; more need more memory, and leave the cache

Values = Callable[[Sequence[Array]], Array]
"""A field on the product of some indices for each mode."""


class ProximalMap:
    """The input's map from the adjoint to the control, on any product of `indices` of a `grid`."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._case, self._grid, self._formulas = case, grid, bound_formulas(case)
        self._boxes, self._holes = boxes_of(case.control_region, grid), holes_of(case, grid)

    def inside(self, indices: Sequence[Array]) -> Array:
        """Where the control may act."""
        return covered(self._boxes, indices) & ~covered(self._holes, indices)

    def bounds(self, indices: Sequence[Array]) -> dict[str, Array]:
        """The values of each bound, "lower" or "upper", that the input has."""
        axes = zip(self._case.mode_names, self._grid, np.ix_(*indices), strict=False)
        points = {name: axis.points[index] for name, axis, index in axes}
        return {
            side: formula(**{name: points[name] for name in formula.names})
            for side, formula in self._formulas.items()
        }

    def control(self, argument: Array, indices: Sequence[Array]) -> tuple[Array, Array]:
        """The control for `argument = beta p / gamma`, and where its slope in that is 1, not 0."""
        threshold = self._case.problem.sparsity / self._case.problem.gamma
        control, free = _projected(argument, self.bounds(indices), threshold)
        if self._case.control_region or self._holes:
            inside = self.inside(indices)
            return np.where(inside, control, 0.0), free & inside
        return control, free

    def for_adjoint(self, adjoint: Values) -> Values:
        """The control that belongs to this adjoint."""
        scale = self._case.problem.beta / self._case.problem.gamma
        return lambda indices: self.control(scale * adjoint(indices), indices)[0]

    def error_of_zero(self, adjoint: Values, points: "ComparisonGrid") -> float:
        """The error of a zero control: the norm of the true one over a share of its argument's."""
        scale = ZERO_SCALE * self._case.problem.beta / self._case.problem.gamma
        size = scale * points.norm(lambda at: self.inside(at) * adjoint(at))
        return relative(points.norm(self.for_adjoint(adjoint)), size)


class NodalProximalMap:
    """The `ProximalMap` on dense arrays: applied at the bases' nodes, and interpolated between."""

    def __init__(self, case: Case, bases: Bases) -> None:
        self._map = ProximalMap(case, axes_of(bases[: case.dimension]))
        self._shrinks = bool(case.problem.sparsity)
        self._nodes = [basis.nodes for basis in bases]
        self._there, self._back = dict[int, Array](), dict[int, Array]()
        for mode, basis in enumerate(bases):
            if basis.size < basis.pencil.n or not basis.pencil.axis.is_uniform:
                spread = interpolation(basis.nodes, basis.pencil.axis, basis.cuts)
                self._there[mode] = basis.at(basis.nodes)
                self._back[mode] = basis.columns.T @ (basis.polynomials.basis.T @ spread)

    def __call__(self, argument: Array) -> tuple[Array, Function] | None:
        """The control and its derivative, or None if no bound is active and nothing shrinks."""
        slopes, changed = list[Array](), self._shrinks

        def control(values: Array, indices: Sequence[Array]) -> Array:
            nonlocal changed
            values, free = self._map.control(values, indices)
            slopes.append(free)
            changed = changed or bool((self._map.inside(indices) & ~free).any())
            return values

        def derivative(change: Array) -> Array:
            each = iter(slopes)
            return self._at_nodes(change, lambda values, _: values * next(each))

        projected = self._at_nodes(argument, control)
        return (projected, derivative) if changed else None

    def _at_nodes(self, array: Array, change: Callable[[Array, Sequence[Array]], Array]) -> Array:
        first, last = ({0: own[0]} if 0 in own else {} for own in (self._there, self._back))
        there = {mode: matrix for mode, matrix in self._there.items() if mode}
        back = {mode: matrix for mode, matrix in reversed(self._back.items()) if mode}
        planes = along(array, first) if first else array.copy()
        for rows, indices in _slabs(self._nodes):
            planes[rows] = along(change(along(planes[rows], there), indices), back)
        return along(planes, last)


class ComparisonGrid:
    """The points at which bounded controls are compared: all, or a weighted random subgrid.

    The subgrid favours the points where the `stored` control's factors are large, which is how an
    error in a single plane is found.
    """

    def __init__(self, stored: Projected, grid: Grid) -> None:
        fits = math.prod(stored.shape) <= COMPARED_POINTS
        strides = stride_for(stored.shape, COMPARED_POINTS // (1 if fits else 8))
        self._indices, self._roots = list[Array](), list[Array]()
        for mode, (n, stride) in enumerate(zip(stored.shape, strides, strict=True)):
            lengths = grid[mode].roots ** 2 if mode < len(grid) else np.ones(n)
            rows, counts = _rows_to_compare(stored, mode, lengths, stride)
            self._indices.append(rows)
            self._roots.append(np.sqrt(counts * lengths[rows]))

    def norm(self, values: Values) -> float:
        total = 0.0
        for rows, indices in _slabs(self._indices):
            roots = math.prod(np.ix_(self._roots[0][rows], *self._roots[1:]))
            total = math.hypot(total, norm(roots * values(indices)))
        return total

    def distance(self, found: Values, exact: Values) -> float:
        """`|found - exact| / |exact|`."""
        return relative(self.norm(lambda at: found(at) - exact(at)), self.norm(exact))


def stored_control(stored: Projected) -> Values:
    """A result's control, from its own argument, bounds and threshold."""

    def values(indices: Sequence[Array]) -> Array:
        bounds = {"lower": stored.lower, "upper": stored.upper}
        given = {side: entries_of(bound, indices) for side, bound in bounds.items() if bound}
        return _projected(entries_of(stored.argument, indices), given, stored.threshold)[0]

    return values


def bound_errors(case: Case, grid: Grid, stored: Projected) -> dict[str, float]:
    """How far each stored bound is from the input's, in the control region.

    That is relative to the bound or to the control, whichever is larger.
    """
    exact, points = ProximalMap(case, grid), ComparisonGrid(stored, grid)
    size = points.norm(stored_control(stored))

    def error(side: str, bound: Tucker) -> float:
        def inside(values: Values) -> float:
            return points.norm(lambda at: np.where(exact.inside(at), values(at), 0.0))

        difference = inside(lambda at: entries_of(bound, at) - exact.bounds(at)[side])
        return relative(difference, max(size, inside(lambda at: exact.bounds(at)[side])))

    bounds = {side: getattr(stored, side) for side in bound_formulas(case)}
    return {side: error(side, bound) if bound else math.inf for side, bound in bounds.items()}


def _slabs(indices: Sequence[Array]) -> Iterator[tuple[slice, list[Array]]]:
    """A product of indices in pieces along the first mode, with each piece's place there."""
    step = max(1, _SLAB_ENTRIES // math.prod(map(len, indices[1:])))
    for start in range(0, len(indices[0]), step):
        yield slice(start, start + step), [indices[0][start : start + step], *indices[1:]]


def _rows_to_compare(
    stored: Projected, mode: int, lengths: Array, stride: int
) -> tuple[Array, Array]:
    """About one in `stride` of the points with these `lengths`, and how many each stands for."""
    n, parts = stored.shape[mode], (stored.argument, stored.lower, stored.upper)
    if stride == 1:
        return np.arange(n), np.ones(n)
    factors = np.sqrt(lengths)[:, None] * np.hstack([part.factors[mode] for part in parts if part])
    vectors, sizes = left_singular(factors / np.maximum(column_norms(factors), NEGLIGIBLE))
    shares = np.sum(vectors[:, sizes >= 1e-10 * sizes[0]] ** 2, axis=1)
    count = max(n // stride, 2)
    density, certain = lengths / n + shares / shares.sum(), np.argsort(-shares)[: count // 8]
    return draw(density, count, np.random.default_rng([5, mode]), certain)


def _projected(argument: Array, bounds: dict[str, Array], threshold: float) -> tuple[Array, Array]:
    shrunk = argument
    if threshold:
        shrunk = np.sign(argument) * np.maximum(np.abs(argument) - threshold, 0.0)
    control = np.clip(shrunk, bounds.get("lower", -np.inf), bounds.get("upper", np.inf))
    free = control == shrunk
    return control, free & (shrunk != 0) if threshold else free
