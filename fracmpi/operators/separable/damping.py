"""Lowering the ranks of a load, as far as a function S of the operator lets that go unseen.

Along each axis S is at most some `W = w(A_l)`, which is small at high frequencies. So the load
needs only the leading singular vectors of W times its unfolding, which are far fewer than its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import falling_envelope, leading_directions, svd, tail_norms
from fracmpi.tensors.sliced import Rows, Sliced

_FAINTEST = 1e-12  # is added to W^2, which keeps it above its own rounding errors
_SAMPLES = 4096
_SMALL_CORE = 2**15  # entries, whose products cost less than lowering their ranks does


class Lowered(NamedTuple):
    """A load as a `core` times orthonormal `factors`, whose columns have about these `sizes` in it.

    S times the change in the load is at most `error` times the norm of S.
    """

    core: Sliced
    factors: list[Array]
    sizes: list[Array]
    error: float


def is_worth_lowering(rows: Rows) -> bool:
    """Whether a product with a core on these rows costs far more than its factorisations do."""
    return len(rows) > 2 and math.prod(map(len, rows)) > _SMALL_CORE


@dataclass(frozen=True, eq=False)
class Damping:
    """For each axis, the matrix of `W^2` on its basis, where the norm of S counts as 1."""

    squares: Sequence[Array]

    @classmethod
    def of(
        cls, function: SpectralFunction, pairs: Sequence[tuple[Array, Array]], comm: Communicator
    ) -> "Damping":
        """`pairs[l]` holds basis l as rows of coefficients of eigenvectors, and their eigenvalues.

        Collective.
        """
        lowest, highest = (sum(end(values) for _, values in pairs) for end in (np.min, np.max))
        rho = np.geomspace(lowest, highest, _SAMPLES)
        # No sample shows all that a rough function does.
        ceilings = falling_envelope(np.where(function.smooth_above, 1, function.normalised(rho)))

        def square(vectors: Array, values: Array) -> Array:
            damped = vectors * ceilings[np.searchsorted(rho[1:], values - values.min() + lowest)]
            return damped @ damped.T + _FAINTEST * np.eye(len(vectors))

        return cls(comm.share([partial(square, *pair) for pair in pairs]))

    def lowered(self, load: Sliced, allowed: float) -> Lowered:
        """The load at the least ranks for an `error` of `allowed`. Collective.

        The factors have the rows that the load stores. Each mode in turn is projected so that the
        core's norm cannot grow, and the errors add up.
        """
        comm, core = load.comm, load.scaled(1 / load.norm(), float)
        factors, sizes, error = [], [], 0.0
        for mode, (square, rows) in enumerate(zip(self.squares, load.rows, strict=True)):
            root = comm.on_root(partial(np.linalg.cholesky, square[np.ix_(rows, rows)])).T
            share = comm.broadcast((allowed - error) / (len(load.rows) - mode))
            vectors, seen = leading_directions(core.unfolding(mode), share, comm, root)
            tails = tail_norms(seen)
            kept = vectors[:, : comm.broadcast(max(int(np.argmax(tails <= share)), 1))]
            undamped = np.linalg.solve(root, kept)
            factor, own, _ = comm.on_root(partial(svd, undamped * seen[: kept.shape[1]]))
            core = core.along(mode, factor.T @ undamped @ kept.T @ root)
            factors.append(factor)
            sizes.append(own)
            error += tails[kept.shape[1]]
        return Lowered(core, factors, sizes, error)
