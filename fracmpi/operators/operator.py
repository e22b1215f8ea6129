"""The operator `A = sum_l F(A_l) + shift I` that an input describes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.axes.axis import AxisOperator
from fracmpi.axes.fourier import FourierAxis
from fracmpi.axes.grid import Grid
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.regions import Regions
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.operators.roughness import Scan
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import Formula, axis_formula


class Spectrum(Protocol):
    """An operator's eigenvalues lie in `[lowest, highest]`."""

    @property
    def lowest(self) -> float: ...

    @property
    def highest(self) -> float: ...

    @property
    def rounding(self) -> float:
        """The relative uncertainty of `lowest`, which a negative shift can make large."""


@dataclass(frozen=True, eq=False)
class Operator:
    """A `Spectrum`. `extremes[l]` are the least and the greatest eigenvalue of `F(A_l)`."""

    axes: Sequence[AxisOperator]
    axis_function: Function
    extremes: Sequence[tuple[float, float]]
    shift: float

    @classmethod
    def of(cls, case: Case, grid: Grid, regions: Regions, comm: Communicator) -> "Operator":
        """Collective. Refuses an operator that is not positive definite."""
        with comm.failing_together():
            axes = [_axis_operator(case, grid, regions, mode) for mode in range(len(grid))]
        text = case.operator.axis_function
        formula = Formula(text or "lam", ["lam"], "operator.axis_function")

        def axis_function(lam: Array) -> Array:
            return formula.finite(lam=lam) if text else lam

        def usable(axis: AxisOperator) -> AxisOperator:
            if not text or not isinstance(axis, KrylovAxis):
                return axis
            scan = Scan.of(formula, "lam", *axis.stencil.eigenvalue_range)
            return replace(axis, is_whole=scan.is_rough(case.solver.tolerance))

        axes = [*map(usable, axes)]

        def extremes(axis: AxisOperator) -> tuple[float, float]:
            values = axis_function(axis.eigenvalue_samples())
            return float(values.min()), float(values.max())

        found = comm.share([partial(extremes, axis) for axis in axes])
        operator = cls(axes, axis_function, found, case.operator.shift)
        require_definite(operator, operator.shift)
        return operator

    @property
    def lowest(self) -> float:
        return sum(low for low, _ in self.extremes) + self.shift

    @property
    def highest(self) -> float:
        return sum(high for _, high in self.extremes) + self.shift

    @property
    def rounding(self) -> float:
        cancelled = sum(abs(low) for low, _ in self.extremes) + abs(self.shift) - self.lowest
        return 8 * EPSILON * cancelled / self.lowest

    def warp(self, mode: int, eigenvalues: Array) -> Array:
        """An axis's share of A's eigenvalues. All shares start at `lowest/d`, so are positive."""
        above_least = self.axis_function(eigenvalues) - self.extremes[mode][0]
        return above_least + self.lowest / len(self.axes)

    def others(self, mode: int) -> Array:
        """Samples of the range of the sum of the other axes' shares."""
        share = self.lowest / len(self.axes)
        width = sum(high - low for m, (low, high) in enumerate(self.extremes) if m != mode)
        count = int(2 * np.log1p(width / share)) + 2
        return self.lowest - 2 * share + np.geomspace(share, share + width, count)


def require_definite(spectrum: Spectrum, shift: float, known: str = "is") -> None:
    """Refuse an operator that is not positive definite, or whose eigenvalues are extreme."""
    if not spectrum.lowest > 0 or spectrum.rounding > 0.1:
        raise InputError(
            f"the operator is singular or indefinite: its least eigenvalue {known} "
            f"{spectrum.lowest:.6g}. Set operator.shift above "
            f'{shift - spectrum.lowest:.6g}, or make an axis "dirichlet"'
        )
    if not spectrum.highest < 1e75 or spectrum.lowest < 1e-75:
        raise InputError(
            f"the operator's eigenvalues run from {spectrum.lowest:.3g} to "
            f"{spectrum.highest:.3g}: rescale grid.domain or operator.coefficients"
        )


def _axis_operator(case: Case, grid: Grid, regions: Regions, mode: int) -> AxisOperator:
    given, scale = case.operator.coefficients[mode], case.uniform_conductivity
    transformable = FourierAxis.suits(grid[mode]) and not regions.restrict
    if transformable and not isinstance(given, str):
        return FourierAxis(grid[mode], scale * given, case.operator.discretization == "fem")
    stencil = stencil_of(case, grid, mode, scale)
    if transformable and (constant := FourierAxis.matching(stencil)):
        return constant
    return KrylovAxis(stencil, regions.intervals[mode])


def stencils_of(case: Case, grid: Grid) -> list[Stencil]:
    """Those of a separable operator's axes. Not collective."""
    return [stencil_of(case, grid, mode, case.uniform_conductivity) for mode in range(len(grid))]


def stencil_of(case: Case, grid: Grid, mode: int, conductivity: float) -> Stencil:
    """That of one axis, with its coefficient times `conductivity`. Not collective."""
    key, given = f"operator.coefficients[{mode}]", case.operator.coefficients[mode]

    def coefficient(x: Array) -> Array:
        if not isinstance(given, str):
            return np.full(len(x), conductivity * given)
        values = axis_formula(given, mode, key)(x)
        if values.min() <= 0:
            where = x[np.argmin(values)]
            raise InputError(f"{key} must be positive, but is {values.min():.6g} at {where:.6g}")
        return conductivity * values

    return Stencil.of(grid[mode], coefficient, case.operator.discretization == "fem")
