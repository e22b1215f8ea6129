"""The exact distance between a stored field and one of the second solve."""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import multiply_modes, norm, orthonormal_basis, triangular_factor
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.subspace import Subspace


def distance(stored: Tucker, coefficients: Array, spaces: Sequence[Subspace]) -> float:
    """`|stored - x|`, where x has these coefficients on the Ritz vectors of `spaces`.

    The difference is split into orthogonal parts: that inside all the subspaces, and for each
    axis, that outside its subspace but inside those before it. So no large squares cancel.
    """
    insides, outsides = [], []
    for space, factor in zip(spaces, stored.factors, strict=True):
        insides.append(space.duals.T @ factor)
        rest = factor - space.ritz_vectors @ insides[-1]
        outsides.append(_shortened(rest, space.whole.pencil))
    wholes = [triangular_factor(np.vstack(pair)) for pair in zip(insides, outsides, strict=True)]
    parts = [norm(multiply_modes(stored.core, insides) - coefficients)]
    for mode, outside in enumerate(outsides):
        matrices = [*map(triangular_factor, insides[:mode]), outside, *wholes[mode + 1 :]]
        parts.append(norm(multiply_modes(stored.core, matrices)))
    return math.hypot(*parts)


def _shortened(columns: Array, pencil: Pencil) -> Array:
    """A small matrix R with `R'R = columns' M columns`."""
    if not pencil.elements:
        return triangular_factor(columns)
    basis = orthonormal_basis(columns)
    return np.linalg.cholesky(basis.T @ pencil.mass(basis)).T @ (basis.T @ columns)
