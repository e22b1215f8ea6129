"""The conductivity that an input gives to every link of the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Intervals, Regions, cells_in, volumes_of
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.operators.kronecker.conductivity import at_robin_end, link_formulas
from fracmpi.operators.kronecker.local import cuts_of
from fracmpi.operators.kronecker.projected_medium import Links
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import grid_of, indices_of
from fracmpi.settings.wording import quoted


@dataclass(frozen=True, eq=False)
class FormulaConductivity:
    """A `Conductivity`: the `formula` over the `reference` value."""

    formula: Formula
    reference: float

    @classmethod
    def of(cls, case: Case, reference: float) -> "FormulaConductivity":
        text, names = str(case.operator.conductivity), AXIS_NAMES[: len(case.grid.n)]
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


def typical_conductivity(case: Case, regions: Regions) -> float:
    """Roughly the geometric mean over the points outside the holes. Not collective."""
    grid, (inside, _) = grid_of(case), _on_cells(case, regions.intervals)
    if isinstance(case.operator.conductivity, str):
        some = [axis.points[:: axis.n // 8 + 1] for axis in grid]
        some[0] = grid[0].midpoints[:: grid[0].n // 8 + 1]
        mean = math.exp(np.log(FormulaConductivity.of(case, 1.0)(some)).mean())
        inside = np.where(inside > 0, inside, mean)
    volumes = volumes_of(regions.intervals) * (True if regions.free is None else regions.free)
    return math.exp(np.average(np.log(inside), weights=volumes))


def links_of(
    case: Case,
    intervals: Intervals,
    stencils: Sequence[Stencil],
    reference: float,
    comm: Communicator,
) -> Links:
    """The factors on `stencils` that have the `reference` conductivity. Collective."""
    (inside, across), formulas = _on_cells(case, intervals), []
    for mode, values in enumerate(across):
        values /= reference
        ends = np.moveaxis(values, mode, 0)
        for end in 0, 1:
            ends[-end] = at_robin_end(stencils[mode], end, ends[-end])
    if isinstance(case.operator.conductivity, str):
        formula = FormulaConductivity.of(case, reference)
        formulas = link_formulas(formula, stencils, case.solver.tolerance, comm)
    return Links(inside / reference, across, formulas)


def _on_cells(case: Case, intervals: Intervals) -> tuple[Array, list[Array]]:
    """The conductivity inside each cell, and across the cuts and ends of each axis.

    It is 0 where a formula gives it.
    """
    grid, given, shape = grid_of(case), case.operator.conductivity, [*map(len, intervals)]
    background = 0.0 if isinstance(given, str) else given
    inside = np.full(shape, background)
    across = [np.full(tuple(shape + more), background) for more in np.eye(len(grid), dtype=int)]
    midpoints = [axis.midpoints[cuts_of(own)] for axis, own in zip(grid, intervals, strict=True)]
    for box in case.inclusion:
        cells = cells_in(indices_of(box, grid), intervals)
        inside[cells] = box.conductivity
        for mode, axis in enumerate(grid):
            cuts = axis.holds(box.lower[mode], box.upper[mode], midpoints[mode])
            through_box = across[mode][(*cells[:mode], slice(None), *cells[mode + 1 :])]
            np.moveaxis(through_box, mode, 0)[cuts] = box.conductivity
    return inside, [*across]
