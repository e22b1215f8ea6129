"""The conductivity that an input gives to every link of the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis
from fracmpi.axes.regions import Intervals, Regions, cells_in, cuts_of, volumes_of
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.operators.kronecker.conductivity import at_robin_end, link_formulas
from fracmpi.operators.kronecker.projected_medium import Links
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import indices_of
from fracmpi.settings.wording import quoted


@dataclass(frozen=True, eq=False)
class FormulaConductivity:
    """A `Conductivity`: the `formula` over the `reference` value."""

    formula: Formula
    reference: float

    @classmethod
    def of(cls, case: Case, reference: float) -> "FormulaConductivity":
        text, names = str(case.operator.conductivity), AXIS_NAMES[: case.dimension]
        return cls(Formula(text, names, "operator.conductivity"), reference)

    def __call__(self, coordinates: Sequence[Array]) -> Array:
        formula, names = self.formula, AXIS_NAMES[: len(coordinates)]
        values = formula.finite(**dict(zip(names, np.ix_(*coordinates), strict=True)))
        if values.min() <= 0:
            index = np.unravel_index(np.argmin(values), values.shape)
            places = zip(names, coordinates, index, strict=True)
            point = ", ".join(f"{name} = {own[i]:.6g}" for name, own, i in places)
            raise InputError(
                f"{formula.where} must be positive, but {quoted(formula.text)} is "
                f"{values.min():.6g} at {point}"
            )
        return values / self.reference

    def landmarks(self, mode: int, points: Array) -> Sequence[int]:
        return self.formula.landmarks(AXIS_NAMES[mode], points)


def typical_conductivity(case: Case, grid: Grid, regions: Regions) -> float:
    """Roughly the geometric mean over the points outside the holes. Not collective."""
    inside = inside_cells(case, grid, regions.intervals)
    if isinstance(case.operator.conductivity, str):
        some = [axis.points[:: axis.n // 8 + 1] for axis in grid]
        some[0] = grid[0].midpoints[:: grid[0].n // 8 + 1]
        mean = math.exp(np.log(FormulaConductivity.of(case, 1.0)(some)).mean())
        inside = np.where(inside > 0, inside, mean)
    volumes = volumes_of(regions.intervals, grid)
    volumes *= True if regions.free is None else regions.free
    return math.exp(np.average(np.log(inside), weights=volumes))


def links_of(
    case: Case,
    regions: Regions,
    stencils: Sequence[Stencil],
    reference: float,
    comm: Communicator,
) -> Links:
    """The factors on `stencils` that have the `reference` conductivity. Collective."""
    grid, formulas = tuple(stencil.axis for stencil in stencils), []
    inside = inside_cells(case, grid, regions.intervals)
    across = [
        _in_series(inside, regions, mode, axis)
        if isinstance(axis, PanelAxis)
        else _at_midpoints(case, grid, regions.intervals, mode)
        for mode, axis in enumerate(grid)
    ]
    for mode, values in enumerate(across):
        values /= reference
        ends = np.moveaxis(values, mode, 0)
        for end in 0, 1:
            ends[-end] = at_robin_end(stencils[mode], end, ends[-end])
    if isinstance(case.operator.conductivity, str):
        formula = FormulaConductivity.of(case, reference)
        formulas = link_formulas(formula, stencils, case.solver.tolerance, comm)
    return Links(inside / reference, across, formulas)


def inside_cells(case: Case, grid: Grid, intervals: Intervals) -> Array:
    """The conductivity in each cell. It is 0 where a formula gives it."""
    inside = np.full([*map(len, intervals)], _background(case))
    for box in case.inclusion:
        inside[cells_in(indices_of(box, grid), intervals)] = box.conductivity
    return inside


def _background(case: Case) -> float:
    return 0.0 if isinstance(given := case.operator.conductivity, str) else given


def _at_midpoints(case: Case, grid: Grid, intervals: Intervals, mode: int) -> Array:
    """On a uniform grid, a link across a cut or an end has the conductivity at its midpoint."""
    axis, shape = grid[mode], [len(own) + (m == mode) for m, own in enumerate(intervals)]
    across, midpoints = np.full(shape, _background(case)), axis.midpoints[cuts_of(intervals[mode])]
    for box in case.inclusion:
        cells = cells_in(indices_of(box, grid), intervals)
        cuts = axis.holds(box.lower[mode], box.upper[mode], midpoints)
        through_box = across[(*cells[:mode], slice(None), *cells[mode + 1 :])]
        np.moveaxis(through_box, mode, 0)[cuts] = box.conductivity
    return across


def _in_series(inside: Array, regions: Regions, mode: int, axis: PanelAxis) -> Array:
    """On panels, such a link is the parts that it has in the cells on either side, in series.

    A hole's part has no resistance, and nor has a formula's beside an inclusion.
    """
    counts = (inside > 0) & (True if regions.free is None else regions.free)
    cells = np.moveaxis(1 / np.where(counts, inside, np.inf), mode, -1)
    parts = axis.edge_lengths[:, cuts_of(regions.intervals[mode]) // axis.panels.order]
    around = np.concatenate([cells[..., -1:], cells, cells[..., :1]], axis=-1)
    resistance = (parts[0] * around[..., :-1] + parts[1] * around[..., 1:]) / parts.sum(axis=0)
    across = 1 / np.where(resistance > 0, resistance, 1 / inside.min() if inside.all() else np.inf)
    return np.moveaxis(across, -1, mode)
