"""What the solver needs from the operator `A_l` of one axis: its eigenvalues, and a small basis.

The solver only ever applies smooth functions of the operator to the data's factor matrices. All
such products lie close to a space of a few hundred vectors, however long the axis is. So the axis
is "reduced": it is replaced by that space, in a basis of Ritz vectors, where `A_l` is diagonal.

`warp` stands for the input's `operator.axis_function`, which is applied to the eigenvalues.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function

PANEL_RATIO = 16.0
MAX_DEGREE = 40
_ANGLES = np.pi * (np.arange(MAX_DEGREE + 8) + 0.5) / (MAX_DEGREE + 8)
_TO_CHEBYSHEV = np.cos(np.outer(_ANGLES, np.arange(len(_ANGLES)))) * (2 / len(_ANGLES))


@dataclass(frozen=True)
class Demands:
    """What a reduced axis must reproduce: `f(warp(A_l) + s) @ factor`, to within `accuracy`.

    Here f is any of `functions`, each at most 1, and s any sum of the other axes' eigenvalues,
    which `others` samples. Nothing is known of f's smoothness below `smooth_above`.
    If a face's value `lifts` into the box, each f times `s/(warp(A_l) + s)` is demanded too.
    An f may have components along a new first axis, and be smooth only to within `noise`.
    Long work calls `stop_if_asked` now and then, which raises if the run must stop.
    """

    functions: Sequence[Function]
    warp: Function
    others: Array
    smooth_above: float
    accuracy: float
    stop_if_asked: Callable[[], None] = lambda: None
    lifts: bool = False
    noise: float = 0.0

    def samples(self, warped: Array) -> list[Array]:
        """Each demanded function's values, with the shape `(components, others, eigenvalues)`."""
        rho = np.add.outer(self.others, warped)
        values = [function(rho).reshape(-1, *rho.shape) for function in self.functions]
        return values + [each * (self.others[:, None] / rho) for each in values if self.lifts]

    def polynomial_errors(self, lowest: float, highest: float, warped: bool) -> Array:
        """Entry p bounds the error of polynomials of degree below p in the log of the eigenvalue.

        They approximate every demanded function between two eigenvalues, `warped` or not.
        """
        nodes = lowest * (highest / lowest) ** ((1 + np.cos(_ANGLES)) / 2)
        samples = self.samples(nodes if warped else self.warp(nodes))
        chebyshev = np.vstack([np.linalg.norm(each @ _TO_CHEBYSHEV, axis=0) for each in samples])
        chebyshev[:, 0] /= 2
        chebyshev[chebyshev < np.maximum(16 * EPSILON * chebyshev[:, :1], self.noise)] = 0
        return np.cumsum(chebyshev[:, ::-1], axis=1).max(axis=0)[::-1][: MAX_DEGREE + 1]


class Basis(Protocol):
    """Ritz vectors of one axis, orthonormal in its inner product (the mass matrix over h)."""

    def restrict(self, values: Array) -> Array:
        """The coordinates `(m, k)` of the projection of grid values `(n, k)`."""

    def prolong(self, coordinates: Array) -> Array:
        """The grid values `(n, k)` that have these coordinates `(m, k)`."""


@dataclass(frozen=True, eq=False)
class ReducedAxis:
    """One axis, replaced by the `basis` of m vectors that suits one factor matrix.

    `spectrum` holds the m eigenvalues there, after `warp`. `coordinates` is the factor in that
    basis, and `error` bounds how far the basis misses the `Demands`.
    """

    basis: Basis
    spectrum: Array
    coordinates: Array
    error: float


class AxisOperator(Protocol):
    """`-d/dx a(x) d/dx`, discretised on one axis."""

    @property
    def cost(self) -> float:
        """The work of `reduce`, in a unit used only to share the axes among processes."""

    def eigenvalue_samples(self) -> Array:
        """The eigenvalues, or else the least of them and a fine cover of the others' range."""

    def reduce(self, factor: Array, weights: Array, demands: Demands) -> ReducedAxis:
        """The axis on a small basis that meets `demands` for the matrix `factor @ weights`.

        The error is measured in the Frobenius norm. Not collective.
        """
