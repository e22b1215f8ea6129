"""All the eigenpairs of one axis, by fast transforms or by a dense SVD. Nothing is collective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import ducc0
import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.tensors.linalg import left_singular, norm, svd
from fracmpi.verification.matrices import Matrix, along, chained, rows_of
from fracmpi.verification.pencil import Pencil

DENSE_POINTS = 2048  # the longest axis that is decomposed as a dense matrix, at a cubic cost

_SHORT = 512  # the longest axis on which a matrix product is quicker than a fast transform


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenpairs of `K v = lam M v`. The `vectors` are the columns of V, with `V'MV = I`."""

    eigenvalues: Array
    vectors: Matrix

    def analyse(self, loads: Array) -> Array:
        """`V' loads`. The coefficients of a vector x are those of the load `M x`."""
        return self.vectors.T @ loads

    def chosen(self, numbers: Array | slice) -> "Spectrum":
        """The eigenpairs with these numbers."""
        return Spectrum(self.eigenvalues[numbers], rows_of(self.vectors.T, numbers).T)


def has_whole_spectrum(pencil: Pencil) -> bool:
    """Whether `whole_spectrum` is affordable for this axis."""
    return pencil.n <= DENSE_POINTS or _has_fast_transform(pencil)


def whole_spectrum(pencil: Pencil) -> Spectrum:
    """Every eigenpair of an axis, in increasing order."""
    if not _has_fast_transform(pencil):
        root = np.sqrt(pencil.conductance)[:, None] * pencil.differences.toarray()
        mass = pencil.mass(np.eye(pencil.n)) if pencil.elements else None
        return decomposed(root, mass, pencil.singular)
    waves = _waves(pencil) if pencil.axis.boundary else _mirrored_waves(pencil)
    if pencil.n > _SHORT:
        return waves
    return Spectrum(waves.eigenvalues, waves.vectors @ np.eye(pencil.n))


def restricted(pencil: Pencil, root: Array, mass: Array | None) -> Spectrum:
    """The eigenpairs of a `pencil` in a basis in which it has this `root` and `mass`.

    On panels the root's rows differ by many powers of ten, and its SVD would lose the lowest modes.
    Sorted rows and pivots keep them in a triangular factor, and they lead the SVD of its inverse.
    """
    if pencil.axis.is_uniform:
        return decomposed(root, mass, pencil.singular)
    shift, size = pencil.half_wave_eigenvalue * pencil.singular, root.shape[1]
    stack = np.vstack([root, math.sqrt(shift) * np.eye(size)]) if shift else root
    order = np.argsort(-np.abs(stack).max(axis=1))
    triangle, pivots = scipy.linalg.qr(stack[order], mode="r", pivoting=True)
    vectors, inverses = left_singular(scipy.linalg.solve_triangular(triangle[:size], np.eye(size)))
    eigenvalues = np.maximum(inverses, 1 / norm(stack)) ** -2 - shift  # the least are only rounding
    eigenvalues[0] *= not pencil.singular
    return Spectrum(eigenvalues, vectors[np.argsort(pivots)])


def decomposed(root: Array, mass: Array | None = None, singular: bool = False) -> Spectrum:
    """The eigenpairs of `root' root v = lam mass v`, in increasing order. No mass means I.

    With `mass = L L'`, they come from the SVD of `root L'^-1`: small eigenvalues then have
    relative errors of `n eps`, where an eigensolver would leave `n^2 eps`. If the matrix is known
    to be `singular`, its lowest eigenvalue is set to zero.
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
    return Spectrum(values[::-1] ** 2, vectors)


def scale_modes(values: Array, axes: Sequence[Spectrum], factors: Array) -> Array:
    """`V diag(factors) V' values`, where V is the Kronecker product of the axes' eigenvectors."""
    modes = along(values, {mode: axis.vectors.T for mode, axis in enumerate(axes)})
    modes *= factors
    return along(modes, {mode: axis.vectors for mode, axis in enumerate(axes)})


def _has_fast_transform(pencil: Pencil) -> bool:
    return "robin" not in pencil.axis.ends and not np.ptp(pencil.conductance)


def _waves(pencil: Pencil) -> Spectrum:
    """Sines, cosines or both, for a constant coefficient and two ends of the same kind."""
    n, k = pencil.n, np.arange(pencil.n)
    match pencil.axis.boundary:  # each wave advances by an angle from point to point
        case "dirichlet":
            angles = np.pi * (k + 1) / (n + 1)
        case "neumann":
            angles = np.pi * k / n
        case _:
            angles = 2 * np.pi * np.minimum(k, n - k) / n
    order = np.argsort(angles, kind="stable")
    squares = 4 * np.sin(angles[order] / 2) ** 2
    masses = 1 - squares * (pencil.elements / 6)
    sorted_and_scaled = scipy.sparse.csr_array((masses**-0.5, (order, k)))
    vectors = chained(_FastTransform(pencil.axis), sorted_and_scaled)
    return Spectrum(pencil.conductance[0] * squares / masses, vectors)


def _mirrored_waves(pencil: Pencil) -> Spectrum:
    """The eigenpairs for a constant coefficient between a Dirichlet and a Neumann wall.

    Reflected in the Neumann wall, they are the even ones of a Dirichlet axis of twice the length.
    """
    n = pencil.n
    doubled = Pencil(GridAxis(2 * n), np.full(2 * n + 1, pencil.conductance[0]), pencil.elements)
    even = _waves(doubled).chosen(slice(None, None, 2))
    points = np.arange(n) if pencil.axis.ends[0] == "dirichlet" else np.arange(n)[::-1]
    return Spectrum(even.eigenvalues, math.sqrt(2) * rows_of(even.vectors, points))


class _FastTransform(LinearOperator):
    """The orthogonal matrix whose columns are an axis's sines, cosines or Hartley waves."""

    def __init__(self, axis: GridAxis) -> None:
        super().__init__(float, (axis.n, axis.n))
        self._boundary = axis.boundary

    def _matmat(self, columns: Array, cosine_type: int = 3) -> Array:
        match self._boundary:
            case "dirichlet":
                return ducc0.fft.dst(columns, 1, axes=[0], inorm=1)
            case "neumann":
                return ducc0.fft.dct(columns, cosine_type, axes=[0], inorm=1)
            case _:
                return ducc0.fft.separable_fht(columns, axes=[0], inorm=1)

    def _rmatmat(self, columns: Array) -> Array:
        return self._matmat(columns, cosine_type=2)  # the other two transforms are symmetric

    def _rmatvec(self, column: Array) -> Array:
        return self._rmatmat(column.reshape(-1, 1))
