"""Solving with `D + rate` on a basis for time, for very many rates at once."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator

_CACHED_ENTRIES = 2**17


@dataclass(frozen=True, eq=False)
class Triangle:
    """The real Schur form `R = rotation @ matrix @ rotation.T` of `R = (D + slowest)^-1 / gain`.

    Then `(D + rate)^-1 = gain w (w + (1 - w) R)^-1 R`, with `1/w = 1 + gain (rate - slowest)`.
    This stays accurate however large D is, and although its eigenvectors may all coincide.
    """

    rotation: Array
    matrix: Array

    @classmethod
    def of(cls, derivative: Array, slowest: float, gain: float, comm: Communicator) -> "Triangle":
        """The Schur form for Galerkin's matrix of D. Collective."""
        from scipy.linalg import schur

        inverse = np.linalg.inv(derivative + slowest * np.eye(len(derivative))) / gain
        matrix, rotation = comm.on_root(partial(schur, inverse))
        return cls(rotation, matrix)

    def solve(self, weights: Array, rows: Array) -> None:
        """Overwrite each row with `w (w + (1 - w) matrix)^-1` times it, for its own weight w."""
        matrix = self.matrix.astype(rows.dtype)
        step = max(_CACHED_ENTRIES // len(self.matrix), 1024)
        for start in range(0, len(rows), step):
            own = weights[start : start + step].astype(rows.dtype)
            columns = np.multiply(rows[start : start + step].T, own, order="C")
            _substitute(matrix, own, columns)
            rows[start : start + step] = columns.T


def _substitute(matrix: Array, weights: Array, x: Array) -> None:
    """Upwards through the diagonal blocks. One of two rows has equal entries on its diagonal."""
    rest, stop = 1 - weights, len(matrix)
    while stop:
        start = stop - 2 if stop > 1 and matrix[stop - 1, stop - 2] else stop - 1
        known = matrix[start:stop, stop:] @ x[stop:]
        known *= rest
        load = np.subtract(x[start:stop], known, out=known)
        diagonal = weights + rest * matrix[start, start]
        if len(load) == 1:
            np.divide(load[0], diagonal, out=x[start])
        else:
            above, below = rest * matrix[start, start + 1], rest * matrix[start + 1, start]
            determinant = diagonal * diagonal - above * below
            np.divide(diagonal * load[0] - above * load[1], determinant, out=x[start])
            np.divide(diagonal * load[1] - below * load[0], determinant, out=x[start + 1])
        stop = start
