"""Ritz vectors of a stencil, in a space made of functions that each live on one interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.stencil import Stencil
from fracmpi.tensors.linalg import svd, triangular_factor


@dataclass(frozen=True, eq=False)
class RitzBasis:
    """The Ritz vectors are `blockdiag(spans) @ mixing`, where `spans[i]` covers `intervals[i]`."""

    stencil: Stencil
    intervals: Sequence[range]
    spans: Sequence[Array]
    mixing: Array
    unmixing: Array
    eigenvalues: Array

    @classmethod
    def of(
        cls, stencil: Stencil, intervals: Sequence[range], spans: Sequence[Array]
    ) -> "RitzBasis":
        """Diagonalise the stencil on spans with orthonormal columns.

        The eigenvalues are squared singular values of the differenced basis, which loses half as
        many digits as projecting the stiffness matrix would.
        """
        fluxes = _differenced(stencil, intervals, spans, np.sqrt(stencil.conductance))
        root_mass = np.eye(fluxes.shape[1])
        if stencil.finite_elements:
            plain = _differenced(stencil, intervals, spans, stencil.carries_flux)
            root_mass = np.linalg.cholesky(root_mass - plain.T @ plain / 6).T
        inverse = np.linalg.inv(root_mass)
        _, roots, rotation = svd(fluxes @ inverse)
        eigenvalues, rotation = roots[::-1] ** 2, rotation[::-1]
        # The least eigenvalue can be far below this rounding, and is known without it.
        least = stencil.least_eigenvalue
        if stencil.singular or roots[-1] < math.sqrt(least) + 16 * EPSILON * roots[0]:
            eigenvalues[0] = least
        return cls(
            stencil, intervals, spans, inverse @ rotation.T, rotation @ root_mass, eigenvalues
        )

    @property
    def widths(self) -> list[int]:
        """How many split coordinates, which are the rows of `mixing`, each interval has."""
        return [span.shape[1] for span in self.spans]

    def restrict(self, values: Array) -> Array:
        weighted = self.stencil.mass(values)
        pairs = zip(self.intervals, self.spans, strict=True)
        return self.mixing.T @ np.vstack([span.T @ weighted[i.start : i.stop] for i, span in pairs])

    def lift(self, coordinates: Array) -> Array:
        rows = np.empty((coordinates.shape[1], self.stencil.axis.n))
        ends = np.cumsum([span.shape[1] for span in self.spans])
        pieces = np.split(self.mixing @ coordinates, ends[:-1])
        for interval, span, piece in zip(self.intervals, self.spans, pieces, strict=True):
            np.matmul(piece.T, span.T, out=rows[:, interval.start : interval.stop])
        return rows

    def indicator(self, chosen: Array) -> Array:
        """The matrix that zeroes a function outside the chosen intervals."""
        inside = np.repeat(chosen, [span.shape[1] for span in self.spans])
        return self.unmixing[:, inside] @ self.mixing[inside]


def _differenced(
    stencil: Stencil, intervals: Sequence[range], spans: Sequence[Array], weights: Array
) -> Array:
    """A small matrix with the Gram matrix of `diag(weights) E blockdiag(spans)`."""
    ends = np.cumsum([0] + [span.shape[1] for span in spans])
    inner, cuts = np.zeros((ends[-1], ends[-1])), np.zeros((len(spans) + 1, ends[-1]))
    for i, (interval, span) in enumerate(zip(intervals, spans, strict=True)):
        own = slice(ends[i], ends[i + 1])
        if len(span) > 1:
            faces = weights[interval.start + 1 : interval.stop, None]
            triangle = triangular_factor(faces * np.diff(span, axis=0))
            inner[own, own][: len(triangle)] = triangle
        cuts[i, own] += weights[interval.start] * span[0]
        cuts[i + 1, own] -= weights[interval.stop] * span[-1]
    if stencil.periodic:
        cuts = np.vstack([cuts[0] + cuts[-1], cuts[1:-1]])
    return np.vstack([inner, cuts])
