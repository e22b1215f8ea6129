"""From an input with a medium, or with the integral operator, to its solver."""

from fracmpi.axes.regions import Regions
from fracmpi.errors import InputError
from fracmpi.kronecker.integral import IntegralOperator
from fracmpi.kronecker.medium import Medium
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Spectrum
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.resolvents.damping import dampings_of
from fracmpi.resolvents.equation import ResolventEquation
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.solvers.coupled.problem import CoupledProblem, Images
from fracmpi.solvers.coupled.space import OnPoints, PointSpace
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS
from fracmpi.solvers.problem import Problem
from fracmpi.solvers.reduction import Posing
from fracmpi.solvers.responses import functions_of, in_own_operator, inverse_power, offsets_of
from fracmpi.states.equation import StateEquation

_ROUGH_SOLVES = 0.01  # the error of a solve that only preconditions, times the condition number


def coupled_solver(
    case: Case, regions: Regions, max_entries: int, comm: Communicator
) -> tuple[KroneckerOperator, Problem, Posing]:
    """Collective. A core may have `max_entries`."""
    grid = grid_of(case)
    operator = (
        Medium.of(case, grid, regions, comm)
        if case.has_medium
        else IntegralOperator.of(case, grid, regions)
    )
    with comm.failing_together():
        problem = _problem(case, operator, regions, max_entries)
    return operator, problem, OnPoints(operator, *offsets_of(case, operator, problem.gains))


def without_control(
    case: Case, operator: Spectrum, regions: Regions, zero: frozenset[str], max_entries: int
) -> Problem | None:
    """The problem whose fields `zero` vanish, or None if bounds forbid that. Not collective."""
    from fracmpi.solvers.bounded.limits import Limits
    from fracmpi.solvers.coupled.uncontrolled import Uncontrolled

    limits = Limits.of(case, regions.without_holes()) if case.has_bounds else None
    if limits and not limits.allow_zero():
        return None
    images = _images(case, regions, max_entries)
    return Uncontrolled(inverse_power(case, operator), zero, images, limits)


def _images(case: Case, regions: Regions, max_entries: int) -> Images:
    return Images(regions, max_entries, case.solver.max_iterations or DEFAULT_MAX_ITERATIONS)


def _problem(
    case: Case, operator: KroneckerOperator, regions: Regions, max_entries: int
) -> Problem:
    forward, responses = functions_of(in_own_operator(case), operator)
    if forward.smooth_above:
        raise InputError(
            f"problem.function must be smooth with a medium or holes, but is not near rho = "
            f"{forward.smooth_above:.3g}"
        )
    images = _images(case, regions, max_entries)
    if not regions.restrict and not case.has_bounds:
        diagonal = DiagonalProblem(responses)
        return CoupledProblem(diagonal.functions, diagonal.gains, images)
    from fracmpi.solvers.bounded.control import BoundedControl
    from fracmpi.solvers.regional.choice import optimiser

    def equation_on(smoothing: SpectralFunction, space: PointSpace, job: Job) -> StateEquation:
        roughness = _ROUGH_SOLVES / (1 + smoothing.gain**2 / case.problem.gamma)
        return ResolventEquation.of(smoothing, operator, space.error, roughness, job)

    linear = optimiser(case, operator, regions, equation_on, images.shifted, 1.0, max_entries)
    if not case.has_bounds:
        return linear
    return BoundedControl.of(linear, dampings_of(linear.functions[0].function, operator))
