"""Ritz vectors of a stencil, in a space made of functions that each live on one interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.differences import Differences
from fracmpi.axes.interval_modes import IntervalModes, across, inside
from fracmpi.axes.stencil import Stencil


@dataclass(frozen=True, eq=False)
class RitzBasis:
    """The Ritz vectors are `blockdiag(spans) @ mixing`; `unmixing` is its inverse.

    `spans[i]` has orthonormal columns on `intervals[i]`. Their coefficients are the "split"
    coordinates, in which a region's indicator only zeroes entries.
    """

    stencil: Stencil
    intervals: Sequence[range]
    spans: Sequence[Array]
    mixing: Array
    unmixing: Array
    eigenvalues: Array
    by_transform: bool = False  # which is more accurate than any eigensolver

    @classmethod
    def of(
        cls,
        stencil: Stencil,
        intervals: Sequence[range],
        spans: Sequence[Array],
        accuracy: float = 0.0,
    ) -> "RitzBasis":
        """Diagonalise the stencil on spans with orthonormal columns, to `accuracy` or rounding."""
        modes, mass = IntervalModes.of(stencil.fluxes, intervals, spans), None
        if stencil.finite_elements:
            mass = _mass_matrix(stencil.slopes, intervals, modes.spans)
        values, vectors = modes.eigenpairs(mass, accuracy=accuracy)
        unmixing, values = (
            vectors.T if mass is None else vectors.T @ mass,
            anchored(values, stencil),
        )
        return cls(stencil, intervals, modes.spans, vectors, unmixing, values)

    @property
    def widths(self) -> list[int]:
        """How many split coordinates, which are the rows of `mixing`, each interval has."""
        return [span.shape[1] for span in self.spans]

    def restrict(self, values: Array) -> Array:
        weighted, pairs = self.stencil.mass(values), zip(self.intervals, self.spans, strict=True)
        return self.mixing.T @ np.vstack([span.T @ weighted[i.start : i.stop] for i, span in pairs])

    def prolong(self, coordinates: Array) -> Array:
        values = np.empty((coordinates.shape[1], self.stencil.axis.n))
        parts = np.split(self.mixing @ coordinates, np.cumsum(self.widths)[:-1])
        for rows, span, part in zip(self.intervals, self.spans, parts, strict=True):
            np.matmul(part.T, span.T, out=values[:, rows.start : rows.stop])
        return values.T


def anchored(values: Array, stencil: Stencil) -> Array:
    """Rising Ritz values. One within rounding of the stencil's least eigenvalue becomes that."""
    least = stencil.least_eigenvalue
    if stencil.singular or values[0] < least + (16 * EPSILON) ** 2 * values[-1]:
        values[0] = least
    return np.maximum(values, least)


def _mass_matrix(slopes: Differences, intervals: Sequence[range], spans: Sequence[Array]) -> Array:
    cuts, stop = across(slopes, intervals, spans), 0
    squares = cuts.T @ cuts
    for inner in inside(slopes, intervals, spans):
        start, stop = stop, stop + inner.shape[1]
        squares[start:stop, start:stop] += inner.T @ inner
    return np.eye(stop) - squares / 6
