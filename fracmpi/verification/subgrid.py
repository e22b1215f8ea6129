"""Pointwise functions on grids with too many points: evaluated at some, interpolated between."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.tensors.slab import Slices, chunk_of_slices
from fracmpi.verification.matrices import Matrix

_STENCIL = 4  # nodes of an interpolant; more would spread a kink's error further
_NO_INDICES = np.zeros(0, int)


def interpolation(nodes: Array, axis: GridAxis, cuts: Array | tuple[()] = ()) -> Matrix:
    """The sparse matrix from values at the increasing indices `nodes` to an axis's coordinates.

    It takes the cubic through the nearest four nodes on the same side of all `cuts`, or of all
    that there are. Before the first node and after the last, it is zero.
    """
    rows, columns, weights, n = [], [], [], axis.n
    at = np.arange(n) if axis.is_uniform else axis.points
    for first, last in itertools.pairwise(np.searchsorted(nodes, np.union1d(cuts, [0, n]))):
        own, width = nodes[first:last], min(_STENCIL, last - first)
        points = np.arange(own[0], own[-1] + 1)
        starts = (np.searchsorted(own, points) - width // 2).clip(0, len(own) - width)
        stencil = [own[starts + k] for k in range(width)]
        for k, node in enumerate(stencil):
            others = (at[x] for x in stencil[:k] + stencil[k + 1 :])
            factors = ((at[points] - x) / (at[node] - x) for x in others)
            weights.append(math.prod(factors, start=axis.roots[points]))
            rows.append(points)
            columns.append(first + starts + k)
    places = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((np.concatenate(weights), places), shape=(n, len(nodes)))


def fitted_nodes(profiles: Array, axis: GridAxis, cuts: Array, count: int) -> Array:
    """About `count` nodes: the gaps in which the columns are interpolated worst are halved."""
    n, ends = len(profiles), zip(cuts[:-1], cuts[1:] - 1, strict=True)
    nodes = np.unique([np.linspace(*pair, _STENCIL).round().astype(int) for pair in ends])
    while (room := min(count, n) - len(nodes)) > 0:
        values = profiles[nodes] / axis.roots[nodes, None]
        missed = profiles - interpolation(nodes, axis, cuts) @ values
        errors = np.add.reduceat(np.sum(missed**2, axis=1), nodes)[:-1]
        worst = np.argsort(np.where(np.diff(nodes) > 1, -errors, 1.0))
        worst = worst[: min(room, len(nodes) // 6 + 1)]
        nodes = np.union1d(nodes, (nodes[worst] + nodes[worst + 1]) // 2)
    return nodes


def thinned(sides: Sequence[range], budget: int) -> list[list[Array]]:
    """Nodes on each side of a box: all points if they fit, or else evenly spaced ones, twice.

    The second choice has about half as many on each side, and few in common with the first.
    """

    def evenly(side: range, stride: int) -> Array:
        return np.union1d(side[(len(side) - 1) % stride // 2 :: stride], [side[0], side[-1]])

    strides = stride_for(list(map(len, sides)), budget)
    fewer = [2 * stride + 1 if stride > 1 else 1 for stride in strides]
    choices = [strides] if fewer == strides else [strides, fewer]
    return [list(map(evenly, sides, choice)) for choice in choices]


def stride_for(lengths: Sequence[int], budget: int) -> list[int]:
    """A stride for each axis that leaves at most about `budget` points. Short axes keep all."""
    strides, left = [1] * len(lengths), float(budget)
    for done, mode in enumerate(np.argsort(lengths)):
        strides[mode] = math.ceil(lengths[mode] / (left + 0.5) ** (1 / (len(lengths) - done)))
        left /= math.ceil(lengths[mode] / strides[mode])
    return strides


def on_subgrid(sample: Callable[[Sequence[Array]], Array], nodes: Sequence[Array]) -> Slices:
    """A function on the product of `nodes`. `sample` takes index arrays that broadcast together."""
    shape, (first, *others) = tuple(map(len, nodes)), nodes
    return Slices(shape, lambda rows: sample(np.ix_(first[rows], *others)), chunk_of_slices(shape))


def draw(
    density: Array, count: int, generator: np.random.Generator, certain: Array = _NO_INDICES
) -> tuple[Array, Array]:
    """At most `count` indices, and weights that make sums over them unbiased estimates.

    The `certain` ones come first, with the weight 1. The rest are a stratified sample by `density`.
    """
    density, count = density.copy(), count - len(certain)
    density[certain] = 0.0
    cumulative = np.cumsum(density)
    positions = (np.arange(count) + generator.random(count)) * (cumulative[-1] / count)
    drawn, hits = np.unique(np.searchsorted(cumulative, positions), return_counts=True)
    weights = hits * cumulative[-1] / (count * density[drawn])
    return np.append(certain, drawn), np.append(np.ones(len(certain)), weights)
