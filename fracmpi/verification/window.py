"""A region as a mask on a dense array, and the transforms between that array and the modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import multiply_mode
from fracmpi.verification.modes import Box
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import ListedSpectrum, Spectrum
from fracmpi.verification.sums import Matrix

ALL = slice(None)

_SHORT = 512  # up to here, a matrix product is quicker than a fast transform


@dataclass(frozen=True, eq=False)
class Coordinates:
    """One axis: its eigenpairs and its mass matrix (None for I), in some orthonormal basis.

    Basis vector k lies between the same faces of the regions as the point `places[k]`, and these
    increase. So a region's indicator multiplies each coordinate by 0 or 1.
    """

    places: Array
    eigenvalues: Array
    vectors: Matrix
    mass: Matrix | None

    @classmethod
    def of_points(cls, pencil: Pencil, spectrum: Spectrum) -> "Coordinates":
        """In the basis of the axis's points, given all of its eigenpairs."""
        n = pencil.n
        if isinstance(spectrum, ListedSpectrum):
            vectors = spectrum.vectors
        else:
            vectors = spectrum.synthesise(np.eye(n)) if n <= _SHORT else _Transform(spectrum, n)
        mass = pencil.mass(scipy.sparse.eye_array(n)) if pencil.elements else None
        return cls(np.arange(n), spectrum.eigenvalues, vectors, mass)


class _Transform(LinearOperator):
    """The matrix of a spectrum's eigenvectors, which is applied without being written out."""

    def __init__(self, spectrum: Spectrum, n: int) -> None:
        super().__init__(float, (n, n))
        self._spectrum = spectrum

    def _matmat(self, columns: Array) -> Array:
        return self._spectrum.synthesise(columns)

    def _rmatmat(self, columns: Array) -> Array:
        return self._spectrum.analyse(columns)

    def _rmatvec(self, column: Array) -> Array:
        return self._rmatmat(column.reshape(-1, 1))


class Window:
    """The coordinates that a region reaches: `rows[l]` on axis l, and `mask` on their product."""

    def __init__(self, axes: Sequence[Coordinates], boxes: Sequence[Box]) -> None:
        inside = np.zeros([len(axis.places) for axis in axes], bool)
        for box in boxes:
            pairs = zip(axes, box, strict=True)
            inside[
                tuple(slice(*np.searchsorted(a.places, [s.start, s.stop])) for a, s in pairs)
            ] = 1
        self.rows = []
        for mode, axis in enumerate(axes):
            reached = np.moveaxis(inside, mode, 0).reshape(len(axis.places), -1).any(axis=1)
            # A mass matrix couples the region to its neighbours, so nothing can be left out.
            self.rows.append(np.flatnonzero(reached | (axis.mass is not None)))
        self.mask = inside[np.ix_(*self.rows)]
        self._masses = [axis.mass for axis in axes]
        self._vectors = [_rows(a.vectors, rows) for a, rows in zip(axes, self.rows, strict=True)]

    def bases(self, whole: Sequence[Matrix]) -> list[Matrix]:
        """The columns of each axis's basis that belong to the window."""
        return [_rows(basis.T, rows).T for basis, rows in zip(whole, self.rows, strict=True)]

    def mass(self, values: Array) -> Array:
        for mode, matrix in enumerate(self._masses):
            values = values if matrix is None else _along(values, matrix, mode)
        return values

    def analyse(self, load: Array, slab: slice) -> Array:
        """`V' load`, for the eigenvectors V whose number on the first axis is in `slab`."""
        for mode, vectors in enumerate(self._vectors):
            load = _along(load, _rows(vectors.T, ALL if mode else slab), mode)
        return load

    def synthesise(self, coefficients: Array, slab: slice) -> Array:
        """`V coefficients`, for the same eigenvectors."""
        for mode, vectors in reversed(list(enumerate(self._vectors))):
            coefficients = _along(coefficients, _rows(vectors.T, ALL if mode else slab).T, mode)
        return coefficients


def _rows(matrix: Matrix, rows: Array | slice) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix[rows]
    selection = scipy.sparse.eye_array(matrix.shape[0], format="csr")[rows]
    if selection.shape[0] == matrix.shape[0]:
        return matrix
    return aslinearoperator(selection) @ aslinearoperator(matrix)


def along(array: Array, matrices: Mapping[int, Matrix]) -> Array:
    """With each matrix applied along the mode that is its key, in that order."""
    for mode, matrix in matrices.items():
        array = _along(array, matrix, mode)
    return array


def _along(array: Array, matrix: Matrix, mode: int) -> Array:
    """Apply a matrix to every fibre along `mode`."""
    if isinstance(matrix, np.ndarray):
        return multiply_mode(array, matrix, mode)
    front = np.moveaxis(array, mode, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, mode)
