"""A stencil on functions that each live on one interval: a diagonal, plus the cuts between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.differences import Differences
from fracmpi.axes.regions import cuts_of
from fracmpi.tensors.linalg import outside

_TRUSTED_RATIOS = 1e2, 1e6  # of the eigenvalues that are taken from one dense decomposition
_ROUNDINGS = 10.0  # times that ratio: what a function of the operator may lose
_STIFF = 1e14  # times an eigenvalue, from where the energy of rounding errors would show in it


@dataclass(frozen=True, eq=False)
class IntervalModes:
    """On the columns of `spans`, the stiffness matrix is `diag(energies) + jumps' jumps`.

    They are the given spans times `rotations`, which diagonalise each interval alone. That parts
    its stiff functions from its smooth ones, whose small energies would otherwise drown in the
    others' rounding errors. `jumps` has a row for each cut and for both ends.
    """

    spans: Sequence[Array]
    rotations: Sequence[Array]
    energies: Array
    jumps: Array

    @classmethod
    def of(
        cls, fluxes: Differences, intervals: Sequence[range], spans: Sequence[Array]
    ) -> "IntervalModes":
        """For spans with orthonormal columns."""
        energies, rotations = zip(*map(_eigenpairs, inside(fluxes, intervals, spans)), strict=True)
        spans = [span @ rotation for span, rotation in zip(spans, rotations, strict=True)]
        return cls(spans, rotations, np.concatenate(energies), across(fluxes, intervals, spans))

    def eigenpairs(
        self, mass: Array | None = None, chosen: Array | slice = slice(None), accuracy: float = 0.0
    ) -> tuple[Array, Array]:
        """Of the whole stiffness matrix, or of its `chosen` rows and columns; see `refined`."""
        energies, jumps = self.energies[chosen], self.jumps[:, chosen]
        roots = np.sqrt(energies)[:, None]
        rough = dense_eigenpairs(np.diag(energies) + jumps.T @ jumps, mass)
        return refined(
            *rough, lambda vectors: np.vstack([roots * vectors, jumps @ vectors]), accuracy
        )


def dense_eigenpairs(stiffness: Array, mass: Array | None) -> tuple[Array, Array]:
    """Rising eigenvalues, and eigenvectors that are orthonormal in `mass`, if there is one."""
    if mass is None:
        return np.linalg.eigh(stiffness)
    inverse = np.linalg.inv(np.linalg.cholesky(mass))
    values, vectors = np.linalg.eigh(inverse @ stiffness @ inverse.T)
    return values, inverse.T @ vectors


def refined(
    values: Array, vectors: Array, fluxes: Callable[[Array], Array], accuracy: float = 0.0
) -> tuple[Array, Array]:
    """Overwrite rising eigenpairs of `F' F` with ones of small relative error; `fluxes` applies F.

    A dense decomposition errs by a rounding of its largest eigenvalue. So the pairs far below that
    are found again from their own fluxes, and so on downwards. A vector's rounding errors have
    fluxes too, which lie along those of the stiffest pairs, and are taken out. Fewer steps
    suffice if a function of the operator may err by an `accuracy`.
    """
    count, stiff = len(values), list[Array]()
    ratio = np.clip(accuracy / (_ROUNDINGS * EPSILON), *_TRUSTED_RATIOS)
    while count := int(np.sum(values[: count - 1] < values[count - 1] / ratio)):
        faint, known = fluxes(vectors[:, :count]), len(values) - sum(own.shape[1] for own in stiff)
        if (start := count + np.sum(values[count:] < _STIFF * values[count])) < known:
            stiff.append(fluxes(vectors[:, start:known]) / np.sqrt(values[start:known]))
        for own in stiff:
            faint = outside(own, faint)
        values[:count], rotation = np.linalg.eigh(faint.T @ faint)
        vectors[:, :count] = vectors[:, :count] @ rotation
    return values, vectors


def _eigenpairs(fluxes: Array) -> tuple[Array, Array]:
    return refined(*np.linalg.eigh(fluxes.T @ fluxes), lambda vectors: fluxes @ vectors)


def stacked(spans: Sequence[Array]) -> Array:
    """The spans below one another, padded to one width, so that one product serves them all."""
    matrix = np.zeros((sum(map(len, spans)), max(span.shape[1] for span in spans)))
    for span, stop in zip(spans, np.cumsum([len(span) for span in spans]), strict=True):
        matrix[stop - len(span) : stop, : span.shape[1]] = span
    return matrix


def inside(
    differences: Differences, intervals: Sequence[range], spans: Sequence[Array]
) -> list[Array]:
    """The differences of each span within its interval."""
    found = differences.times(stacked(spans))
    pairs = zip(intervals, spans, strict=True)
    return [found[rows.start + 1 : rows.stop, : span.shape[1]] for rows, span in pairs]


def across(differences: Differences, intervals: Sequence[range], spans: Sequence[Array]) -> Array:
    """The differences of `blockdiag(spans)` across the cuts and the two ends."""
    first, last = differences.end_values(stacked(spans))
    panels = np.searchsorted(differences.layout.offsets, cuts_of(intervals))
    ends = np.cumsum([span.shape[1] for span in spans])
    jumps = np.zeros((len(panels), ends[-1]))
    for i, span in enumerate(spans):
        width = span.shape[1]
        jumps[i, ends[i] - width : ends[i]] = first[panels[i], :width]
        jumps[i + 1, ends[i] - width : ends[i]] = -last[panels[i + 1] - 1, :width]
    if differences.periodic:
        jumps[0] += jumps[-1]
    return differences.weights[panels, None] * jumps
