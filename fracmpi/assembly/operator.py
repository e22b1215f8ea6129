"""The operator in space that an input describes."""

from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.assembly.roughness import Scan
from fracmpi.axes.fourier import FourierAxis
from fracmpi.axes.grid import Grid
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.regions import Regions
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.operators.interface import Operator
from fracmpi.operators.separable.operator import SeparableOperator
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import Formula, axis_formula

_ANY_FALL = 1e-9  # of an axis function, since the shift may cancel nearly all of its value


def is_insulated(case: Case, grid: Grid, regions: Regions) -> bool:
    """Whether this is a body in time that no face or hole feeds or cools."""
    closed = all(axis.boundary in ("neumann", "periodic") for axis in grid)
    return bool(
        case.time and closed and regions.free is None and not any(f.value for f in case.face)
    )


def operator_of(
    case: Case, grid: Grid, regions: Regions, shift: float, comm: Communicator
) -> Operator:
    """The operator, with `shift` in place of the input's. Collective.

    Refuses one that is not positive definite, or whose eigenvalues are extreme.
    """
    operator = (_separable if case.is_separable else _coupled)(case, grid, regions, shift, comm)
    if not operator.lowest > 0 or operator.rounding > 0.1:
        raise InputError(
            "the operator is singular or indefinite: its least eigenvalue "
            f"{'may be as low as' if case.has_medium else 'is'} {operator.lowest:.6g}. Set "
            f'operator.shift above {shift - operator.lowest:.6g}, or make an axis "dirichlet"'
        )
    if not operator.highest < 1e75 or operator.lowest < 1e-75:
        raise InputError(
            f"the operator's eigenvalues run from {operator.lowest:.3g} to "
            f"{operator.highest:.3g}: rescale grid.domain or operator.coefficients"
        )
    return operator


def stencils_of(case: Case, grid: Grid, conductivity: float) -> list[Stencil]:
    """Each axis's stencil, with its coefficient times `conductivity`. Not collective."""

    def coefficient(mode: int, x: Array) -> Array:
        key, given = f"operator.coefficients[{mode}]", case.operator.coefficients[mode]
        if not isinstance(given, str):
            return np.full(len(x), conductivity * given)
        values = axis_formula(given, mode, key)(x)
        if values.min() <= 0:
            where = x[np.argmin(values)]
            raise InputError(f"{key} must be positive, but is {values.min():.6g} at {where:.6g}")
        return conductivity * values

    elements, axes = case.operator.discretization == "fem", enumerate(grid)
    return [Stencil.of(axis, partial(coefficient, mode), elements) for mode, axis in axes]


def _separable(
    case: Case, grid: Grid, regions: Regions, shift: float, comm: Communicator
) -> Operator:
    text = case.operator.axis_function
    formula = Formula(text or "lam", ["lam"], "operator.axis_function")

    def axis_function(lam: Array) -> Array:
        return formula.finite(lam=lam) if text else lam

    def axis(stencil: Stencil) -> KrylovAxis:
        is_rough = False
        if text and (regions.restrict or not FourierAxis.matching(stencil)):
            scan = Scan.of(formula, "lam", *stencil.eigenvalue_range)
            is_rough = scan.is_rough(case.solver.tolerance)
            is_rough |= case.is_continuous and not scan.is_gentle(case.solver.tolerance)
        if text and case.is_continuous:  # a mesh has only the least eigenvalues right
            scan = Scan.of_continuum(formula, "lam", *stencil.eigenvalue_range)
            if is_rough or scan.falls(_ANY_FALL):
                raise InputError(
                    "operator.axis_function must be smooth without a grid, with no narrow peak or "
                    "dip, and not fall as lam grows"
                )
        return KrylovAxis(stencil, [range(stencil.axis.n)], is_rough)

    with comm.failing_together():
        axes = [*map(axis, stencils_of(case, grid, case.uniform_conductivity))]
    return SeparableOperator.of(axes, axis_function, shift, comm)


def _coupled(
    case: Case, grid: Grid, regions: Regions, shift: float, comm: Communicator
) -> Operator:
    from fracmpi.assembly.links import links_of, typical_conductivity
    from fracmpi.operators.kronecker.integral import IntegralOperator
    from fracmpi.operators.kronecker.medium import Medium
    from fracmpi.operators.kronecker.operator import KroneckerOperator

    if not case.has_medium:
        stencils = stencils_of(case, grid, case.uniform_conductivity)
        return KroneckerOperator(IntegralOperator.of(stencils, regions, case.problem.alpha, shift))
    reference = comm.on_root(partial(typical_conductivity, case, grid, regions))
    with comm.failing_together():
        stencils = stencils_of(case, grid, reference)
    links = links_of(case, regions, stencils, reference, comm)
    medium = Medium.of(stencils, regions, links, shift, comm)
    return KroneckerOperator(medium.insulated() if is_insulated(case, grid, regions) else medium)
