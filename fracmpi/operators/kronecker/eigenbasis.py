"""The resolvents on small bases, from the eigenpairs of the operator's matrix there.

Each of PCG's steps has a fixed cost, which on a small core is far more than its arithmetic.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.operators.kronecker.interface import ProjectedTerms
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.stacks import own_share, whole

_MOST_ENTRIES = 3000
_ONE_SOLVE = 500  # entries, whose eigenpairs take about as long as one solve by PCG


def pays_after(entries: int) -> float:
    """The number of solves by PCG that would have paid for the eigenpairs on a core."""
    return (entries / _ONE_SOLVE) ** 3 if entries <= _MOST_ENTRIES else math.inf


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Each of the `values` has a core in the stack of `vectors`, of which this is one's share."""

    values: Array
    vectors: Array
    comm: Communicator

    @classmethod
    def of(cls, terms: ProjectedTerms, free: Array, comm: Communicator) -> "Eigenpairs":
        """`free` says which entries of a whole core lie outside the holes. Collective."""
        mine = own_share(len(free), comm)
        units = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape)
        matrix = whole(terms.apply(units[:, mine]), len(free), comm)[:, free]
        values, columns = comm.on_root(lambda: np.linalg.eigh(matrix))
        units[:, free] = columns.T
        return cls(values, np.ascontiguousarray(units[:, mine]), comm)

    @property
    def rounding(self) -> float:
        """The error of an eigenvalue, which is a rounding of the largest."""
        return float(4 * EPSILON * self.values[-1])

    def modes(self, stack: Array) -> Array:
        """A row of coefficients for each core. Collective."""
        rows = stack.reshape(len(stack), self.vectors[0].size)
        return self.comm.sum(rows @ self.vectors.reshape(len(self.values), rows.shape[1]).T)

    def cores(self, modes: Array) -> Array:
        """The stack that has these coefficients."""
        return np.tensordot(modes, self.vectors, 1)

    def resolvent(self, shift: complex, modes: Array) -> Array:
        """`(H + shift)^-1` times coefficients, with real and imaginary parts as in a stack."""
        if not shift.imag:
            return modes / (self.values + shift.real)
        real, imaginary = np.split(modes, 2)
        solved = (real + 1j * imaginary) / (self.values + shift)
        return np.vstack([solved.real, solved.imag])
