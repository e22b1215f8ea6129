"""From an input to the problem that solves it in least time."""

from collections.abc import Callable
from functools import partial

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.errors import InputError
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, Spectrum
from fracmpi.parallel.job import Job
from fracmpi.resolvents.equation import ResolventEquation
from fracmpi.settings.case import Case
from fracmpi.solvers.coupled.problem import CoupledProblem, Images
from fracmpi.solvers.coupled.space import PointSpace
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.equation import IteratedEquation
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS
from fracmpi.solvers.posed import Posed, S, Shifted, shifted_in_modes
from fracmpi.solvers.preconditioning import low_rank_preconditioner
from fracmpi.solvers.problem import History, Problem
from fracmpi.solvers.regional.control import RegionalControl
from fracmpi.solvers.regional.sensitivity import Sensitivity
from fracmpi.solvers.responses import amplification_of, functions_of, in_own_operator, smoothing_of
from fracmpi.states.equation import StateEquation
from fracmpi.states.spectral import SpectralEquation

_ROUGH_SOLVES = 0.01  # the error of a solve that only preconditions, times the condition number


def separable_problem(
    case: Case, operator: Operator, regions: Regions, mask_gain: float, max_entries: int
) -> Problem:
    """Not collective. `mask_gain` bounds a region's indicator. A core may have `max_entries`."""
    rank = case.solver.preconditioner_rank
    forward, responses = functions_of(case.problem, operator)
    diagonal, inverse = DiagonalProblem(responses), next(iter(responses.values())).of_target
    if case.solver.method == "paper":
        from fracmpi.solvers.as_printed import paper_preconditioner

        preconditioner = partial(paper_preconditioner, inverse.function, rank, operator)
        return IteratedEquation(diagonal, forward, inverse, preconditioner, case.solver)
    if regions.restrict:
        return _with_regions(
            case,
            operator,
            regions,
            diagonal,
            SpectralEquation.of,
            lambda posed, _, job: shifted_in_modes(posed, job),
            mask_gain,
            max_entries,
        )
    if rank and case.problem.kind == "control":
        return _in_bounded_form(case, operator, diagonal, rank)
    if rank:
        preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
        return IteratedEquation(diagonal, forward, inverse, preconditioner, case.solver)
    return diagonal


def coupled_problem(
    case: Case, operator: KroneckerOperator, regions: Regions, max_entries: int
) -> Problem:
    """The same for a medium, or for the integral operator."""
    forward, responses = functions_of(in_own_operator(case), operator)
    if forward.smooth_above:
        raise InputError(
            f"problem.function must be smooth with a medium or holes, but is not near rho = "
            f"{forward.smooth_above:.3g}"
        )
    images = Images(regions, max_entries, case.solver.max_iterations or DEFAULT_MAX_ITERATIONS)
    diagonal = DiagonalProblem(responses)
    if not regions.restrict:
        return CoupledProblem(diagonal, images)

    def equation_on(smoothing: SpectralFunction, space: PointSpace, job: Job) -> StateEquation:
        roughness = _ROUGH_SOLVES / (1 + smoothing.gain**2 / case.problem.gamma)
        return ResolventEquation.of(smoothing, operator, space.error, roughness, job)

    return _with_regions(
        case, operator, regions, diagonal, equation_on, images.shifted, 1.0, max_entries
    )


def _with_regions(
    case: Case,
    operator: Spectrum,
    regions: Regions,
    diagonal: DiagonalProblem,
    equation_on: Callable[[SpectralFunction, S, Job], StateEquation],
    shifted: Callable[[Posed[S], History, Job], Shifted],
    mask_gain: float,
    max_entries: int,
) -> RegionalControl[S]:
    problem = in_own_operator(case)
    smoothing = smoothing_of(problem, operator)
    return RegionalControl(
        case,
        regions,
        partial(equation_on, smoothing),
        shifted,
        [smoothing, *diagonal.functions],
        Sensitivity.of(smoothing.gain, problem, regions, mask_gain),
        amplification_of(problem, operator, all_observed=regions.observation is None),
        max_entries,
    )


def _in_bounded_form(
    case: Case, operator: Operator, diagonal: DiagonalProblem, rank: int
) -> IteratedEquation:
    """`(gamma + S^2) u = S target`, whose condition number does not grow with n."""
    smoothing = smoothing_of(case.problem, operator)

    def hessian(rho: Array) -> Array:
        return case.problem.gamma + smoothing.function(rho) ** 2

    forward = SpectralFunction.between(hessian, operator.lowest, operator.highest)
    inverse = SpectralFunction.between(lambda x: 1 / hessian(x), operator.lowest, operator.highest)
    preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
    amplification = amplification_of(case.problem, operator, all_observed=True)
    return IteratedEquation(
        diagonal, forward, inverse, preconditioner, case.solver, smoothing, amplification
    )
