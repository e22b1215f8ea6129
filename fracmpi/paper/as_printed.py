"""The paper's preconditioner: a truncated SVD (2D) or Tucker approximation (3D) of `1/g`.

The paper decomposes all n^d values. Here eigenvalues that lie close together are merged into one
node, weighted by their number, which leaves the Frobenius norm and so the best factors nearly as
they are. The factors are smooth in the eigenvalue, and are interpolated between the nodes.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.methods.conversions import tucker_to_canonical
from fracmpi.methods.multigrid import multigrid_tucker
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.paper.arithmetic import LinearMap, multiplying_by
from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.tucker import Tucker

DEFAULT_RANK = 8
_BINS = {2: 1024, 3: 160}  # per axis, by dimension


def paper_preconditioner(rank: int, inverse: Function, space: ReducedSpace, job: Job) -> LinearMap:
    """`inverse(A)` cut to Tucker rank `rank`, which need not leave it positive. Collective."""
    operator = space.operator

    def build() -> tuple[Canonical, bool]:
        spectra = [operator.warp(m, a.eigenvalue_samples()) for m, a in enumerate(operator.axes)]
        return truncated_multiplier(inverse, spectra, rank, space.spectra)

    multiplier, positive = job.comm.on_root(build)
    if not positive:
        job.observer.note(
            f"the paper's preconditioner of rank {rank} is indefinite, so PCG may be slow or "
            "stall; a larger solver.preconditioner_rank helps"
        )
    return multiplying_by(multiplier, job)


def truncated_multiplier(
    function: Function, spectra: Sequence[Array], rank: int, at: Sequence[Array]
) -> tuple[Canonical, bool]:
    """Nearly the best Tucker approximation of `function(spectra[0][i] + spectra[1][j] + ...)`.

    Returns it at the eigenvalues `at`, in at most `rank^(d-1)` terms, and whether it is positive
    at the nodes. The spectra are positive. Not collective.
    """
    nodes, counts = zip(*(_merged(lam, _BINS[len(spectra)]) for lam in spectra), strict=True)
    roots = [np.sqrt(count) for count in counts]
    values = function(reduce(np.add.outer, nodes))
    weighted = multigrid_tucker(values * reduce(np.multiply.outer, roots), rank)
    factors = tuple(f / root[:, None] for f, root in zip(weighted.factors, roots, strict=True))
    positive = bool(Tucker(weighted.core, factors).full().min() > 0)

    # Only the core is converted: a QR of long factors would blur their smallest rows.
    small = tucker_to_canonical(Tucker(weighted.core, tuple(map(np.eye, weighted.ranks))))
    columns = map(np.matmul, map(_interpolated, nodes, factors, at), small.factors)
    return Canonical(small.weights, tuple(columns)), positive


def _merged(spectrum: Array, bins: int) -> tuple[Array, Array]:
    """The mean and number of the eigenvalues in each geometric bin that holds any."""
    logs = np.log(spectrum)
    width = max(np.ptp(logs) / bins, 1e-6)
    index = np.rint((logs - logs.min()) / width).astype(int)
    counts, totals = np.bincount(index), np.bincount(index, spectrum)
    return totals[counts > 0] / counts[counts > 0], counts[counts > 0]


def _interpolated(nodes: Array, factor: Array, points: Array) -> Array:
    if len(nodes) == 1:
        return np.repeat(factor, len(points), axis=0)
    from scipy.interpolate import make_interp_spline

    degree = min(5, len(nodes) - 1)
    return make_interp_spline(np.log(nodes), factor, k=degree)(np.log(points))
