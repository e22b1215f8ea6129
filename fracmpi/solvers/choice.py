"""From an input to the solver that takes least time. Each is imported only if it is chosen."""

from functools import partial

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, Spectrum
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.solvers.capacity import Memory
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.problem import Problem
from fracmpi.solvers.reduction import Posing, Reduction
from fracmpi.solvers.responses import amplification_of, functions_of, offsets_of, smoothing_of


def solver_for(
    case: Case, regions: Regions, mask_gain: float, memory: Memory, comm: Communicator
) -> tuple[Spectrum, Problem, Posing]:
    """Collective. `mask_gain` bounds the norm of a region's indicator."""
    if case.time:
        from fracmpi.solvers.evolution.choice import solver_in_time

        return solver_in_time(case, regions, mask_gain, memory.largest_core, comm)
    if not case.is_separable:
        from fracmpi.solvers.coupled.choice import coupled_solver

        return coupled_solver(case, regions, memory.largest_whole_core, comm)
    if case.has_bounds:
        from fracmpi.solvers.bounded.choice import bounded_solver

        return bounded_solver(case, regions, memory.largest_core, comm)
    operator = Operator.of(case, grid_of(case), regions, comm)
    with comm.failing_together():
        if regions.restrict:
            from fracmpi.solvers.regional.choice import on_reduced_axes

            problem = on_reduced_axes(case, operator, regions, mask_gain, memory.largest_core)
        else:
            problem = _without_regions(case, operator)
    offsets = offsets_of(case, operator, problem.gains)
    return operator, problem, Reduction(operator, problem.functions, *offsets)


def _without_regions(case: Case, operator: Operator) -> Problem:
    """One step, unless the input asks for the paper's method or for a preconditioner's rank."""
    forward, responses = functions_of(case.problem, operator)
    diagonal, inverse = DiagonalProblem(responses), next(iter(responses.values())).of_target
    rank = case.solver.preconditioner_rank
    if case.solver.method == "paper":
        from fracmpi.solvers.as_printed import paper_preconditioner
        from fracmpi.solvers.equation import IteratedEquation

        preconditioner = partial(paper_preconditioner, inverse.function, rank, operator)
        return IteratedEquation(diagonal, forward, inverse, preconditioner, case.solver)
    if not rank:
        return diagonal
    from fracmpi.solvers.equation import IteratedEquation
    from fracmpi.solvers.preconditioning import low_rank_preconditioner

    if case.problem.kind == "equation":
        preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
        return IteratedEquation(diagonal, forward, inverse, preconditioner, case.solver)

    # As `(gamma + S^2) u = S target`, whose condition number does not grow with n.
    smoothing = smoothing_of(case.problem, operator)

    def hessian(rho: Array) -> Array:
        return case.problem.gamma + smoothing.function(rho) ** 2

    forward = SpectralFunction.between(hessian, operator.lowest, operator.highest)
    inverse = SpectralFunction.between(lambda x: 1 / hessian(x), operator.lowest, operator.highest)
    preconditioner = partial(low_rank_preconditioner, inverse.function, rank)
    amplification = amplification_of(smoothing, case.problem.gamma, operator, all_observed=True)
    return IteratedEquation(
        diagonal, forward, inverse, preconditioner, case.solver, smoothing, amplification
    )
