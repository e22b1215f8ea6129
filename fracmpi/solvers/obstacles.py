"""What to tell a user whose tolerance was not reached."""

from fracmpi.settings.case import Case
from fracmpi.tensors.truncation import Truncated


def explain(
    obstacle: str | None, error: float, case: Case, target: Truncated, max_rank: int
) -> tuple[str, str]:
    """The status, and a message with the reason and a remedy."""
    if obstacle is None:
        return "converged", ""
    looser = f"loosen solver.tolerance to {2 * error:.0e}" if error < 0.1 else "change the problem"
    if case.solver.method == "paper" or case.solver.preconditioner_rank:
        looser = f"remove solver.preconditioner_rank and solver.method, or {looser}"
    limit = max_rank if case.solver.max_rank else f"{max_rank}, set by the memory"
    raise_rank = "raise solver.max_rank, " if max(target.tensor.ranks) >= max_rank else ""
    milder = "raise problem.gamma or operator.shift, or " if case.has_regions else ""
    reasons = {
        "max_iterations": f"PCG ran out of iterations. Raise solver.max_iterations, or {looser}",
        "max_rank": f"a rank reached its limit ({limit}). Raise solver.max_rank, or {looser}",
        "target_rank": (
            "the target is not of low rank at this tolerance: it was compressed to a relative "
            f"error of {target.bound / (target.norm or 1):.1e} at ranks "
            f"{list(target.tensor.ranks)}. Smooth the target, {raise_rank}or {looser}"
        ),
        "stagnation": f"PCG stopped making progress. To go on, {looser}",
        "rounding": (
            "rounding errors exceed the tolerance, because the problem amplifies them, or the "
            f"target cancels or vanishes where it is observed. To go on, {milder}{looser}"
        ),
        "not_smooth": (
            "a function of the operator has no accurate separable approximation, and the grid is "
            f"too large to apply it entry by entry. Use a smoother function, or {looser}"
        ),
    }
    status = "max_rank" if obstacle == "target_rank" else obstacle
    shortfall = f"the error estimate is {error:.1e}, above {case.solver.tolerance:g}"
    return status, f"{shortfall}: {reasons[obstacle]}"
