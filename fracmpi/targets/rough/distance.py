"""The distance of a field from a rough datum itself, which its compression does not give."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Intervals
from fracmpi.parallel.job import Job
from fracmpi.targets.rough.nodes import Nodes
from fracmpi.targets.rough.parts import Parts
from fracmpi.targets.sampling.subgrids import even_sizes, slabs
from fracmpi.tensors.linalg import contract_others, norm
from fracmpi.tensors.terms import Terms, project
from fracmpi.tensors.tucker import Tucker, entries_of

_FIRST_POINTS, _GROWTH, _MOST_POINTS = 2**22, 7, 2**31
_TILE_POINTS, _SELECTION_ENTRIES = 2**25, 2**24


def distance(
    parts: Parts,
    field: Tucker,
    intervals: Intervals,
    cells: Array | None,
    tolerance: float,
    job: Job,
) -> float:
    """`|field - sum of the parts|` over the `cells` of the `intervals`, or over all. Collective.

    It is summed on subgrids, until two agree to a relative `tolerance` or one is the grid.
    """
    densities = job.comm.on_root(Parts([*parts.terms, (1.0, field)], parts.pointwise).densities)
    owners = [np.repeat(np.arange(len(own)), [*map(len, own)]) for own in intervals]
    points, coarser = _FIRST_POINTS, math.nan
    if math.prod(field.shape) <= _TILE_POINTS:
        points = _TILE_POINTS
    while True:
        counts = even_sizes(field.shape, points)
        axes = [*map(_weighted_nodes, densities, intervals, counts)]
        tiles = (_on_tile(parts, field, tile, owners, cells, job) for tile in _tiles(axes, parts))
        found, points = math.hypot(*tiles), _GROWTH * points
        whole = tuple(len(indices) for indices, _ in axes) == field.shape
        if whole or abs(found - coarser) <= tolerance * found / 4 or points > _MOST_POINTS:
            return found
        coarser = found


Axis = tuple[Array, Array]
"""Some indices along one axis, and how many points each stands for."""


def _weighted_nodes(density: Array, intervals: Sequence[range], count: int) -> Axis:
    """No panel lies in two of the `intervals`."""
    indices, weights, whole = [], [], 3 * count >= 2 * len(density)
    for interval in intervals:
        own = density[interval.start : interval.stop]
        nodes = Nodes.of(own, len(own) if whole else math.ceil(count * own.sum()))
        indices.append(interval.start + nodes.indices)
        weights.append(nodes.weights(np.ones((len(own), 1)))[:, 0])
    return np.concatenate(indices), np.concatenate(weights)


def _tiles(axes: Sequence[Axis], parts: Parts) -> list[Sequence[Axis]]:
    """A sum of terms must be read once for each, so they are as large as memory allows."""
    shapes = [terms.shape for _, terms in parts.terms if not isinstance(terms, Tucker)]
    if not shapes:
        return [axes]
    limits = [
        min(len(own[0]), _SELECTION_ENTRIES // n or 1)
        for own, n in zip(axes, shapes[0], strict=True)
    ]
    cuts = [
        [(indices[i : i + size], weights[i : i + size]) for i in range(0, len(indices), size)]
        for (indices, weights), size in zip(axes, even_sizes(limits, _TILE_POINTS), strict=True)
    ]
    return list(itertools.product(*cuts))


def _on_tile(
    parts: Parts,
    field: Tucker,
    tile: Sequence[Axis],
    owners: Sequence[Array],
    cells: Array | None,
    job: Job,
) -> float:
    indices, weights = zip(*tile, strict=True)
    tensors = [(-1.0, field), *((w, x) for w, x in parts.terms if isinstance(x, Tucker))]
    dense = [(w, _values(x, indices, job)) for w, x in parts.terms if not isinstance(x, Tucker)]

    def on_slab(piece: tuple[slice, ...]) -> float:
        own = [axis[cut] for axis, cut in zip(indices, piece, strict=True)]
        values = np.zeros([*map(len, own)])
        for weight, x in tensors:
            values += weight * entries_of(x, own)
        for weight, whole in dense:
            values += weight * whole[piece]
        for weight, part in parts.pointwise:
            values += weight * part.sample(np.ix_(*own))
        if cells is not None:
            values *= cells[np.ix_(*(owner[i] for owner, i in zip(owners, own, strict=True)))]
        values /= (scale := norm(values) or 1.0)
        shares = [axis[None, cut] for axis, cut in zip(weights, piece, strict=True)]
        total = np.vdot(contract_others(np.square(values, out=values), shares)[0], shares[0])
        return scale * math.sqrt(abs(total))

    comm, pieces = job.comm, slabs([*map(len, indices)], field.core.size)
    found: list[float] = []
    for start in range(0, len(pieces), comm.size):
        with comm.failing_together():
            found += map(on_slab, pieces[start : start + comm.size][comm.process :][:1])
        job.journal.pause()
    return math.hypot(*comm.allgather(math.hypot(*found)))


def _values(terms: Terms, indices: Sequence[Array], job: Job) -> Array:
    selections = [
        np.equal.outer(np.arange(n), own) for n, own in zip(terms.shape, indices, strict=True)
    ]
    return project([terms], [1.0 * selection for selection in selections], job)
