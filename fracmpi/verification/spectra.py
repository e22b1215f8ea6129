"""Exact eigenvectors V of an axis, with `V'MV = I`. Vectors are the columns of matrices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import ducc0
import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.tensors.linalg import svd
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.term_sums import Matrix

DENSE_POINTS = 2048  # of an axis that is decomposed as a dense matrix, at a cubic cost

_SHORT = 512  # up to here, a matrix product is quicker than a fast transform


class Spectrum(Protocol):
    """Eigenvalues, and products with the matrix of their eigenvectors."""

    @property
    def eigenvalues(self) -> Array: ...

    def analyse(self, loads: Array) -> Array:
        """`V' loads`. The coefficients of a vector x are those of the load `M x`."""

    def synthesise(self, coefficients: Array) -> Array:
        """`V coefficients`."""


@dataclass(frozen=True, eq=False)
class ListedSpectrum:
    """A `Spectrum` whose eigenvectors are the columns of a matrix."""

    eigenvalues: Array
    vectors: Matrix

    def analyse(self, loads: Array) -> Array:
        return self.vectors.T @ loads

    def synthesise(self, coefficients: Array) -> Array:
        return self.vectors @ coefficients


@dataclass(frozen=True, eq=False)
class WaveSpectrum:
    """Sines, cosines or both, for a constant coefficient, from the lowest frequency up."""

    pencil: Pencil

    @cached_property
    def eigenvalues(self) -> Array:
        return self.pencil.conductance[0] * self._squared_differences / self._masses

    def analyse(self, loads: Array) -> Array:
        return self._transform(loads, cosine_type=2)[self._order] / np.sqrt(self._masses)[:, None]

    def synthesise(self, coefficients: Array) -> Array:
        unsorted = np.empty_like(coefficients)
        unsorted[self._order] = coefficients / np.sqrt(self._masses)[:, None]
        return self._transform(unsorted, cosine_type=3)

    def _transform(self, columns: Array, cosine_type: int) -> Array:
        match self.pencil.axis.boundary:
            case "dirichlet":
                return ducc0.fft.dst(columns, 1, axes=[0], inorm=1)
            case "neumann":
                return ducc0.fft.dct(columns, cosine_type, axes=[0], inorm=1)
            case _:
                return ducc0.fft.separable_fht(columns, axes=[0], inorm=1)

    @cached_property
    def _angles(self) -> Array:
        """The phase advance per point of each output of the transform."""
        n, k = self.pencil.n, np.arange(self.pencil.n)
        match self.pencil.axis.boundary:
            case "dirichlet":
                return np.pi * (k + 1) / (n + 1)
            case "neumann":
                return np.pi * k / n
            case _:
                return 2 * np.pi * np.minimum(k, n - k) / n

    @cached_property
    def _order(self) -> Array | slice:
        periodic = self.pencil.axis.boundary == "periodic"
        return np.argsort(self._angles, kind="stable") if periodic else slice(None)

    @property
    def _squared_differences(self) -> Array:
        return 4 * np.sin(self._angles[self._order] / 2) ** 2

    @cached_property
    def _masses(self) -> Array:
        return 1 - self._squared_differences * (self.pencil.elements / 6)


@dataclass(frozen=True, eq=False)
class MirroredSpectrum:
    """For a constant coefficient between a Dirichlet and a Neumann wall.

    Reflected in the Neumann wall, its eigenvectors are the even ones of a Dirichlet axis that is
    twice as long.
    """

    pencil: Pencil

    @property
    def eigenvalues(self) -> Array:
        return self._doubled.eigenvalues[::2]

    def analyse(self, loads: Array) -> Array:
        loads = loads[self._from_dirichlet_wall]
        return self._doubled.analyse(np.vstack([loads, loads[::-1]]))[::2] / np.sqrt(2)

    def synthesise(self, coefficients: Array) -> Array:
        spread = np.zeros((2 * self.pencil.n, coefficients.shape[1]))
        spread[::2] = np.sqrt(2) * coefficients
        return self._doubled.synthesise(spread)[: self.pencil.n][self._from_dirichlet_wall]

    @property
    def _from_dirichlet_wall(self) -> slice:
        return slice(None, None, 1 if self.pencil.axis.ends[0] == "dirichlet" else -1)

    @cached_property
    def _doubled(self) -> WaveSpectrum:
        n = 2 * self.pencil.n
        conductance = np.full(n + 1, self.pencil.conductance[0])
        return WaveSpectrum(Pencil(GridAxis(n), conductance, self.pencil.elements))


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


def as_matrix(spectrum: Spectrum) -> Matrix:
    """The eigenvectors as columns: written out on a short axis, and else as a fast transform."""
    if isinstance(spectrum, ListedSpectrum):
        return spectrum.vectors
    n = len(spectrum.eigenvalues)
    return spectrum.synthesise(np.eye(n)) if n <= _SHORT else _Transform(spectrum, n)


def has_whole_spectrum(pencil: Pencil) -> bool:
    """Whether all the eigenpairs of an axis can be had at once."""
    return pencil.n <= DENSE_POINTS or _has_fast_transform(pencil)


def whole_spectrum(pencil: Pencil) -> Spectrum:
    """Every eigenpair, in increasing order."""
    if _has_fast_transform(pencil):
        return WaveSpectrum(pencil) if pencil.axis.boundary else MirroredSpectrum(pencil)
    root = np.sqrt(pencil.conductance)[:, None] * pencil.differences.toarray()
    mass = pencil.mass(np.eye(pencil.n)) if pencil.elements else None
    return decomposed(root, mass, pencil.singular)


def decomposed(root: Array, mass: Array | None, singular: bool) -> ListedSpectrum:
    """The eigenpairs of `root' root v = lam mass v`, in increasing order. No mass means I.

    With `mass = L L'`, they come from the SVD of `root L'^-1`: small eigenvalues then have
    relative errors of `n eps`, where an eigensolver would leave `n^2 eps`.
    """
    if mass is not None:
        lower = np.linalg.cholesky(mass)
        root = scipy.linalg.solve_triangular(lower, root.T, lower=True).T
    _, values, rows = svd(root)
    if singular:
        values[-1] = 0.0
    vectors = np.ascontiguousarray(rows[::-1].T)
    if mass is not None:
        vectors = scipy.linalg.solve_triangular(lower.T, vectors)
    return ListedSpectrum(values[::-1] ** 2, vectors)


def _has_fast_transform(pencil: Pencil) -> bool:
    return "robin" not in pencil.axis.ends and not np.ptp(pencil.conductance)
