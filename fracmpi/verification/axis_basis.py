"""A subspace of one axis, in a basis that behaves like an uneven grid. Nothing is collective.

Between two cuts, the basis diagonalises the coordinate, so each vector has a place. A box's
indicator is then exactly a mask, and a formula is taken at those places, as in Gauss quadrature.
Where the subspace has every point, the places are the points and nothing is lost.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.linalg
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, PanelAxis
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import orthonormal_basis
from fracmpi.verification.cuts import cuts_of
from fracmpi.verification.matrices import Matrix, chained
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise
from fracmpi.verification.spectra import Spectrum, whole_spectrum


@dataclass(frozen=True, eq=False)
class AxisBasis:
    """Orthonormal vectors on an axis, each of which is zero but between two neighbouring `cuts`.

    Attributes:
        columns: The vectors, as combinations of the `polynomials`.
        places: Where each lies, as a fractional grid index. They increase.
        nodes: The grid indices at which to evaluate a function that is not smooth.
        mass: The mass matrix M in this basis, or None if it is the identity.
        ritz: The eigenpairs of the axis's operator restricted to the subspace, with `V'MV = I`.
    """

    polynomials: Piecewise
    columns: Matrix
    places: Array
    cuts: Array
    nodes: Array
    mass: Matrix | None
    ritz: Spectrum

    @classmethod
    def spanning(cls, polynomials: Piecewise, blocks: Sequence[Array], cuts: Array) -> "AxisBasis":
        """A basis of the orthonormal `blocks`: block i combines the polynomials after cut i."""
        starts, turned, places = np.searchsorted(polynomials.places, cuts), [], []
        pencil = polynomials.pencil
        for i, block in enumerate(blocks):
            values = polynomials.basis[cuts[i] : cuts[i + 1], starts[i] : starts[i + 1]] @ block
            rotation, rows = _localised(values, pencil, cuts[i])
            turned.append(block @ rotation)
            places.append(cuts[i] + rows)
        columns = scipy.linalg.block_diag(*turned)
        mass = None if polynomials.mass is None else columns.T @ (polynomials.mass @ columns)
        ritz = polynomials.ritz(columns, mass)
        nodes = np.arange(pencil.n)
        return cls(polynomials, columns, np.concatenate(places), cuts, nodes, mass, ritz)

    @classmethod
    def of_every_point(cls, case: Case, mode: int, pencil: Pencil) -> "AxisBasis":
        """The basis of all an axis's points. Its matrices are sparse, or are fast transforms."""
        units, ritz = Piecewise(pencil, range(pencil.n + 1), 1), whole_spectrum(pencil)
        mass = pencil.mass(units.basis) if pencil.elements else None
        points, cuts = np.arange(pencil.n), cuts_of(case, pencil.axis, mode)
        return cls(units, units.basis, points, cuts, points, mass, ritz)

    @property
    def pencil(self) -> Pencil:
        return self.polynomials.pencil

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def matrix(self) -> Matrix:
        """The basis's coordinates on the whole axis, as columns. It is not written out."""
        return chained(self.polynomials.basis, self.columns)

    def at(self, indices: Array) -> Matrix:
        """The basis's values at some points of the axis, as rows."""
        rows, axis = self.polynomials.basis[indices] @ self.columns, self.pencil.axis
        return rows if axis.is_uniform else rows / axis.roots[indices, None]

    def on(self, axis: GridAxis, indices: Array) -> Matrix:
        """The basis's values at some points of an `axis` that may have other panels, as rows."""
        if not isinstance(own := self.pencil.axis, PanelAxis):
            return self.at(indices)
        return own.panels.evaluated(self.at(np.arange(own.n)), axis.points[indices])

    def face_load(self, end: int) -> Array:
        """On panels, the coefficients of the pencil's `face_load` on the Ritz vectors.

        The load is huge, so it is its response to `K + shift` that is projected, and mapped back.
        """
        whole, shift = self.polynomials.spectrum, self.pencil.half_wave_eigenvalue
        layer = whole.vectors @ (self.polynomials.face_load(end) / (whole.eigenvalues + shift))
        coefficients = self.ritz.analyse(self.matrix.T @ layer)
        return np.asarray((self.ritz.eigenvalues + shift) * coefficients)

    @cached_property
    def duals(self) -> Matrix:
        """`M V`, whose transpose gives a vector's coefficients on the Ritz vectors V."""
        vectors = self.ritz.vectors
        if self.mass is None:
            return vectors
        is_dense = isinstance(vectors, np.ndarray)
        return self.mass @ vectors if is_dense else chained(self.mass, vectors)

    @cached_property
    def links(self) -> tuple[Array, Array]:
        """A matrix R with `K = R'R` in this basis, and the place of each row among the gaps.

        Each row is the flux through a link, as on a grid. A gap at a cut is a link by itself.
        """
        columns, weights = self.columns @ np.eye(self.size), np.sqrt(self.pencil.conductance)
        differences = self.pencil.differences @ self.polynomials.basis
        edges = np.unique(np.append(self.cuts, self.cuts + 1).clip(0, len(weights)))
        rows, gaps = [columns[:0]], [np.zeros(0)]
        for a, b in itertools.pairwise(edges):
            fluxes = weights[a:b, None] * (differences[a:b] @ columns)
            if (reached := fluxes.any(axis=0)).any():
                basis = orthonormal_basis(fluxes[:, reached])
                rotation, places = _localised(basis, self.pencil, a - 0.5)
                rows.append(rotation.T @ (basis.T @ fluxes))
                gaps.append(a + places)
        return np.vstack(rows), np.concatenate(gaps)


Bases = Sequence[AxisBasis]
"""A basis for each axis, and then for any time. A field is a dense array over their product."""


def sizes_of(bases: Bases) -> tuple[int, ...]:
    return tuple(basis.size for basis in bases)


def axes_of(bases: Bases) -> Grid:
    return tuple(basis.pencil.axis for basis in bases)


def constant_on(bases: Bases) -> Array:
    """The coordinates of the constant function of norm 1."""
    ones = (basis.matrix.T @ (basis.pencil.axis.roots * basis.pencil.n**-0.5) for basis in bases)
    return reduce(np.multiply.outer, ones)


def prolongations(coarse: Bases, fine: Bases) -> list[Array]:
    """For each mode, the matrix from coordinates in a subspace to those in one that holds it."""
    return [
        new.columns.T @ (new.polynomials.basis.T @ old.polynomials.basis @ old.columns)
        for old, new in zip(coarse, fine, strict=True)
    ]


def _localised(basis: Array, pencil: Pencil, first: float) -> tuple[Array, Array]:
    """The rotation of orthonormal columns that diagonalises the coordinate, and its values as rows.

    Row 0 lies at the index `first`.
    """
    rows = np.arange(len(basis), dtype=float)
    if len(basis) == basis.shape[1]:
        return basis.T, rows
    halves = np.arange(2 * len(basis) - 1) / 2
    places = halves if pencil.axis.is_uniform else pencil.at(first + halves)
    values, rotation = np.linalg.eigh(basis.T @ (places[::2, None] * basis))
    return rotation, np.interp(values, places, halves)
