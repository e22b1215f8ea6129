"""The grids of a study: the input's own, and others whose spacing about doubles each time.

A grid moves each jump in the data by up to a spacing. That error is proportional to the spacing
only among grids on which the jump falls alike: at the same place in its cell. Halving can also move
it to the same wrong place each time, which hides the error. So sizes are adjusted to the jumps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.settings.box_sizes import groups_of
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import factor_formulas, formulas_by_letter
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import grid_of, time_of
from fracmpi.targets.finding.line import Line

_FEWEST_CELLS = 4
_LEEWAY, _MOST_TRIED = 0.2, 100  # how far a size may be adjusted: as a share, and in points
_EXPOSED = 0.75  # of a cell: a jump there is moved far, whether to a point or to a cell's edge


class StudyGrid(NamedTuple):
    """The problem on one grid, whose `spacing` is in units of the input's."""

    case: Case
    spacing: float = 1.0


@dataclass(frozen=True)
class Family:
    """The grids that differ from that of `case` along all its axes, or else `in_time`.

    The fields may also have `unknown_jumps`. Nothing here is collective.
    """

    case: Case
    in_time: bool = False
    unknown_jumps: bool = False

    def axes(self, case: Case) -> Grid:
        """The axes that change in this family, as one of its members has them."""
        return time_of(case) if self.in_time else grid_of(case)

    def coarser(self) -> list[StudyGrid]:
        """Ever coarser grids, as long as each axis keeps a few cells."""
        levels = [StudyGrid(self.case)]
        while min(cells := self._cells(levels[-1])) > 2 * _FEWEST_CELLS - 1:
            levels.append(self._adjusted(cells / 2, [-1, 1]))
        return levels[1:]

    def finer(self, level: StudyGrid, factor: int) -> StudyGrid:
        return self._with(factor * self._cells(level))

    def at_most(self, spacing: float) -> StudyGrid:
        """A grid with that spacing or somewhat less."""
        return self._adjusted(np.ceil(self._cells(StudyGrid(self.case)) / spacing), [1])

    def is_alike(self, level: StudyGrid) -> bool:
        """Whether every jump falls in its cells as in those of the input's grid."""
        more = self._cells(level) - self._cells(StudyGrid(self.case))
        return all(each.all() for each in map(_stay, more, self._jumps))

    def _cells(self, level: StudyGrid) -> Array:
        return np.array([*map(_length, self.axes(level.case))])

    def _adjusted(self, cells: Array, directions: Sequence[int]) -> StudyGrid:
        """A grid of about so many `cells`, on which the jumps fall alike or show their error."""
        chosen, own_cells = [], self._cells(StudyGrid(self.case))
        for wanted, own, jumps in zip(cells, own_cells, self._jumps, strict=True):
            steps = np.arange(min(_LEEWAY * wanted, _MOST_TRIED) // 1 + 1)
            counts = _rounded(wanted, own) + np.outer(steps, directions).ravel()
            hidden = np.abs(np.outer(counts, jumps) % 1 - _EXPOSED)
            costs = np.where(_stay(counts - own, jumps), 0, 1 + hidden)
            chosen.append(counts[costs.sum(axis=1).argmin()])
        return self._with(np.array(chosen))

    def _with(self, cells: Array) -> StudyGrid:
        case, own = self.case, self._cells(StudyGrid(self.case))
        cells = _rounded(cells, own)
        n = [max(axis.n + int(x), 1) for axis, x in zip(self.axes(case), cells - own, strict=True)]
        if case.time and self.in_time:
            case = replace(case, time=replace(case.time, steps=n[0]))
        else:
            case = replace(case, grid=replace(case.grid, n=tuple(n)))
        return StudyGrid(case, geometric_mean(own / self._cells(StudyGrid(case))))

    @cached_property
    def _jumps(self) -> list[Array]:
        """The places of the jumps inside each axis, as shares of its length."""
        found, anywhere = [], [0.5**0.5] * self.unknown_jumps
        for mode, axis in enumerate(self.axes(self.case), self.case.dimension * self.in_time):
            places = np.concatenate([[], *_breaks(self.case, mode, axis)])
            shares = (places - axis.lower) / (axis.upper - axis.lower)
            found.append(np.append(shares[abs(shares - 0.5) < 0.5], anywhere))
        return found


def _breaks(case: Case, mode: int, axis: GridAxis) -> Iterator[Array]:
    """The faces of the boxes along one mode, and the places where a formula jumps or kinks."""
    formulas, factors = [*formulas_by_letter(case)], []
    if mode < case.dimension:
        yield from (group.ends[:, mode].ravel() for group in groups_of(case, grid_of(case)))
        formulas.append(Formula(str(case.operator.conductivity), AXIS_NAMES))
        coefficient = Formula(str(case.operator.coefficients[mode]), AXIS_NAMES)
        factors = [*factor_formulas(case, mode), coefficient]
    for formula in formulas + factors:
        names = formula.names if formula in factors else formula.names & {case.mode_names[mode]}
        yield from (Line.of(partial(formula.profiles, name), axis).breaks for name in names)


def _stay(more: Array, jumps: Array) -> Array:
    """For each number of `more` cells and each jump, whether that keeps its place in a cell."""
    return np.abs((np.outer(more, jumps) + 0.5) % 1 - 0.5) < 1e-6


def _length(axis: GridAxis) -> float:
    """The number of spacings in an axis, which is a multiple of 1/2."""
    return round(2 * (axis.upper - axis.lower) / axis.spacing) / 2


def _rounded(cells: Array, like: Array) -> Array:
    """The nearest lengths that differ from those of `like` by whole spacings."""
    return like + np.floor(cells - like + 0.5)
