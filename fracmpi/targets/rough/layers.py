"""Thin layers in a rough function.

They can lie between a subgrid's nodes, but whole grid lines cross them. Nothing is collective.
"""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.rough.smoothing import Weight
from fracmpi.targets.sampling.subgrids import Sampler, fibres

_POINTS, _FEWEST_LINES, _MOST_LINES = 2**22, 16, 1024  # along each axis
_NEAR = 256  # a line's partner is within this fraction of each other axis
_STANDARD_ERRORS = 3.0


def variation(
    sample: Sampler, shape: Sequence[int], mode: int, witnesses: Sequence[Sequence[int]]
) -> Array:
    """How much the function changes at each index along `mode`, as a density of sum 1.

    It is measured on random lines, and on those through the latest points in `witnesses`.
    """
    points = _random_points(shape, mode)
    points = np.vstack([points, *witnesses[-len(points) :]])
    steps = np.abs(np.diff(fibres(sample, points, mode, np.arange(shape[mode])))).sum(axis=0)
    density = np.convolve(steps, [1, 1]) if steps.any() else np.ones(shape[mode])
    return density / density.sum()


def between_nodes(
    sample: Sampler, shape: Sequence[int], mode: int, nodes: Array, weight: Weight
) -> float:
    """An estimate of the norm, in `weight`, of the layers that lie between `nodes` along `mode`.

    A layer's values are outside the range of those at the nodes on either side, and an edge's are
    not. Those of noise are outside too, but the nodes sample noise fairly. To leave it out, the
    excess on each random line is multiplied by that on a partner nearby, and the mean must stand
    out from the products with unrelated lines.
    """
    points, rows = _random_points(shape, mode), np.arange(shape[mode])
    reach = np.array(shape) // _NEAR + 1
    offsets = np.random.default_rng(mode).integers(1, reach + 1, points.shape)
    after = np.minimum(np.searchsorted(nodes, rows), len(nodes) - 1)
    before = np.maximum(np.searchsorted(nodes, rows, side="right") - 1, 0)

    def excess(through: Array) -> Array:
        lines = fibres(sample, through, mode, rows).T
        ends = lines[nodes[before]], lines[nodes[after]]
        return lines - np.clip(lines, np.minimum(*ends), np.maximum(*ends))

    first, second = excess(points), excess((points + offsets) % shape)
    if not (size := max(np.abs(first).max(), np.abs(second).max())):
        return 0.0
    first, second = first / size, weight(second / size)
    products = np.einsum("ik,ik->k", first, second)
    by_chance = np.einsum("ik,ik->k", first, np.roll(second, 1, axis=1)).std() / math.sqrt(
        len(points)
    )
    mean = abs(products.mean())
    is_real = mean > _STANDARD_ERRORS * by_chance
    return size * math.sqrt(mean * math.prod(shape) / shape[mode]) if is_real else 0.0


def _random_points(shape: Sequence[int], mode: int) -> Array:
    """One point `(count, d)` on each of some lines along `mode`, spread evenly at random."""
    count = int(np.clip(_POINTS // shape[mode], _FEWEST_LINES, _MOST_LINES))
    random = np.random.default_rng([mode, count])
    places = [(random.permutation(count) + random.random(count)) * n / count for n in shape]
    return np.column_stack(places).astype(int)
