"""Multipliers of a chosen Kronecker rank, as preconditioners."""

from fracmpi.arrays import Function
from fracmpi.operators.preconditioner import low_rank_multiplier
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.solvers.truncated import LinearMap
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.products import SeparableProduct
from fracmpi.tensors.truncation import Accuracy, Truncated, truncate


def low_rank_preconditioner(
    inverse: Function, rank: int, space: ReducedSpace, job: Job
) -> LinearMap:
    """A positive definite approximation of `inverse(A)` with `rank` terms. Collective."""
    return multiplying_by(
        job.comm.on_root(lambda: low_rank_multiplier(inverse, space.spectra, rank)), job
    )


def multiplying_by(multiplier: Canonical, job: Job) -> LinearMap:
    def precondition(r: Truncated, accuracy: Accuracy) -> Truncated:
        product = SeparableProduct(multiplier, r.tensor)
        return truncate([product], accuracy, job, max(r.tensor.ranks) + 8)

    return precondition
