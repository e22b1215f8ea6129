"""What to tell a user whose tolerance was not reached."""

from fracmpi.settings.case import Case
from fracmpi.tensors.truncation import Truncated

_USELESS = 0.5  # a relative error bound above this says nothing
_STATUSES = {
    "data_rank": "max_rank",
    "memory": "max_rank",
    "nodes": "max_rank",
    "mesh": "max_rank",
    "bounds": "max_rank",
    "not_rational": "not_smooth",
}


def explain(
    obstacle: str | None, error: float, case: Case, capped: dict[str, Truncated], max_rank: int
) -> tuple[str, str]:
    """The status, and a message with the reason and a remedy.

    `capped` holds the data that could not be compressed as accurately as was asked.
    """
    if obstacle is None:
        return "converged", ""
    looser = f"loosen solver.tolerance to {2 * error:.0e}" if error < 0.1 else "change the problem"
    if case.solver.method == "paper" or case.solver.preconditioner_rank:
        looser = f"remove solver.preconditioner_rank and solver.method, or {looser}"
    limit = max_rank if case.solver.max_rank else f"{max_rank}, set by the memory"
    milder = (
        "raise problem.gamma or operator.shift, or " if case.has_regions or case.has_bounds else ""
    )
    if any(region.weight != 1 for region in case.observation_region):
        milder += "bring the regions' weights closer together, or "
    walls = ", or holes wall the control off from them" if case.hole and case.has_regions else ""
    is_direct = not (case.is_separable or case.has_regions)
    method = "the solver" if is_direct else "the conjugate gradient method"
    method = "Newton's method" if case.has_bounds else method
    reasons = {
        "max_iterations": (
            f"{method} ran out of iterations. Raise solver.max_iterations, or {looser}"
        ),
        "max_rank": (
            f"a field needs a higher tensor rank than the limit ({limit}). Raise solver.max_rank, "
            f"or {looser}"
        ),
        "data_rank": f"{_not_of_low_rank(capped, max_rank)}or {looser}",
        "memory": (
            "the solver's working arrays would not fit into the memory at this accuracy. Use more "
            f"memory or more nodes, or {looser}"
        ),
        "nodes": (
            "too many grid points are needed to resolve where the control meets its bounds or "
            f"becomes zero. Use a coarser grid or a larger problem.gamma, or {looser}"
        ),
        "mesh": (
            "the continuous solution is too singular, or its data too rough, for the finest mesh "
            f"that the solver can take. Give grid.n to solve on a grid, or {looser}"
        ),
        "bounds": (
            "problem.lower or problem.upper is too rough to compress at this tolerance, or is far "
            f"larger than the control in places. Smooth it or cap it, or {looser}"
        ),
        "stagnation": f"{method} stopped making progress. To go on, {looser}",
        "rounding": (
            "rounding errors exceed the tolerance, because the problem amplifies them, or the "
            f"data cancel or nearly vanish where they are observed{walls}. To go on, {milder}"
            f"{looser}"
        ),
        "not_rational": (
            "problem.function, or the response in time, cannot be approximated well enough by a "
            f"rational function of rho. Use a smoother function, or {looser}"
        ),
        "not_smooth": (
            "a function of the operator, such as problem.function, cannot be approximated well "
            "enough by a sum of exponentials, and the grid is too large to apply it to each "
            f"eigenvalue in turn. Use a smoother function, or {looser}"
        ),
    }
    status = _STATUSES.get(obstacle, obstacle)
    shortfall = f"the error estimate is {error:.1e}, above {case.solver.tolerance:g}"
    return status, f"{shortfall}: {reasons[obstacle]}"


def _not_of_low_rank(capped: dict[str, Truncated], max_rank: int) -> str:
    if not capped:
        return ""
    name, datum = next(iter(capped.items()))
    ranks, bound = list(datum.tensor.ranks), datum.bound / (datum.norm or 1)
    outcome = (
        f"compressed to the ranks {ranks}, it acts as if its relative error were up to {bound:.1e}"
        if bound < _USELESS
        else f"compressed to the ranks {ranks}, it may lose most of its detail"
    )
    raise_rank = "raise solver.max_rank, " if max(ranks) >= max_rank else ""
    return f"the {name} is not of low rank at this tolerance: {outcome}. Smooth it, {raise_rank}"
