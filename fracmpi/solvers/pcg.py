"""Rank-truncated preconditioned conjugate gradients: Algorithm 1 of Heidel et al."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy, Truncated, add
from fracmpi.tensors.tucker import inner

LinearMap = Callable[[Truncated, Accuracy], Truncated]
"""Applies an operator and truncates the product. Collective."""


@dataclass(frozen=True)
class Thresholds:
    """How accurately each quantity is kept."""

    solution: Accuracy
    residual: Accuracy
    direction: Accuracy


def pcg_steps(
    fun: LinearMap, precond: LinearMap, x: Truncated, r: Truncated, keep: Thresholds, job: Job
) -> Iterator[tuple[Truncated, Truncated]]:
    """Yield each iterate and its updated residual, from `x` and its residual `r`. Collective.

    The updated residual drifts from the true one, so the caller decides when to stop. The steps
    end only if the operator stops looking positive. The two coefficients are written in the forms
    that stay optimal for whatever direction truncation leaves; in exact arithmetic they are the
    usual ones. Rough directions then cost no accuracy, and have low ranks.
    """

    def plus(a: Truncated, weight: float, b: Truncated, accuracy: Accuracy) -> Truncated:
        return add([a.tensor, b.tensor.scaled(weight)], accuracy, job)

    def dot(a: Truncated, b: Truncated) -> float:
        return inner(a.tensor, b.tensor, job)

    p, alpha = precond(r, keep.direction), 1.0
    while True:
        s = fun(p, Accuracy(keep.residual.relative, keep.residual.absolute / max(abs(alpha), 1)))
        curvature = dot(p, s)
        if not curvature > 0:
            return
        alpha = dot(r, p) / curvature
        x = plus(x, alpha, p, keep.solution)
        r = plus(r, -alpha, s, keep.residual)
        yield x, r
        z = precond(r, keep.direction)
        beta = -dot(z, s) / curvature
        p = plus(z, beta, p, keep.direction)
