"""The continuous solution against which a grid is measured, solved no better than that needs."""

from functools import partial

from msgspec.structs import replace

from fracmpi.parallel.communicator import Communicator
from fracmpi.refinement.difference import distances
from fracmpi.refinement.solving import Refused, Solve
from fracmpi.results.result import Result
from fracmpi.settings.case import Case

_LOOSEST = 1e-2  # the first tolerance
_TIGHTEST, _TIGHTEST_WITH_BOUNDS = 1e-9, 1e-5  # beyond which it takes long, and mostly fails
_SHARE = 0.1  # of a grid's error, by which the continuous solution may err


def continuous_solution(
    own: Result, sizes: dict[str, float], solve: Solve, comm: Communicator
) -> tuple[Result, bool]:
    """A solution without a grid, and whether it is accurate enough to measure `own`. Collective."""
    # A control errs no less than its adjoint, unless it lies on its bounds at every point.
    sizes = {name: size for name, size in sizes.items() if size and name != "control"}
    least = max(own.error_estimate, _TIGHTEST_WITH_BOUNDS if own.case.has_bounds else _TIGHTEST)

    def needed(result: Result) -> float:
        errors = [x for x in distances(result, own, sizes).values() if x > 2 * own.error_estimate]
        return float(f"{max(_SHARE * min(errors, default=1), least):.0e}")

    best = solve(_without_grid(own.case, _LOOSEST))
    while best.error_estimate > 1.5 * (tolerance := comm.on_root(partial(needed, best))):
        try:
            tighter = solve(_without_grid(own.case, tolerance)) if best.converged else best
        except Refused:
            tighter = best
        if tighter.error_estimate >= best.error_estimate:
            return best, False
        best = tighter
    return best, True


def _without_grid(case: Case, tolerance: float) -> Case:
    """The same problem without the keys that describe a grid or its solver."""
    grid, operator = replace(case.grid, n=()), replace(case.operator, discretization="fd")
    solver = replace(case.solver, tolerance=tolerance, method="default", preconditioner_rank=None)
    return replace(case, grid=grid, operator=operator, solver=solver)
