"""One axis's basis: grown from fibres of the function, and fitted at a few of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.targets.sampling.subgrids import Sampler, Strata, fibres, graded
from fracmpi.tensors.linalg import NEGLIGIBLE, triangular_factor

_NOISE = 6 * EPSILON  # a fibre that the basis holds this well has nothing to add


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal `vectors` of shape `(n, r)`, and the sum of squares of each of their rows."""

    vectors: Array
    leverage: Array

    @classmethod
    def of(cls, vectors: Array) -> "Basis":
        return cls(vectors, np.einsum("ik,ik->i", vectors, vectors))

    @property
    def rank(self) -> int:
        return self.vectors.shape[1]

    @cached_property
    def density(self) -> Array:
        """Where to look: everywhere, where the function is known to vary, and near the faces."""
        n = len(self.vectors)
        return 0.6 / n + 0.25 * self.leverage / self.rank + 0.15 * graded(n, [0, n - 1])

    @property
    def fitting_density(self) -> Array:
        return self.density + self.leverage / self.rank

    def joined(self, more: "Basis") -> "Basis":
        return Basis(np.hstack([self.vectors, more.vectors]), self.leverage + more.leverage)

    def resolving_rows(self, random: np.random.Generator) -> Strata:
        """Enough rows that every combination of the vectors keeps about its norm on them."""
        return Strata.draw(self.fitting_density, 512 + 10 * self.rank, random)


def new_directions(
    sample: Sampler,
    basis: Basis,
    mode: int,
    suspects: Sequence[Strata],
    wanted: tuple[int, float],
    random: np.random.Generator,
) -> Basis:
    """Orthonormal vectors that `basis` lacks to hold the fibres through the points `suspects`.

    `wanted` is the most vectors to add, and the weighted norm of a remainder that may stay.
    The fibres are compared on a few rows, and only those chosen are evaluated in full.
    """
    points = np.column_stack([axis.indices for axis in suspects])
    shares = np.prod([axis.weights for m, axis in enumerate(suspects) if m != mode], axis=0)
    own = suspects[mode][np.unique(suspects[mode].indices, return_index=True)[1]]
    compared = own.joined(basis.resolving_rows(random))
    rows, weights = compared.indices, compared.weights

    short, scales = _normalised(fibres(sample, points, mode, rows) * weights)
    noise = _NOISE * np.linalg.norm(short, axis=1)
    known = np.linalg.qr(basis.vectors[rows] * weights[:, None])[0]
    for _ in range(2):
        short -= (short @ known) @ known.T
    count, negligible = wanted
    importance = scales * shares
    with np.errstate(over="ignore"):
        floors = np.maximum(noise, negligible / importance)
    chosen = _pivots(short, count, importance / importance.max(), floors)
    full = _normalised(fibres(sample, points[chosen], mode, np.arange(len(basis.vectors))))[0]
    return Basis.of(_orthonormal_remainder(full.T, basis.vectors))


def fitting_size(rank: int) -> int:
    return rank + rank // 2 + 4


def fitting_rows(basis: Basis, affordable: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Indices, and the matrix that maps a vector's values there to its least-squares coefficients.

    A fit on several stratified rows per vector is close to the orthogonal projection. Where so
    many are not `affordable`, the rows are those of largest volume.
    """
    rows = basis.resolving_rows(random)
    matrix = basis.vectors[rows.indices] * rows.weights[:, None]
    if affordable >= 3 * basis.rank:
        chosen = _pivots(matrix, basis.rank, np.ones(len(rows)), np.zeros(len(rows)))
        count = min(affordable - basis.rank, 16 * basis.rank)
        rows = Strata.draw(basis.fitting_density, count, random).joined(rows[np.array(chosen)])
    else:
        rows = rows[_largest_volume(matrix, fitting_size(basis.rank))]
    matrix = basis.vectors[rows.indices] * rows.weights[:, None]
    return rows.indices, np.linalg.pinv(matrix) * rows.weights


def _largest_volume(matrix: Array, count: int) -> Array:
    """Rows that span the others, and then one by one those that add most to their volume."""
    chosen = _pivots(matrix.copy(), matrix.shape[1], np.ones(len(matrix)), np.zeros(len(matrix)))
    whitened = matrix @ np.linalg.pinv(matrix[chosen])
    while len(chosen) < min(count, len(matrix)):
        gains = np.einsum("ik,ik->i", whitened, whitened)
        gains[chosen] = -1
        chosen.append(int(np.argmax(gains)))
        row, root = whitened[chosen[-1]], np.sqrt(1 + gains[chosen[-1]])
        whitened -= np.outer(whitened @ row, row / (root * (1 + root)))
    return np.array(chosen)


def _normalised(rows: Array) -> tuple[Array, Array]:
    """The rows, overwritten with a largest entry of 1 and nothing subnormal, and their scales."""
    sizes = np.abs(rows)
    scales = np.maximum(sizes.max(axis=1), np.finfo(float).tiny)
    rows[sizes < NEGLIGIBLE * scales[:, None]] = 0
    rows /= scales[:, None]
    return rows, scales


def _pivots(rows: Array, count: int, importance: Array, floors: Array) -> list[int]:
    """Gram-Schmidt in place, taking next the most important remainder that is above its floor."""
    chosen: list[int] = []
    while len(chosen) < count:
        lengths = np.sqrt(np.einsum("ik,ik->i", rows, rows))
        scores = np.where(lengths > floors, lengths * importance, 0)
        best = int(np.argmax(scores))
        if scores[best] == 0:
            break
        direction = rows[best] / lengths[best]
        rows -= np.outer(rows @ direction, direction)
        rows[best] = 0
        chosen.append(best)
    return chosen


def _orthonormal_remainder(columns: Array, known: Array) -> Array:
    """An orthonormal basis of what `columns` add to the orthonormal `known`."""
    columns = np.ascontiguousarray(columns)
    for _ in range(2):
        columns -= known @ (known.T @ columns)
    triangle = triangular_factor(columns)
    triangle[np.diag_indices_from(triangle)] += NEGLIGIBLE
    columns = columns @ np.linalg.inv(triangle)
    # That magnifies what rounding left of `known`. The columns are now well conditioned, so
    # their Gram matrix is accurate enough to finish with.
    columns -= known @ (known.T @ columns)
    squares, rotation = np.linalg.eigh(columns.T @ columns)
    kept = squares > 0.25
    return columns @ (rotation[:, kept] / np.sqrt(squares[kept]))
