"""One axis's basis U for a rough datum, chosen so that `(I - U U') fibres` is small in a weight G.

The datum's own fibres are the best vectors where it is smooth. Where it is rough, those that G has
smoothed are better, since whatever else is missed will be damped. Both kinds compete for a place.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.rough.smoothing import Weight
from fracmpi.tensors.linalg import NEGLIGIBLE, norm, orthonormal_basis

BATCH = 16  # columns of a sketch that come from the same lines of the grid
HELD_BACK = 6 * BATCH  # columns, which only measure what the basis misses
_STANDARD_ERRORS, _SAFETY = 4.0, 1.05  # on that measurement, which is random
_FEWEST = 8  # vectors that are added at a time
_RESOLVED = 1e-5  # of the residual: Gram matrices and updates are accurate down to here


@dataclass(frozen=True, eq=False)
class Range:
    """Orthonormal `vectors`, and the norm of what they miss: `smoothed`, and `plain`."""

    vectors: Array
    smoothed: float = math.inf
    plain: float = math.inf


def extended(vectors: Array, sketch: Array, weight: Weight, allowed: float, most: int) -> Range:
    """With more vectors, until they miss no more than `allowed` or number `most`. Not collective.

    Each column of `sketch` is a random sum of the fibres, with their covariance. It is overwritten.
    """
    scale = norm(sketch) / math.sqrt(sketch.shape[1]) or 1.0
    sketch /= scale
    residual = _Residual(sketch, vectors, weight)
    while (room := most - residual.vectors.shape[1]) and (
        residual.error > allowed / scale or not residual.vectors.size
    ):
        count = min(max(residual.vectors.shape[1] // 4, _FEWEST), room)
        residual.take(residual.best_block(count, allowed / scale))
    held = residual.missed[:, :HELD_BACK]
    plain = _cautious(np.einsum("ik,ik->k", held, held))
    return Range(residual.vectors, scale * residual.error, scale * plain)


@dataclass(frozen=True, eq=False)
class _Block:
    """New `vectors`, and G times them. The first k + 1 of them leave `errors[k]`."""

    vectors: Array
    weighted: Array
    errors: Array


class _Residual:
    """What `vectors` have `missed` of a sketch, and G times that."""

    def __init__(self, sketch: Array, vectors: Array, weight: Weight) -> None:
        self.missed, self.vectors, self.weight = sketch, vectors, weight
        self._refresh()

    @property
    def error(self) -> float:
        return _cautious(self._squares)

    def best_block(self, count: int, allowed: float) -> _Block:
        """Up to `count` vectors of the better kind, and no more than meet `allowed`."""
        missed, weighted = self.missed[:, HELD_BACK:], self.weighted[:, HELD_BACK:]
        squares, mixes = np.linalg.eigh(missed.T @ weighted)
        count = min(count, max(int(np.sum(squares > _RESOLVED**2 * squares[-1])), 1))
        mixes = mixes[:, ::-1][:, :count].copy()
        blocks = [self._block(kind @ mixes, allowed) for kind in (missed, weighted)]
        return min(blocks, key=lambda block: (len(block.errors), block.errors[-1]))

    def take(self, block: _Block) -> None:
        self.vectors = np.hstack([self.vectors, block.vectors])
        parts = block.vectors.T @ self.missed
        self.missed -= block.vectors @ parts
        self.weighted -= block.weighted @ parts
        if norm(self.missed) < _RESOLVED * self._size_when_fresh:
            self._refresh()

    @property
    def _squares(self) -> Array:
        return np.einsum("ik,ik->k", self.missed[:, :HELD_BACK], self.weighted[:, :HELD_BACK])

    def _refresh(self) -> None:
        self.missed -= self.vectors @ (self.vectors.T @ self.missed)
        self.weighted, self._size_when_fresh = self.weight(self.missed), norm(self.missed)

    def _block(self, columns: Array, allowed: float) -> _Block:
        vectors = _orthonormal_to(self.vectors, columns)
        weighted = self.weight(vectors)
        parts, gram = vectors.T @ self.missed[:, :HELD_BACK], vectors.T @ weighted
        coupling = (2 * np.tril(gram, -1) + np.diag(np.diag(gram))) @ parts
        changes = parts * (coupling - 2 * vectors.T @ self.weighted[:, :HELD_BACK])
        errors = np.array([*map(_cautious, self._squares + np.cumsum(changes, axis=0))])
        count = int(np.argmax(errors <= allowed)) + 1 if errors.min() <= allowed else len(errors)
        return _Block(vectors[:, :count], weighted[:, :count], errors[:count])


def _orthonormal_to(known: Array, columns: Array) -> Array:
    """As many orthonormal vectors as `columns`, which span what those add to `known`."""
    columns /= np.abs(columns).max() or 1.0
    # A column that adds nothing must still give a new direction.
    columns += NEGLIGIBLE * np.random.default_rng(0).standard_normal((len(columns), 1))
    for _ in range(8):
        overlaps = known.T @ columns
        columns = orthonormal_basis(columns - known @ overlaps)
        if np.abs(known.T @ columns).max(initial=0.0) < 1e-14:
            break
    return columns


def _cautious(squares: Array) -> float:
    """The root of a value that the expectation of these samples is unlikely to exceed."""
    batches = squares.reshape(-1, BATCH).mean(axis=1)
    variance = max(squares.var() / len(squares), batches.var(ddof=1) / len(batches))
    return _SAFETY * math.sqrt(abs(squares.mean()) + _STANDARD_ERRORS * math.sqrt(variance))
