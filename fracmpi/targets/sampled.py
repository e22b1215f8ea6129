"""Targets that are known only by their values at points: formulas and Python functions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import Grid, GridAxis, PanelAxis, shape_of
from fracmpi.axes.regions import Box
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.entries import BallTarget, CylinderTarget, FormulaTarget
from fracmpi.settings.formula import Formula, require_finite
from fracmpi.settings.geometry import names_of
from fracmpi.targets.bodies import Body
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.packing import Packing, with_mask
from fracmpi.targets.finding.places import Features
from fracmpi.targets.finding.search import Search, named_axes
from fracmpi.targets.rough.compression import compress_rough
from fracmpi.targets.rough.parts import Function, Parts, Pointwise
from fracmpi.targets.sampling.cross import approximate
from fracmpi.targets.summand import Destination, Summand, TermsSummand
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.slab import Slab, chunk_of_slices
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker

# Up to here, evaluating every point costs no more than sampling and checking the samples would.
WHOLE_GRID_POINTS = 2**25


@dataclass(frozen=True, eq=False)
class SampledSummand:
    """`values` maps the coordinates, by name, to a new array of finite values.

    As `Terms`, it is the sum of its slices across the longest axis. `witnesses` gathers the
    points at which any search has found a feature, so that every later search looks there too.
    Without a grid, `search()` finds its features between the points, besides any known `places`.
    """

    values: Callable[..., Array]
    grid: Grid
    formula: Formula | None = None
    witnesses: list[list[int]] = field(default_factory=list, kw_only=True)
    search: Callable[[], Search] | None = field(default=None, kw_only=True)
    places: Sequence[Features] = field(default=(), kw_only=True)

    def sample(self, indices: Sequence[Array]) -> Array:
        """The coordinates at one index array per axis, which broadcast. Not collective."""
        axes = [*zip(names_of(self.grid), self.grid, indices, strict=True)]
        values = self.values(**{name: axis.points[index] for name, axis, index in axes})
        for _, axis, index in axes:
            if not axis.is_uniform:
                values *= axis.roots[index]
        return values

    def exact(self) -> Terms | None:
        return self if self._is_line or math.prod(self.shape) <= WHOLE_GRID_POINTS else None

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        if self._is_line:
            return job.comm.on_root(self._as_one_vector)
        if self.exact():
            return truncate_data([self], accuracy, job, name)
        landmarks = job.comm.on_root(self.landmarks)
        return approximate(self.sample, self.shape, landmarks, self.witnesses, accuracy, job, name)

    def features(self) -> Sequence[Features]:
        known = [self.places, self.search().features] if self.search else [self.places]
        return [*map(Features.joined, zip(*filter(None, known), strict=False))]

    def has_oblique_jump(self) -> bool:
        """Whether it jumps or kinks across an oblique or curved surface. Not collective."""
        return bool(self.search and self.grid[1:] and self.search().is_rough)

    def on_cells(self, cells: Grid) -> Pointwise:
        """The same function on the axes of a mesh's `Cells`. It needs `is_function`."""
        even = [np.full(axis.n, 1 / axis.n) for axis in cells]
        return Function(replace(self, grid=cells).sample, even)

    @property
    def is_function(self) -> bool:
        """Whether it has values between the grid's points too."""
        return self.search is not None

    @property
    def box(self) -> Box:
        """The indices along each axis outside which it is known to be zero."""
        return tuple(map(range, self.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.grid)

    @property
    def count(self) -> int:
        return max(self.shape)

    @property
    def chunk(self) -> int:
        return chunk_of_slices(self.shape, self.shape.index(self.count))

    def block(self, terms: range) -> Slab:
        mode = self.shape.index(self.count)
        indices = [np.arange(n) for n in self.shape]
        indices[mode] = indices[mode][terms.start : terms.stop]
        return Slab(self.sample(np.ix_(*indices)), terms, mode)

    @property
    def _is_line(self) -> bool:
        """Whether at most one axis has several points, as for a face's formula in one variable."""
        return self.count == math.prod(self.shape)

    def _as_one_vector(self) -> Truncated:
        values = self.sample(np.ix_(*map(np.arange, self.shape))).reshape(-1, 1)
        if not (size := norm(values)):
            return Truncated(Tucker.zeros(self.shape))
        factors = [np.ones((1, 1)) for _ in self.shape]
        factors[self.shape.index(self.count)] = values / size
        tensor = Tucker(np.full([1] * len(factors), size), tuple(factors))
        return Truncated(tensor, rounding=ROUNDING * size)

    def landmarks(self) -> list[list[int]]:
        """`Formula.landmarks` along each axis. A Python function has none."""
        axes = zip(names_of(self.grid), self.grid, strict=True)
        return [self.formula.landmarks(n, axis.points) if self.formula else [] for n, axis in axes]


def formula_summand(entry: FormulaTarget, destination: Destination) -> SampledSummand:
    grid, key = destination.grid, f"{destination.name}.expression"
    formula = Formula(entry.expression, names_of(grid), key, destination.parameters)
    search = cache(partial(Search.of_formula, formula, named_axes(grid)))
    return SampledSummand(formula.finite, grid, formula, search=search)


@dataclass(frozen=True, eq=False, kw_only=True)
class BodySummand(SampledSummand):
    """A ball or a cylinder. It is known to be rough, so its rank is not searched for."""

    body: Body
    is_function = True

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        if self.exact() and not self.grid[0].is_uniform:
            return super().compress(accuracy, job, name)
        return compress_rough(Parts([], [(1.0, self.body)]), accuracy, None, job, name)

    def has_oblique_jump(self) -> bool:
        return True

    def on_cells(self, cells: Grid) -> Pointwise:
        return replace(self.body, grid=cells, averages=True)

    @property
    def box(self) -> Box:
        return tuple(self.body.box)


def body_summand(entry: BallTarget | CylinderTarget, grid: Grid) -> Summand:
    body = Body.of(entry, grid)
    if not all(body.box):  # on a blank mesh it may only be small
        return TermsSummand(Tucker.zeros(shape_of(grid)), 1, places=body.features())

    def values(**coordinates: Array) -> Array:
        return 1.0 * body.holds([*coordinates.values()])

    if grid[1:] and (grid[0].is_uniform or not body.is_box):
        return BodySummand(values, grid, body=body, places=body.features())
    return SampledSummand(values, grid, places=body.features())


def callable_summand(
    function: Callable[..., ArrayLike], grid: Grid, name: str = "target", gaps: Gaps | None = None
) -> SampledSummand:
    """`function` takes one coordinate array per axis, which broadcast, and works entrywise.

    A value that is NaN or masked is missing. Without `gaps`, every such value is refused.
    """
    label = f"the {name} function"

    def returned(**coordinates: Array) -> Array:
        shape = np.broadcast_shapes(*(array.shape for array in coordinates.values()))
        try:
            with np.errstate(all="ignore"):
                result = with_mask(function(*coordinates.values()))
        except Exception as error:  # it may fail on one process alone, and all must then stop
            raise InputError(
                f"{label}, given {len(grid)} arrays of coordinates, raised {error!r}"
            ) from error
        if result.dtype.kind not in "biuf":
            raise InputError(f"{label} must return real numbers, not {result.dtype}")
        fits = all(size in (1, full) for size, full in zip(result.shape, shape, strict=False))
        if result.ndim not in (0, len(shape)) or not fits:
            raise InputError(
                f"{label} returned the shape {result.shape} for coordinates that "
                f"broadcast to {shape}"
            )
        return result

    def values(**coordinates: Array) -> Array:
        shape = np.broadcast_shapes(*(array.shape for array in coordinates.values()))
        result = returned(**coordinates)
        numbers = np.broadcast_to(Packing().unpack(result), shape).copy()
        if gaps and (missing := np.isnan(numbers)).any():
            indices = [*map(index_beside, grid, coordinates.values())]
            numbers[missing & ~gaps.refused(indices)] = gaps.value
        try:
            return require_finite(numbers, coordinates, label)
        except InputError as error:
            if np.isinf(numbers).any():
                raise
            masked = ", where it is masked" if np.ma.is_masked(result) else ""
            raise InputError(f"{error}{masked}; `fill` gives missing points a value") from None

    def unchecked(**coordinates: Array) -> Array:
        numbers = np.broadcast_to(Packing().unpack(returned(**coordinates)), coordinates["x"].shape)
        return np.where(np.isnan(numbers), gaps.value if gaps else 0.0, numbers)

    search = cache(partial(Search.of_function, unchecked, grid, label))
    return SampledSummand(values, grid, search=search)


def index_beside(axis: GridAxis, places: Array) -> Array:
    """For each place, a point of the axis that lies in the same boxes of the input."""
    if isinstance(axis, PanelAxis):
        return axis.panels.panel_of(places) * axis.panels.order
    return np.searchsorted(axis.points, places)
