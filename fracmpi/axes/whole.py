"""All the eigenvectors of a stencil, for an axis that shrinking would not make much shorter."""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.fourier import FourierAxis
from fracmpi.axes.interval_modes import dense_eigenpairs, refined
from fracmpi.axes.ritz import RitzBasis, anchored
from fracmpi.axes.stencil import Stencil

LONGEST_WHOLE_AXIS = 4096
_TRANSFORM_ROUNDING = 16 * EPSILON  # four times what extended precision shows
_WORTH_LOADING_SCIPY = 1500  # points, from where its tridiagonal solver repays the import


def whole_basis(stencil: Stencil, intervals: Sequence[range]) -> RitzBasis:
    """The eigenbasis. Its split coordinates are the values on the grid."""
    n = stencil.axis.n
    if transform := FourierAxis.matching(stencil):
        values = transform.eigenvalue_samples()
        order = np.argsort(values, kind="stable")
        unit = np.zeros((n, n))
        unit[np.arange(n), order] = 1
        values, vectors = values[order], transform.from_modes(unit).T
    else:
        values, vectors = refined(*_rough_eigenpairs(stencil), stencil.fluxes.times)
        values = anchored(values, stencil)
    spans = [np.eye(len(interval)) for interval in intervals]
    unmixing = stencil.mass(vectors).T
    return RitzBasis(stencil, intervals, spans, vectors, unmixing, values, transform is not None)


def rounding_error(basis: RitzBasis) -> float:
    """Of a function of the operator that is at most 1, computed in the eigenbasis.

    The first term covers what extended precision shows. The second is the energy of a vector's
    rounding errors, which matters only at contrasts above 1e10. `refined` has removed it from a
    whole axis of panels.
    """
    values, n = basis.eigenvalues, len(basis.eigenvalues)
    if basis.by_transform:
        return _TRANSFORM_ROUNDING
    if n == basis.stencil.axis.n and not basis.stencil.axis.is_uniform:
        values = np.minimum(values, 1e17 * values[1])
    condition = values[-1] / values[1] if n > 1 else 1.0  # the least is known to every digit
    return float(EPSILON * (24 + min(2 * n, 16 * math.sqrt(n))) + (4 * EPSILON) ** 2 * condition)


def _rough_eigenpairs(stencil: Stencil) -> tuple[Array, Array]:
    n = stencil.axis.n
    is_tridiagonal = stencil.axis.is_uniform and not (stencil.periodic or stencil.finite_elements)
    if n > _WORTH_LOADING_SCIPY and is_tridiagonal:
        from scipy.linalg import eigh_tridiagonal

        faces = stencil.conductance
        return eigh_tridiagonal(faces[:-1] + faces[1:], -faces[1:-1])
    stiffness = stencil.fluxes.transposed_times(stencil.fluxes.times(np.eye(n)))
    return dense_eigenpairs(stiffness, stencil.mass(np.eye(n)) if stencil.finite_elements else None)
