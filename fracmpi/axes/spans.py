"""The space on one interval: grown until it holds all samples, then cut to what they need."""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import complement, left_singular, orthonormal_basis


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
        fresh, missed = self.columns[:, :0], 0.0
        if outside.size and self.columns.shape[1] < len(samples):
            # One projection leaves rounding errors inside the span.
            rest = _parted(self.columns, outside)[1] if threshold < 1e-13 else outside
            fresh, sizes = complement(self.columns, rest, threshold, lambda x: sum(x > threshold))
            missed = float(sizes[0]) if fresh.size or sizes[0] <= threshold else 0.0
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


def _parted(span: Array, vectors: Array) -> tuple[Array, Array]:
    """The coordinates of `vectors` in the span, and what is left of them outside it."""
    coordinates = vectors.T @ span
    inside = coordinates @ span.T
    return coordinates.T, np.subtract(vectors.T, inside, out=inside).T
