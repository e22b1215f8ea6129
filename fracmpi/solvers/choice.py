"""From an input to the problem that solves it in least time."""

import math
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.errors import InputError
from fracmpi.operators.functions import ONE, ROUGHNESS_SAMPLES, SpectralFunction, last_rough_point
from fracmpi.operators.operator import Operator
from fracmpi.settings.case import Case, ProblemSettings
from fracmpi.settings.formula import Formula
from fracmpi.solvers.diagonal import DiagonalProblem, Response
from fracmpi.solvers.equation import IteratedEquation
from fracmpi.solvers.preconditioning import low_rank_preconditioner
from fracmpi.solvers.problem import Amplification, Problem
from fracmpi.solvers.regional.control import RegionalControl
from fracmpi.solvers.regional.sensitivity import Sensitivity
from fracmpi.states.spectral import SpectralEquation

_RANGE = 1e100  # of what may be squared


def choose_problem(
    case: Case, operator: Operator, regions: Regions, mask_gain: float, max_entries: int
) -> Problem:
    """Not collective. Refuses a function that is not positive and finite on the spectrum.

    `mask_gain` bounds the norm of a region's indicator. A dense core may have `max_entries`.
    """
    rank, is_control = case.solver.preconditioner_rank, case.problem.kind == "control"
    functions = _control_functions if is_control else _equation_functions
    forward, responses = functions(case.problem, operator)
    diagonal, inverse = DiagonalProblem(responses), next(iter(responses.values())).of_target
    if case.solver.method == "paper":
        from fracmpi.solvers.as_printed import paper_preconditioner

        preconditioner = partial(paper_preconditioner, inverse.function, rank, operator)
        return IteratedEquation(diagonal, forward, inverse, preconditioner, case.solver)
    if regions.restrict:
        return _with_regions(case, operator, regions, diagonal, mask_gain, max_entries)
    if rank and is_control:
        return _in_bounded_form(case, operator, diagonal, rank)
    if rank:
        preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
        return IteratedEquation(diagonal, forward, inverse, preconditioner, case.solver)
    return diagonal


def _with_regions(
    case: Case,
    operator: Operator,
    regions: Regions,
    diagonal: DiagonalProblem,
    mask_gain: float,
    max_entries: int,
) -> RegionalControl:
    problem, smoothing = case.problem, _smoothing(case.problem, operator)
    all_observed = regions.observation is None
    return RegionalControl(
        case,
        regions,
        partial(SpectralEquation.of, smoothing),
        [smoothing, *diagonal.functions],
        Sensitivity.of(smoothing.gain, problem, regions, mask_gain),
        _amplification(case.problem, operator, all_observed),
        max_entries,
    )


def _in_bounded_form(
    case: Case, operator: Operator, diagonal: DiagonalProblem, rank: int
) -> IteratedEquation:
    """`(gamma + S^2) u = S target`, whose condition number does not grow with n."""
    smoothing = _smoothing(case.problem, operator)

    def hessian(rho: Array) -> Array:
        return case.problem.gamma + smoothing.function(rho) ** 2

    forward = SpectralFunction.between(hessian, operator.lowest, operator.highest)
    inverse = SpectralFunction.between(lambda x: 1 / hessian(x), operator.lowest, operator.highest)
    preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
    amplification = _amplification(case.problem, operator, all_observed=True)
    return IteratedEquation(
        diagonal, forward, inverse, preconditioner, case.solver, smoothing, amplification
    )


def _smoothing(problem: ProblemSettings, operator: Operator) -> SpectralFunction:
    """`S = beta A^-alpha`."""
    return SpectralFunction(
        lambda rho: problem.beta * rho**-problem.alpha,
        problem.beta * operator.lowest**-problem.alpha,
    )


def _amplification(
    problem: ProblemSettings, operator: Operator, all_observed: bool
) -> Amplification:
    """Checkpoints name a compressed target by its accuracy, so this guess must stay as it is."""
    ends = np.array([operator.lowest, operator.highest])
    strongest, weakest = _smoothing(problem, operator).function(ends).tolist()
    least = problem.gamma + (weakest**2 if all_observed else 0)
    condition = (problem.gamma + strongest**2) / least
    return Amplification(16 * math.sqrt(condition), 16 * condition)


def _control_functions(
    problem: ProblemSettings, operator: Operator
) -> tuple[SpectralFunction, dict[str, Response]]:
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
    return on_spectrum(forward), {
        "control": Response(control, control, -1.0),
        "state": Response(on_spectrum(state), untracked(problem, operator)),
    }


def untracked(problem: ProblemSettings, operator: Operator) -> SpectralFunction:
    """The share of the target that the state does not follow, when there are no regions."""
    weight, power = problem.beta**2 / problem.gamma, -2 * problem.alpha
    return SpectralFunction.between(
        lambda rho: 1 / (1 + weight * rho**power), operator.lowest, operator.highest
    )


def _equation_functions(
    problem: ProblemSettings, operator: Operator
) -> tuple[SpectralFunction, dict[str, Response]]:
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
    return SpectralFunction(forward, values.max(), smooth_above), {
        "solution": Response(solution, ONE)
    }
