"""Ritz vectors of a stencil, in a space made of functions that each live on one interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.differences import Differences
from fracmpi.axes.framed import FramedStencil
from fracmpi.axes.stencil import Stencil

_TRUSTED_RATIO = 100.0  # of the eigenvalues that are taken from one dense decomposition


@dataclass(frozen=True, eq=False)
class RitzBasis:
    """In the frame, the Ritz vectors are `blockdiag(spans) @ mixing`; `unmixing` is its inverse.

    `spans[i]` has orthonormal columns on `intervals[i]`. Their coefficients are the "split"
    coordinates, in which a region's indicator only zeroes entries.
    """

    framed: FramedStencil
    intervals: Sequence[range]
    spans: Sequence[Array]
    mixing: Array
    unmixing: Array
    eigenvalues: Array
    by_transform: bool = False  # which is more accurate than any eigensolver

    @classmethod
    def of(
        cls, framed: FramedStencil, intervals: Sequence[range], spans: Sequence[Array]
    ) -> "RitzBasis":
        """Diagonalise the stencil on spans with orthonormal columns.

        Each interval is diagonalised alone first. That parts its stiff functions from its smooth
        ones, whose small energies would otherwise drown in the others' rounding errors.
        """
        energies, rotations = zip(
            *map(_eigenpairs, _inside(framed.fluxes, intervals, spans)), strict=True
        )
        spans = [span @ rotation for span, rotation in zip(spans, rotations, strict=True)]
        energy, cuts = np.concatenate(energies), _across(framed.fluxes, intervals, spans)
        stiffness, mass = np.diag(energy) + cuts.T @ cuts, None
        if framed.stencil.finite_elements:
            mass = _mass_matrix(framed.slopes, intervals, spans)
        roots = np.sqrt(energy)[:, None]
        values, vectors = refined(
            *dense_eigenpairs(stiffness, mass), lambda v: np.vstack([roots * v, cuts @ v])
        )
        unmixing = vectors.T if mass is None else vectors.T @ mass
        return cls(framed, intervals, spans, vectors, unmixing, anchored(values, framed.stencil))

    @property
    def widths(self) -> list[int]:
        """How many split coordinates, which are the rows of `mixing`, each interval has."""
        return [span.shape[1] for span in self.spans]

    def restrict(self, values: Array) -> Array:
        return self._products(self.framed.frame.restrict(self.framed.stencil.mass(values)))

    def lift(self, coordinates: Array) -> Array:
        return self.framed.frame.lift(self.to_frame(coordinates))

    def from_frame(self, values: Array) -> Array:
        """`restrict`, for functions that are given by their coordinates in the frame."""
        return self._products(self.framed.mass(values))

    def to_frame(self, coordinates: Array) -> Array:
        """The coordinates `(size, k)` in the frame."""
        frame = self.framed.frame
        values = np.empty((coordinates.shape[1], frame.size))
        parts = np.split(self.mixing @ coordinates, np.cumsum(self.widths)[:-1])
        for rows, span, part in zip(frame.rows_of(self.intervals), self.spans, parts, strict=True):
            np.matmul(part.T, span.T, out=values[:, rows])
        return values.T

    def _products(self, weighted: Array) -> Array:
        pairs = zip(self.framed.frame.rows_of(self.intervals), self.spans, strict=True)
        return self.mixing.T @ np.vstack([span.T @ weighted[rows] for rows, span in pairs])


def dense_eigenpairs(stiffness: Array, mass: Array | None) -> tuple[Array, Array]:
    """Rising eigenvalues, and eigenvectors that are orthonormal in `mass`, if there is one."""
    if mass is None:
        return np.linalg.eigh(stiffness)
    inverse = np.linalg.inv(np.linalg.cholesky(mass))
    values, vectors = np.linalg.eigh(inverse @ stiffness @ inverse.T)
    return values, inverse.T @ vectors


def refined(values: Array, vectors: Array, fluxes: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Overwrite rising eigenpairs of `F' F` with ones of small relative error; `fluxes` applies F.

    A dense decomposition errs by a rounding of its largest eigenvalue. So the pairs far below that
    are found again from their own fluxes, and so on downwards.
    """
    count = len(values)
    while count := int(np.sum(values[: count - 1] < values[count - 1] / _TRUSTED_RATIO)):
        own = fluxes(vectors[:, :count])
        values[:count], rotation = np.linalg.eigh(own.T @ own)
        vectors[:, :count] = vectors[:, :count] @ rotation
    return values, vectors


def anchored(values: Array, stencil: Stencil) -> Array:
    """Rising Ritz values. One within rounding of the stencil's least eigenvalue becomes that."""
    least = stencil.least_eigenvalue
    if stencil.singular or values[0] < least + (16 * EPSILON) ** 2 * values[-1]:
        values[0] = least
    return np.maximum(values, least)


def _eigenpairs(fluxes: Array) -> tuple[Array, Array]:
    return refined(*np.linalg.eigh(fluxes.T @ fluxes), lambda vectors: fluxes @ vectors)


def _stacked(spans: Sequence[Array]) -> Array:
    """The spans below one another, padded to one width, so that one product serves them all."""
    stacked = np.zeros((sum(map(len, spans)), max(span.shape[1] for span in spans)))
    for span, stop in zip(spans, np.cumsum([len(span) for span in spans]), strict=True):
        stacked[stop - len(span) : stop, : span.shape[1]] = span
    return stacked


def _inside(
    differences: Differences, intervals: Sequence[range], spans: Sequence[Array]
) -> list[Array]:
    """The differences of each span within its interval."""
    stacked = differences.times(_stacked(spans))
    pairs = zip(differences.frame.rows_of(intervals), spans, strict=True)
    return [stacked[rows.start + 1 : rows.stop, : span.shape[1]] for rows, span in pairs]


def _across(differences: Differences, intervals: Sequence[range], spans: Sequence[Array]) -> Array:
    """The differences of `blockdiag(spans)` across the cuts and the two ends."""
    first, last = differences.end_values(_stacked(spans))
    cells, ends = differences.frame.cells_at(intervals), np.cumsum([s.shape[1] for s in spans])
    jumps = np.zeros((len(cells), ends[-1]))
    for i, span in enumerate(spans):
        width = span.shape[1]
        jumps[i, ends[i] - width : ends[i]] = first[cells[i], :width]
        jumps[i + 1, ends[i] - width : ends[i]] = -last[cells[i + 1] - 1, :width]
    if differences.periodic:
        jumps[0] += jumps[-1]
    return differences.weights[cells, None] * jumps


def _mass_matrix(slopes: Differences, intervals: Sequence[range], spans: Sequence[Array]) -> Array:
    cuts, stop = _across(slopes, intervals, spans), 0
    squares = cuts.T @ cuts
    for inner in _inside(slopes, intervals, spans):
        start, stop = stop, stop + inner.shape[1]
        squares[start:stop, start:stop] += inner.T @ inner
    return np.eye(stop) - squares / 6
