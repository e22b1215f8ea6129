"""The axes on which bases grow: reduced ones, or the grid's own points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import constants_on
from fracmpi.axes.ritz import RitzBasis
from fracmpi.axes.stencil import Stencil
from fracmpi.tensors.linalg import leading_directions, left_singular, norm

# Closer scales and more directions save cycles, but widen the bases.
_SCALE_RATIO, _SPLIT_DIRECTIONS = 4.0, 3


class SplitAxis(Protocol):
    """An axis that is cut into intervals. Each of its split coordinates belongs to one of them."""

    @property
    def widths(self) -> Sequence[int]:
        """How many coordinates each interval has."""

    @property
    def elements(self) -> bool:
        """Whether there is a mass matrix, which also joins neighbouring intervals."""

    def split(self, vectors: Array) -> Array:
        """The split coordinates of vectors of the problem's space."""

    def joined(self, columns: Array) -> Array:
        """The vectors of the problem's space that have these split coordinates."""

    def smoothest(self) -> list[Array]:
        """One column for each interval, of norm 1, with which a basis starts."""

    def by_scale(self, directions: Array) -> Array:
        """The directions, with any others that help where those alone have done too little."""


@dataclass(frozen=True, eq=False)
class RitzAxis:
    """The problem's space is that of the Ritz vectors of `basis`."""

    basis: RitzBasis

    @property
    def widths(self) -> Sequence[int]:
        return self.basis.widths

    @property
    def elements(self) -> bool:
        return self.basis.stencil.finite_elements

    def split(self, vectors: Array) -> Array:
        return self.basis.mixing @ vectors

    def joined(self, columns: Array) -> Array:
        return self.basis.unmixing @ columns

    def smoothest(self) -> list[Array]:
        """Each interval's part of the smoothest mode, or of the nearest to it."""
        weighted = self.basis.mixing / np.arange(1, len(self.basis.mixing) + 1) ** 2
        blocks = np.split(weighted, np.cumsum(self.widths)[:-1])
        return [leading_directions(block, norm(block))[0][:, :1] for block in blocks]

    def by_scale(self, directions: Array) -> Array:
        """The directions, and parts of them that each cover one scale of the axis's spectrum.

        A field with few independent fibres shows few directions, but Galerkin's method needs a
        basis that holds its response at every scale.
        """
        values = self.basis.eigenvalues
        if not values.any():
            return directions
        spectrum = values[values > 0][0], values[-1]
        return split_by_scale(lambda shift, rows: rows / (shift + values), spectrum, directions)


@dataclass(frozen=True, eq=False)
class PointAxis:
    """The problem's space is the grid, whose coordinates are split already.

    Those of the constant 1 are the `roots`, if they are not all 1.
    """

    widths: Sequence[int]
    roots: Array | None = field(default=None, kw_only=True)
    elements = False

    def split(self, vectors: Array) -> Array:
        return vectors

    def joined(self, columns: Array) -> Array:
        return columns

    def smoothest(self) -> list[Array]:
        roots = np.ones(sum(self.widths)) if self.roots is None else self.roots
        return constants_on(self.widths, roots)

    def by_scale(self, directions: Array) -> Array:
        return directions


@dataclass(frozen=True, eq=False)
class StencilAxis(PointAxis):
    """The grid's points, on which the axis has an operator of its own."""

    stencil: Stencil

    def by_scale(self, directions: Array) -> Array:
        """The directions, and their parts at each scale of the spectrum, by tridiagonal solves."""
        stencil = self.stencil
        return split_by_scale(
            lambda shift, rows: stencil.shifted(-shift).solve(rows),
            stencil.eigenvalue_range,
            directions,
        )


def split_by_scale(
    solve: Callable[[float, Array], Array], spectrum: tuple[float, float], directions: Array
) -> Array:
    """The directions, and parts of the leading ones that each cover one scale of a `spectrum`.

    `solve(shift, rows)` applies the inverse of the operator plus the shift.
    """
    if not directions.size:
        return directions
    (least, greatest), (vectors, sizes) = spectrum, left_singular(directions)
    leading = (vectors * sizes)[:, :_SPLIT_DIRECTIONS].T.copy()
    edges = least * _SCALE_RATIO ** np.arange(math.log(greatest / least, _SCALE_RATIO) + 1)
    below = [shift * solve(shift, leading) for shift in edges]
    parts = np.diff([0 * leading, *below, leading], axis=0)
    return np.hstack([directions, parts.reshape(-1, len(directions)).T])
