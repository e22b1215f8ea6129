"""The derivative on a small basis for time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.equations.derivative import Derivative
from fracmpi.parallel.communicator import Communicator


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """Orthonormal functions of time `V = columns`, and Galerkin's `matrix = V' D V`.

    Like D, that has a positive definite symmetric part, so no basis makes it unstable.
    """

    derivative: Derivative
    columns: Array
    matrix: Array

    @classmethod
    def empty(cls, derivative: Derivative) -> "TimeBasis":
        return cls(derivative, np.empty((derivative.steps, 0)), np.empty((0, 0)))

    @property
    def transposed(self) -> "TimeBasis":
        return TimeBasis(self.derivative.transposed, self.columns, self.matrix.T)

    @cached_property
    def residuals(self) -> Array:
        """Row j is what the basis misses of D times its function j."""
        return self.derivative.times(self.columns.T) - self.matrix.T @ self.columns.T

    def on(self, columns: Array, comm: Communicator) -> "TimeBasis":
        """The derivative on `columns` that start with the present ones. Collective."""
        known, count = len(self.matrix), columns.shape[1]
        mine = comm.slice_of(range(known, count))
        fresh, matrix = np.ascontiguousarray(columns[:, mine.start : mine.stop].T), self.matrix
        right = comm.all_rows(self.derivative.times(fresh) @ columns, count - known).T
        below = comm.all_rows(self.derivative.transposed.times(fresh) @ self.columns, count - known)
        return TimeBasis(self.derivative, columns, np.hstack([np.vstack([matrix, below]), right]))
