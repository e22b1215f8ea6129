"""Random subgrids that stand for the whole grid in sums of squares."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array

Sampler = Callable[[Sequence[Array]], Array]
"""From one index array per axis, which broadcast together, to a new array of the values there."""

_SLAB_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class Strata:
    """A stratified random sample of an axis.

    For any vector v, the mean of `|weights * v[indices]|^2` is `|v|^2`.
    """

    indices: Array
    weights: Array

    @classmethod
    def draw(
        cls, density: Array, count: int, random: np.random.Generator, alone: Sequence[int] = ()
    ) -> "Strata":
        """About `count` indices, one from each cell of equal `density`, and all of `alone`."""
        n = len(density)
        if count >= n:
            return cls(np.arange(n), np.ones(n))
        certain = np.union1d(np.flatnonzero(density >= density.sum() / count), alone).astype(int)
        others = density.copy()
        others[certain] = 0
        mass = np.cumsum(others)
        cells = max(round(count * mass[-1] / density.sum()), int(mass[-1] > 0))
        levels = (np.arange(cells) + 1 - random.random(cells)) / cells * mass[-1]
        drawn, times = np.unique(np.searchsorted(mass, levels), return_counts=True)
        weights = np.sqrt(times * mass[-1] / (cells * others[drawn]))
        return cls(certain, np.ones(len(certain))).joined(cls(drawn, weights))

    def joined(self, more: "Strata") -> "Strata":
        return Strata(np.append(self.indices, more.indices), np.append(self.weights, more.weights))

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, some: slice | Array) -> "Strata":
        return Strata(self.indices[some], self.weights[some])


def graded(n: int, centres: Sequence[int]) -> Array:
    """A density of sum 1 whose cells grow geometrically with the distance to the nearest centre."""
    ordered, index = np.unique(centres), np.arange(n)
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, index)]
    density = 1 / (1 + np.abs(index - nearest))
    return density / density.sum()


def even_sizes(limits: Sequence[int], entries: int) -> list[int]:
    """Sizes, as equal as their `limits` allow, whose product is about `entries`."""
    sizes = list(limits)
    left = float(entries)
    for done, mode in enumerate(np.argsort(limits)):
        sizes[mode] = min(limits[mode], max(round(left ** (1 / (len(limits) - done))), 1))
        left /= sizes[mode]
    return sizes


def slabs(sizes: Sequence[int], core_size: int) -> list[tuple[slice, ...]]:
    """Cut an array along its longest axis into pieces that stay in cache.

    Each piece costs a pass over a core, so none is much smaller than that.
    """
    mode = int(np.argmax(sizes))
    step = max(max(_SLAB_ENTRIES, core_size // 2) * sizes[mode] // math.prod(sizes), 1)
    whole = (slice(None),) * len(sizes)
    return [
        (*whole[:mode], slice(start, start + step), *whole[mode + 1 :])
        for start in range(0, sizes[mode], step)
    ]


def fibres(sample: Sampler, points: Array, mode: int, rows: Array) -> Array:
    """Row k holds the values at `rows` along `mode`, on the line through `points[k]`."""
    values = np.empty((len(points), len(rows)))
    step = max(_SLAB_ENTRIES // len(rows), 1)
    for start in range(0, len(points), step):
        indices = [column[:, None] for column in points[start : start + step].T]
        indices[mode] = rows[None, :]
        values[start : start + step] = sample(indices)
    return values
