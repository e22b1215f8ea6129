"""Lowering the ranks of a load, as far as a function S of the operator lets that go unseen.

Along each axis S is at most some `W = w(A_l)`, which is small at high frequencies. So the load
needs only the leading singular vectors of W times its unfolding, which are far fewer than its own.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.functions import SpectralFunction
from fracmpi.tensors.linalg import falling_envelope, leading_directions, svd, tail_norms
from fracmpi.tensors.sliced import Sliced

_FAINTEST = 1e-12  # is added to W^2, which keeps it above its own rounding errors
_SAMPLES = 4096  # of the spectrum. With fewer, W would lie further above S
_SMALL_CORE = 2**15  # entries, whose products cost less than lowering their ranks does


class TruncatedLoad(NamedTuple):
    """A load as a `core` times orthonormal `factors`, whose columns have about these `sizes`.

    S times what that drops is at most `error` times the norm of S.
    """

    core: Sliced
    factors: list[Array]
    sizes: list[Array]
    error: float


def is_worth_truncating(shape: Sequence[int]) -> bool:
    """Whether a product with a core of this shape costs far more than its factorisations do."""
    return len(shape) > 2 and math.prod(shape) > _SMALL_CORE


def squared_majorants(
    function: SpectralFunction, pairs: Sequence[tuple[Array, Array]]
) -> list[Array]:
    """For each axis, the matrix of `W^2` on its basis, where S has the norm 1. Not collective.

    `pairs[l]` holds that basis as rows of coefficients of eigenvectors, and their eigenvalues.
    """
    lowest, highest = (sum(end(values) for _, values in pairs) for end in (np.min, np.max))
    rho = np.geomspace(lowest, highest, _SAMPLES)
    # No sample shows all that a rough function does.
    ceilings = falling_envelope(np.where(function.smooth_above, 1, function.normalised(rho)))
    damped = (v * ceilings[np.searchsorted(rho[1:], lam - lam.min() + lowest)] for v, lam in pairs)
    return [own @ own.T + _FAINTEST * np.eye(len(own)) for own in damped]


def truncated_load(load: Sliced, squares: Sequence[Array], allowed: float) -> TruncatedLoad:
    """A load, scaled to the norm 1, at the least ranks for an error of `allowed`. Collective.

    `squares` are the `squared_majorants`. The factors have only the rows that the load stores.
    """
    comm, core = load.comm, load.scaled(1 / load.norm(), float)
    factors, sizes, error = [], [], 0.0
    for mode, (square, rows) in enumerate(zip(squares, load.rows, strict=True)):
        root = comm.on_root(partial(np.linalg.cholesky, square[np.ix_(rows, rows)])).T
        share = comm.broadcast((allowed - error) / (len(squares) - mode))
        vectors, seen = leading_directions(core.unfolding(mode), share, comm, root)
        tails = tail_norms(seen)
        rank = comm.broadcast(max(int(np.argmax(tails <= share)), 1))
        undamped = np.linalg.solve(root, vectors[:, :rank])
        factor, own, _ = comm.on_root(partial(svd, undamped * seen[:rank]))
        # As one matrix, these two would have rounding errors as large as W's condition number.
        core = core.along(mode, vectors[:, :rank].T @ root).along(mode, factor.T @ undamped)
        factors.append(factor)
        sizes.append(own)
        error += tails[rank]
    return TruncatedLoad(core, factors, sizes, error)
