"""The resolvents on small bases, from the eigenpairs of the operator's matrix there.

Each of PCG's steps has a fixed cost, which on a small core is far more than its arithmetic.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.kronecker.local import on_cores
from fracmpi.parallel.communicator import Communicator
from fracmpi.resolvents.galerkin import Galerkin, Solved
from fracmpi.resolvents.rational import Rational

_MOST_ENTRIES = 3000
_ONE_SOLVE = 500  # entries, whose eigenpairs take about as long as one solve by PCG


def pays_after(galerkin: Galerkin) -> float:
    """The number of solves by PCG that would have paid for the eigenpairs."""
    entries = math.prod(galerkin.bases.shape)
    return (entries / _ONE_SOLVE) ** 3 if entries <= _MOST_ENTRIES else math.inf


@dataclass(frozen=True, eq=False)
class Diagonalised:
    """The `vectors` hold the entries of a core that are `free` of holes."""

    galerkin: Galerkin
    free: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, galerkin: Galerkin) -> "Diagonalised":
        """Collective."""
        cells = galerkin.model.operator.likeness.stiffness > 0
        free = on_cores(cells, [own.owners for own in galerkin.local])

        def eigenpairs() -> tuple[Array, Array]:
            units = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape)
            return np.linalg.eigh(galerkin.projection.apply(units, Communicator())[:, free])

        return cls(galerkin, free, *galerkin.bases.comm.on_root(eigenpairs))

    @property
    def accuracy(self) -> float:
        """Each eigenvalue errs by a rounding of the largest."""
        return float(4 * EPSILON * self.values[-1] / self.galerkin.model.operator.lowest)

    def solve(self, rational: Rational, load: Array) -> Solved:
        """As `Galerkin.solve` would. Not collective."""
        modes = load[self.free] @ self.vectors / np.add.outer(rational.shifts, self.values)
        stacks = np.zeros((len(modes), 2, *load.shape))
        stacks[:, 0, self.free] = modes.real @ self.vectors.T
        stacks[:, 1, self.free] = modes.imag @ self.vectors.T
        cores = np.tensordot(rational.weights, stacks[:, 0] + 1j * stacks[:, 1], 1).real
        cores += np.multiply.outer(rational.constants, load := load * self.free)
        resolvents = {j: stacks[j, : 1 + bool(z.imag)] for j, z in enumerate(rational.shifts)}
        return Solved(rational, cores, self.galerkin.local, load, resolvents)
