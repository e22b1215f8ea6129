"""The space on one interval: grown until it holds all samples, then cut to what they need."""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import leading_directions, left_singular, orthonormal_basis


@dataclass(frozen=True, eq=False)
class Span:
    """Orthonormal `columns`, of which the first `fixed` are never dropped.

    `seen` holds the coordinates of the samples so far.
    """

    columns: Array
    fixed: int
    seen: Array

    @classmethod
    def holding(cls, vectors: Array) -> "Span":
        columns = orthonormal_basis(vectors)
        return cls(columns, columns.shape[1], np.empty((columns.shape[1], 0)))

    def extended(self, samples: Array, threshold: float) -> tuple["Span", float]:
        """With the directions in which the samples leave it by over `threshold`; and the most."""
        inside, outside = _parted(self.columns, samples)
        fresh, missed = _new_directions(self.columns, outside, threshold)
        earlier = np.zeros((fresh.shape[1], self.seen.shape[1]))
        seen = np.block([[self.seen, inside], [earlier, fresh.T @ outside]])
        return Span(np.hstack([self.columns, fresh]), self.fixed, seen), missed

    def leading(self, cutoff: float, rounds: int, loads: Array) -> Array:
        """Orthonormal columns for what exceeds `cutoff` in `loads` or in an average round."""
        fixed, free = np.hsplit(self.columns, [self.fixed])
        if not free.size:
            return fixed
        samples = np.hstack([self.seen[self.fixed :] / math.sqrt(rounds), free.T @ loads])
        directions, sizes = left_singular(samples)
        return np.hstack([fixed, free @ directions[:, sizes > cutoff]])


def _new_directions(span: Array, outside: Array, threshold: float) -> tuple[Array, float]:
    room = len(span) - span.shape[1]
    if not room or not outside.size:
        return span[:, :0], 0.0
    if threshold < 1e-13:  # one projection leaves rounding errors inside the span
        outside = _parted(span, outside)[1]
    mixes, sizes = leading_directions(outside.T, threshold)
    chosen = np.flatnonzero(sizes > threshold)[:room]
    if not len(chosen):
        return span[:, :0], float(sizes[0])
    fresh = outside @ (mixes[:, chosen] / sizes[chosen])
    for _ in range(2):
        # These columns are nearly orthonormal already, so their Gram matrix loses nothing.
        fresh = _parted(span, fresh)[1]
        squares, rotation = np.linalg.eigh(fresh.T @ fresh)
        fresh = fresh @ (rotation[:, squares > 0.1] / np.sqrt(squares[squares > 0.1]))
    return fresh, float(sizes[0]) if fresh.shape[1] else 0.0


def _parted(span: Array, vectors: Array) -> tuple[Array, Array]:
    """The coordinates of `vectors` in the span, and what is left of them outside it."""
    coordinates = vectors.T @ span
    inside = coordinates @ span.T
    return coordinates.T, np.subtract(vectors.T, inside, out=inside).T
