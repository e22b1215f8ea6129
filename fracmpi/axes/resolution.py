"""How much of a function its panels fail to resolve, judged from the polynomials themselves.

The first Legendre coefficients that are left out are smaller than the last ones that are kept. A
layer that is too thin to show in those leaves a jump between two panels. Nothing is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import PanelAxis
from fracmpi.tensors.linalg import column_norms, norm, unfold
from fracmpi.tensors.tucker import Tucker

_SECOND_LAST = 0.25  # the weight of that coefficient, as symmetry may make the last one vanish


@dataclass(frozen=True, eq=False)
class PanelErrors:
    """For each axis, the relative error that each of its panels causes. They add up in squares."""

    axes: Sequence[Array]

    @property
    def size(self) -> float:
        return norm(np.concatenate(self.axes))

    def scaled(self, weight: float) -> "PanelErrors":
        return PanelErrors([weight * own for own in self.axes])

    def __add__(self, other: "PanelErrors") -> "PanelErrors":
        return PanelErrors([*map(np.add, self.axes, other.axes)])

    def __or__(self, other: "PanelErrors") -> "PanelErrors":
        """The larger of the two in each panel."""
        return PanelErrors([*map(np.maximum, self.axes, other.axes)])


def unresolved(tensor: Tucker, mode: int, axis: PanelAxis, may_jump: Array | None) -> Array:
    """For each panel along one `mode`, an estimate of the norm of the error there.

    The tensor is in coordinates, and its other factors are orthonormal. The function that it stands
    for is continuous, and zero beyond the ends, except at the edges that `may_jump`. On a grid,
    where that is None, there are no layers thinner than the points.
    """
    core = unfold(tensor.core, mode)
    signs = (column_norms((rows @ core).T) for rows in _signs(tensor.factors[mode], axis, may_jump))
    return _largest(*signs) * sizes_of_jumps(axis)


def worst_unresolved(columns: Array, axis: PanelAxis, may_jump: Array) -> Array:
    """For each panel, the largest `unresolved` of any one of the `columns`."""
    signs = (np.abs(rows).max(axis=1) for rows in _signs(columns, axis, may_jump))
    return _largest(*signs) * sizes_of_jumps(axis)


def sizes_of_jumps(axis: PanelAxis) -> Array:
    """For each panel, the norm of its last polynomial, which is 1 at its edges."""
    return np.sqrt(axis.panels.lengths / axis.spacing / (2 * axis.panels.order - 1))


def at_end(tensor: Tucker, mode: int, axis: PanelAxis, end: int) -> Tucker:
    """The values at the lower (0) or upper (1) end of one mode, which then has a length of 1."""
    row = _traces(_coefficients(tensor.factors[mode], axis))[end][-end]
    factors = (row[None] if m == mode else own for m, own in enumerate(tensor.factors))
    return Tucker(tensor.core, tuple(factors))


def _signs(columns: Array, axis: PanelAxis, may_jump: Array | None) -> tuple[Array, Array, Array]:
    """The last coefficient in each panel, the one before, and the jump at each edge."""
    coefficients = _coefficients(columns, axis)
    first, last = _traces(coefficients)
    jumps = np.vstack([first, 0 * first[:1]]) - np.vstack([0 * last[:1], last])
    if axis.boundary == "periodic":
        jumps[[0, -1]] = first[0] - last[-1]
    jumps[slice(None) if may_jump is None else may_jump] = 0
    return coefficients[:, -1], coefficients[:, -2], jumps


def _largest(last: Array, before: Array, jumps: Array) -> Array:
    return np.asarray(np.max([last, _SECOND_LAST * before, jumps[:-1], jumps[1:]], axis=0))


def _coefficients(columns: Array, axis: PanelAxis) -> Array:
    """Legendre's, with the shape (panels, degrees, columns)."""
    return axis.panels.coefficients(columns / axis.roots[:, None])


def _traces(coefficients: Array) -> tuple[Array, Array]:
    """The values at the start of each panel, and at its end."""
    return (-1.0) ** np.arange(coefficients.shape[1]) @ coefficients, coefficients.sum(axis=1)
