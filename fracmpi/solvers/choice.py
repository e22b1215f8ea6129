"""From an input to the problem that solves it in least time."""

from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.errors import InputError
from fracmpi.operators.functions import ROUGHNESS_SAMPLES, SpectralFunction, last_rough_point
from fracmpi.operators.operator import Operator
from fracmpi.settings.case import Case, ProblemSettings
from fracmpi.settings.formula import Formula
from fracmpi.solvers.control import BoundedControl
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.equation import IteratedEquation
from fracmpi.solvers.preconditioning import low_rank_preconditioner
from fracmpi.solvers.problem import Problem

_RANGE = 1e100  # of what may be squared


def choose_problem(case: Case, operator: Operator, regions: Regions, mask_gain: float) -> Problem:
    """Not collective. Refuses a function that is not positive and finite on the spectrum."""
    rank, is_control = case.solver.preconditioner_rank, case.problem.kind == "control"
    functions = _control_functions if is_control else _equation_functions
    forward, solution_operators = functions(case.problem, operator)
    diagonal, inverse = DiagonalProblem(solution_operators), next(iter(solution_operators.values()))
    if case.solver.method == "paper":
        from fracmpi.solvers.as_printed import paper_preconditioner

        preconditioner = partial(paper_preconditioner, inverse.function, rank, operator)
        return IteratedEquation(diagonal, forward, preconditioner, case.solver)
    if regions.restrict or (rank and is_control):
        return BoundedControl(case, operator, regions, diagonal, mask_gain)
    if rank:
        preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
        return IteratedEquation(diagonal, forward, preconditioner, case.solver)
    return diagonal


def _control_functions(
    problem: ProblemSettings, operator: Operator
) -> tuple[SpectralFunction, dict[str, SpectralFunction]]:
    alpha, beta, gamma = problem.alpha, problem.beta, problem.gamma
    with np.errstate(all="ignore"):
        smoothing = beta * np.array([operator.lowest, operator.highest]) ** -alpha
    if not all(1 / _RANGE < size < _RANGE for size in (*smoothing, gamma**0.5, *gamma / smoothing)):
        raise InputError(
            "problem.beta and problem.gamma are too extreme for double precision on this grid: "
            f"beta A^-alpha runs from {smoothing[1]:.3g} to {smoothing[0]:.3g}; rescale the problem"
        )

    def forward(rho: Array) -> Array:
        power = rho**alpha
        return beta / power + gamma / beta * power

    def state(rho: Array) -> Array:
        return 1 / (1 + gamma / beta**2 * rho ** (2 * alpha))

    on_spectrum = partial(
        SpectralFunction.between, lowest=operator.lowest, highest=operator.highest
    )
    control = on_spectrum(lambda rho: 1 / forward(rho))
    return on_spectrum(forward), {"control": control, "state": on_spectrum(state)}


def _equation_functions(
    problem: ProblemSettings, operator: Operator
) -> tuple[SpectralFunction, dict[str, SpectralFunction]]:
    formula = Formula(problem.function, ["rho"], "problem.function", problem.parameters)

    def forward(rho: Array) -> Array:
        return formula(rho=rho)

    rho = np.geomspace(operator.lowest, operator.highest, ROUGHNESS_SAMPLES)
    values = forward(rho)
    if len(bad := np.flatnonzero(~((values > 1e-300) & (values < 1e300)))):
        raise InputError(
            f"problem.function must be positive and finite (from 1e-300 to 1e300) on the spectrum "
            f"[{rho[0]:.6g}, {rho[-1]:.6g}], but is {values[bad[0]]:.6g} at rho = {rho[bad[0]]:.6g}"
        )
    smooth_above = last_rough_point(rho, values)
    solution = SpectralFunction(lambda rho: 1 / forward(rho), 1 / values.min(), smooth_above)
    return SpectralFunction(forward, values.max(), smooth_above), {"solution": solution}
