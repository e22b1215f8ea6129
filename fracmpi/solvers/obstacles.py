"""What to tell a user whose tolerance was not reached."""

from fracmpi.settings.case import Case
from fracmpi.tensors.truncation import Truncated


def explain(
    obstacle: str | None, error: float, case: Case, target: Truncated, max_rank: int
) -> tuple[str, str]:
    """The status, and a message with the reason and a remedy."""
    if obstacle is None:
        return "converged", ""
    looser = (
        f"loosen solver.tolerance to {2 * error:.0e}" if error < 0.1 else "loosen solver.tolerance"
    )
    chosen = case.solver.method == "paper" or case.solver.preconditioner_rank
    automatic = "remove solver.preconditioner_rank and solver.method, or " if chosen else ""
    limit = f"{max_rank}" if case.solver.max_rank else f"{max_rank}, set by the memory"
    reasons = {
        "max_iterations": f"PCG reached its limit of iterations. Raise solver.max_iterations, {automatic or 'or '}{looser}",
        "max_rank": f"a tensor reached the largest rank ({limit}). Raise solver.max_rank, or {looser}",
        "target_rank": (
            "the target is not of low rank at this tolerance: it was compressed to a relative error "
            f"of {target.bound / (target.norm or 1):.1e} at ranks {list(target.tensor.ranks)}. "
            f"Smooth the target, raise solver.max_rank, or {looser}"
        ),
        "stagnation": f"PCG stopped making progress. To go on, {automatic}{looser}",
        "rounding": (
            "rounding errors, amplified by the problem or by a target whose terms cancel, exceed "
            f"the tolerance. To go on, {automatic}{looser}"
        ),
        "not_smooth": (
            "a function of the operator has no accurate separable approximation, and the grid is "
            f"too large to apply it entry by entry. Use a smoother function, or {looser}"
        ),
    }
    status = "max_rank" if obstacle == "target_rank" else obstacle
    return (
        status,
        f"the error estimate is {error:.1e}, above {case.solver.tolerance:g}: {reasons[obstacle]}",
    )
