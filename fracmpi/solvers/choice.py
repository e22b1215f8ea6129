"""From an input to the problem that solves it in least time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from fracmpi.arrays import Array, Function
from fracmpi.axes.grid import grid_of
from fracmpi.axes.regions import Regions
from fracmpi.errors import InputError
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.damping import dampings_of
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, Spectrum, stencils_of
from fracmpi.operators.space import GridSpace
from fracmpi.parallel.job import Job
from fracmpi.resolvents.damping import dampings_of as coupled_dampings
from fracmpi.settings.case import Case
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.equation import IteratedEquation
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS
from fracmpi.solvers.on_points import without_lift
from fracmpi.solvers.posed import Posed, S, Shifted, shifted_in_modes
from fracmpi.solvers.preconditioning import low_rank_preconditioner
from fracmpi.solvers.problem import History, Problem
from fracmpi.solvers.regional.control import RegionalControl
from fracmpi.solvers.regional.sensitivity import Sensitivity
from fracmpi.solvers.responses import amplification_of, functions_of, in_own_operator, smoothing_of
from fracmpi.states.equation import StateEquation
from fracmpi.states.spectral import SpectralEquation
from fracmpi.states.termwise import TermwiseEquation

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
    """The same for a medium, or for the integral operator. Other problems never load their code."""
    from fracmpi.resolvents.equation import ResolventEquation
    from fracmpi.solvers.coupled.problem import CoupledProblem, Images
    from fracmpi.solvers.coupled.space import PointSpace

    forward, responses = functions_of(in_own_operator(case), operator)
    if forward.smooth_above:
        raise InputError(
            f"problem.function must be smooth with a medium or holes, but is not near rho = "
            f"{forward.smooth_above:.3g}"
        )
    images = Images(regions, max_entries, case.solver.max_iterations or DEFAULT_MAX_ITERATIONS)
    diagonal = DiagonalProblem(responses)
    if not regions.restrict and not case.has_bounds:
        return CoupledProblem(diagonal.functions, diagonal.gains, images)

    def equation_on(smoothing: SpectralFunction, space: PointSpace, job: Job) -> StateEquation:
        roughness = _ROUGH_SOLVES / (1 + smoothing.gain**2 / case.problem.gamma)
        return ResolventEquation.of(smoothing, operator, space.error, roughness, job)

    linear = _with_regions(
        case, operator, regions, diagonal, equation_on, images.shifted, 1.0, max_entries
    )
    return (
        _with_bounds(linear, partial(coupled_dampings, operator=operator))
        if case.has_bounds
        else linear
    )


def bounded_problem(case: Case, operator: Operator, regions: Regions, max_entries: int) -> Problem:
    """The same for a separable operator and a bounded control, which is posed on the grid."""
    stencils = stencils_of(case, grid_of(case))

    def equation_on(smoothing: SpectralFunction, _: GridSpace, job: Job) -> StateEquation:
        equation = TermwiseEquation.of(smoothing, operator, stencils, regions.intervals, job)
        return replace(
            equation,
            roughness=_ROUGH_SOLVES / math.sqrt(1 + smoothing.gain**2 / case.problem.gamma),
        )

    diagonal = DiagonalProblem(functions_of(case.problem, operator)[1])
    linear = _with_regions(
        case, operator, regions, diagonal, equation_on, without_lift, 1.0, max_entries
    )
    return _with_bounds(linear, partial(dampings_of, operator=operator, stencils=stencils))


def _with_bounds(
    linear: RegionalControl[S], dampings: Callable[[Function], Sequence[Function]]
) -> Problem:
    """The problem that `linear` solves, with the input's bounds and sparsity."""
    from fracmpi.solvers.bounded.control import BoundedControl

    return BoundedControl.of(linear, dampings(linear.functions[0].function))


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
