"""Choosing which of an axis's modes to check, when all of them can be computed.

A mode's weight is the number of modes that it stands for, so that weighted sums of squares are
unbiased estimates of the sums over all modes.
"""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import triangular_factor


def sample_modes(
    fibres: Sequence[Array], count: int, negligible: float, generator: np.random.Generator
) -> tuple[Array, Array]:
    """At most `count` indices, and their weights.

    Each matrix in `fibres` holds the coefficients of a few random fibres of a field, scaled to
    norm 1. The lowest modes are all taken, and so are those that stand out in their octave, as
    an error in a single mode does. The rest are drawn in equal numbers from each octave.
    """
    n, low, outstanding = len(fibres[0]), count // 4, count // 8
    prominence, density = np.zeros(n), np.zeros(n)
    for start in low * 2 ** np.arange(int(np.ceil(np.log2(n / low)))):
        octave = slice(start, 2 * start)
        leverage = np.max([_leverage(matrix[octave], negligible) for matrix in fibres], axis=0)
        share = leverage / (leverage.mean() or 1.0)
        prominence[octave], density[octave] = leverage * share, (1 + share) / start
    certain = np.union1d(np.arange(low), np.argpartition(-prominence, outstanding)[:outstanding])
    density[certain] = 0.0
    drawn, weights = draw(density, count - len(certain), generator)
    return np.append(certain, drawn), np.append(np.ones(len(certain)), weights)


def draw(density: Array, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """One index from each of `count` strata of equal density; repeats are merged in the weights."""
    cumulative = np.cumsum(density)
    positions = (np.arange(count) + generator.random(count)) * (cumulative[-1] / count)
    indices, hits = np.unique(np.searchsorted(cumulative, positions), return_counts=True)
    return indices, hits * cumulative[-1] / (count * density[indices])


def _leverage(rows: Array, negligible: float) -> Array:
    """For each row, the largest share that it has of any combination of the columns."""
    ridge = negligible * np.eye(rows.shape[1])
    orthonormal = rows @ np.linalg.inv(triangular_factor(np.vstack([rows, ridge])))
    return np.einsum("ik,ik->i", orthonormal, orthonormal)
