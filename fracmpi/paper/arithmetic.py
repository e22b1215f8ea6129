"""The vectors of the paper's PCG: Tucker tensors, each truncated to its own ranks."""

from collections.abc import Callable
from dataclasses import dataclass

from fracmpi.arrays import Function
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.paper.positive_multiplier import low_rank_multiplier
from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.pcg import Role
from fracmpi.tensors.products import SeparableProduct
from fracmpi.tensors.sketching import truncate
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


@dataclass(frozen=True, eq=False)
class TruncatedArithmetic:
    """An `Arithmetic`. Inner products come from the factors' Gram matrices, and one allreduce."""

    operator: LinearMap
    preconditioner: LinearMap
    keep: Thresholds
    job: Job

    def apply(self, direction: Truncated, length: float) -> Truncated:
        residual = self.keep.residual
        accuracy = Accuracy(residual.relative, residual.absolute / max(abs(length), 1))
        return self.operator(direction, accuracy)

    def precondition(self, residual: Truncated) -> Truncated:
        return self.preconditioner(residual, self.keep.direction)

    def plus(self, a: Truncated, weight: float, b: Truncated, role: Role) -> Truncated:
        return add([a.tensor, b.tensor.scaled(weight)], getattr(self.keep, role), self.job)

    def dot(self, a: Truncated, b: Truncated) -> float:
        return inner(a.tensor, b.tensor, self.job)


def multiplying_by(multiplier: Canonical, job: Job) -> LinearMap:
    """The entrywise product with a tensor, which is how a preconditioner acts in the modes."""

    def precondition(r: Truncated, accuracy: Accuracy) -> Truncated:
        product = SeparableProduct(multiplier, r.tensor)
        return truncate([product], accuracy, job, max(r.tensor.ranks) + 8)

    return precondition


def positive_preconditioner(
    rank: int, inverse: Function, space: ReducedSpace, job: Job
) -> LinearMap:
    """A positive definite approximation of `inverse(A)` with `rank` terms. Collective."""
    fitted = job.comm.on_root(lambda: low_rank_multiplier(inverse, space.spectra, rank))
    return multiplying_by(fitted, job)
