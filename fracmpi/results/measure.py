"""The L2 norm and the integral of a field, from its factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import mul

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, cell_volume
from fracmpi.axes.panels import Panels
from fracmpi.axes.stencil import Stencil
from fracmpi.results.sums import sum_of_squares, sum_of_values
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.tensors.linalg import multiply_modes, norm, orthonormal_basis, triangular_factor
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form, with_factors
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True)
class Measure:
    """The norm `sqrt(step * cell_volume * v' M v)`, with the `step` of time if there is one.

    M is the identity, or the mass matrix of finite elements on the grid `elements`. Without a
    grid it holds the Gauss weights of the `panels`, and the `cell_volume` is 1.
    """

    cell_volume: float
    elements: Grid = ()
    step: float = 1.0
    panels: tuple[Panels, ...] = ()

    @classmethod
    def of(cls, case: Case, panels: tuple[Panels, ...] = ()) -> "Measure":
        """The norm in which a problem's objective is stated."""
        grid = grid_of(case, panels)
        elements = grid if case.operator.discretization == "fem" else ()
        step = case.time.end / case.time.steps if case.time else 1
        return cls(1.0 if panels else cell_volume(grid), elements, step, panels)

    @classmethod
    def between(cls, points: Sequence[Array]) -> "Measure":
        """From evenly spaced points alone. An axis of one point counts as 1 long."""
        return cls(math.prod(abs(x[-1] - x[0]) / (len(x) - 1) for x in points if len(x) > 1))

    def in_space(self) -> "Measure":
        """The measure of a snapshot, which has no time."""
        return replace(self, step=1.0)

    def weighted(self, tensor: Tucker, power: float) -> Tucker:
        """The tensor times a `power` of any panels' weights. With 1/2, its norm is Euclidean."""
        return with_factors(
            tensor, [partial(mul, own.weights[:, None] ** power) for own in self.panels]
        )

    def norm(self, tensor: Form) -> float:
        """Its error is a rounding error of the tensor's terms, even if they nearly cancel."""
        scale = math.sqrt(self.step * self.cell_volume)
        if isinstance(tensor, Projected):
            return scale * math.sqrt(sum_of_squares(tensor, self.panels))
        tensor = self.weighted(tensor, 0.5)
        roots = [*map(_with_mass, tensor.factors, self.elements)]
        roots += map(triangular_factor, tensor.factors[len(roots) :])
        return scale * norm(multiply_modes(tensor.core, roots))

    def integral(self, tensor: Form) -> float:
        """It needs no mass matrix, since each element's hat function has the integral of a cell."""
        scale = self.step * self.cell_volume
        if isinstance(tensor, Projected):
            return scale * sum_of_values(tensor, self.panels)
        sums = [factor.sum(axis=0, keepdims=True) for factor in self.weighted(tensor, 1).factors]
        return scale * float(multiply_modes(tensor.core, sums).item())


def _with_mass(factor: Array, axis: GridAxis) -> Array:
    """A small matrix R with `|R c|^2 = (factor c)' M (factor c)` for every c."""
    basis = orthonormal_basis(factor)
    # On an orthonormal basis M has a condition number of at most 3, so this loses no digits.
    mass = basis.T @ Stencil.of(axis, np.ones_like, True).mass(basis)
    return np.linalg.cholesky(mass).T @ (basis.T @ factor)
