"""The L2 norm of a function on the grid, from its Tucker form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, cell_volume, grid_of
from fracmpi.axes.stencil import Stencil
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import multiply_modes, norm, orthonormal_basis, triangular_factor
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True)
class Measure:
    """The norm `sqrt(cell_volume * v' M v)`.

    M is the identity, or the mass matrix of finite elements on the grid `elements`.
    """

    cell_volume: float
    elements: Grid = ()

    @classmethod
    def of(cls, case: Case) -> "Measure":
        """The norm in which a problem's objective is stated."""
        grid = grid_of(case)
        return cls(cell_volume(grid), grid if case.operator.discretization == "fem" else ())

    @classmethod
    def between(cls, points: Sequence[Array]) -> "Measure":
        """From evenly spaced points alone. An axis of one point counts as 1 long."""
        return cls(math.prod(abs(x[-1] - x[0]) / (len(x) - 1) for x in points if len(x) > 1))

    def norm(self, tensor: Tucker) -> float:
        """Its error is a rounding error of the tensor's terms, even if they nearly cancel."""
        if self.elements:
            roots = [*map(_with_mass, tensor.factors, self.elements)]
        else:
            roots = [*map(triangular_factor, tensor.factors)]
        return math.sqrt(self.cell_volume) * norm(multiply_modes(tensor.core, roots))


def _with_mass(factor: Array, axis: GridAxis) -> Array:
    """A small matrix R with `|R c|^2 = (factor c)' M (factor c)` for every c."""
    basis = orthonormal_basis(factor)
    # On an orthonormal basis M has a condition number of at most 3, so this loses no digits.
    mass = basis.T @ Stencil.of(axis, np.ones_like, True).mass(basis)
    return np.linalg.cholesky(mass).T @ (basis.T @ factor)
