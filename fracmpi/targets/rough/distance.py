"""The distance of a field from a rough datum itself, which its compression does not give.

With elements, the squares are summed over the links instead of the points: see `mass_root`.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.axes.regions import Intervals
from fracmpi.axes.stencil import mass_root
from fracmpi.parallel.job import Job
from fracmpi.targets.rough.cells import Cells, on_cells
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
    elements: Grid,
    tolerance: float,
    job: Job,
) -> float:
    """`|field - sum of the parts|` over the `cells` of the `intervals`, or over all. Collective.

    It is summed on subgrids, until two agree to a relative `tolerance` or one is the grid.
    The norm has the mass matrices of the `elements`, which are all the axes or none.
    """
    if parts.cells:
        field, intervals = on_cells(field, parts.cells), tuple(map(_finer, intervals, parts.cells))
    densities = job.comm.on_root(Parts([*parts.terms, (1.0, field)], parts.pointwise).densities)
    owners = [np.repeat(np.arange(len(own)), [*map(len, own)]) for own in intervals]
    if elements:
        densities = [np.append(own, own[-1]) for own in densities]
        intervals = tuple(map(_link_intervals, intervals))
    shape, points, coarser = [*map(len, densities)], _FIRST_POINTS, math.nan
    if math.prod(field.shape) <= _TILE_POINTS:
        points = _TILE_POINTS
    while True:
        counts = even_sizes(shape, points)
        roots = map(parts.roots, range(len(shape)))
        axes = [*map(_weighted_nodes, densities, intervals, counts, roots)]
        tiles = _tiles(axes, parts, 2 if elements else 1)
        norms = (_on_tile(parts, field, tile, owners, cells, elements, job) for tile in tiles)
        found, points = math.hypot(*norms), _GROWTH * points
        whole = [len(indices) for indices, _ in axes] == shape
        if whole or abs(found - coarser) <= tolerance * found / 4 or points > _MOST_POINTS:
            return found
        coarser = found


Axis = tuple[Array, Array]
"""Some indices along one axis, and how many points each stands for."""


def _weighted_nodes(
    density: Array, intervals: Sequence[range], count: int, roots: Array | None
) -> Axis:
    """No panel lies in two of the `intervals`."""
    indices, weights, whole = [], [], 3 * count >= 2 * len(density)
    for interval in intervals:
        own = density[interval.start : interval.stop]
        nodes = Nodes.of(own, len(own) if whole else math.ceil(count * own.sum()))
        indices.append(interval.start + nodes.indices)
        squares = None if roots is None else roots[interval.start : interval.stop] ** 2
        weights.append(nodes.weights(np.ones((len(own), 1)), squares)[:, 0])
    return np.concatenate(indices), np.concatenate(weights)


def _finer(intervals: Sequence[range], cells: Cells) -> tuple[range, ...]:
    """Intervals of a mesh's points, as intervals of its cells."""
    order = cells.mesh.panels.order
    return tuple(
        range(own.start // order * cells.count, own.stop // order * cells.count)
        for own in intervals
    )


def _link_intervals(intervals: Sequence[range]) -> tuple[range, ...]:
    """A link at the end of an interval is unlike its neighbours, so it stands for itself alone."""
    ends = [0, *(interval.stop for interval in intervals)]
    cuts = sorted({*ends, *(end + 1 for end in ends)})
    return tuple(itertools.starmap(range, itertools.pairwise(cuts)))


def _points(indices: Sequence[Array], elements: Grid) -> Sequence[Array]:
    """The points whose values are needed, for `indices` that are links if there are `elements`."""
    pairs = zip(indices, elements, strict=False)
    return [np.union1d((own - 1) % axis.n, own % axis.n) for own, axis in pairs] or indices


def _on_links(values: Array, mode: int, axis: GridAxis, points: Array, links: Array) -> Array:
    """The rows `links` of the `mass_root`, times `values` at the `points` along `mode`."""
    before, after = mass_root(axis, links)
    lines = np.moveaxis(values, mode, -1)
    left, right = (lines[..., np.searchsorted(points, i % axis.n)] for i in (links - 1, links))
    return np.moveaxis(before * left + after * right, -1, mode)


def _tiles(axes: Sequence[Axis], parts: Parts, points_per_index: int) -> list[Sequence[Axis]]:
    """A sum of terms must be read once for each, so they are as large as memory allows."""
    shapes = [terms.shape for _, terms in parts.terms if not isinstance(terms, Tucker)]
    if not shapes:
        return [axes]
    limits = [
        min(len(own[0]), _SELECTION_ENTRIES // (points_per_index * n) or 1)
        for own, n in zip(axes, shapes[0], strict=True)
    ]
    sizes = even_sizes(limits, _TILE_POINTS // points_per_index ** len(axes))
    cuts = [
        [(indices[i : i + size], weights[i : i + size]) for i in range(0, len(indices), size)]
        for (indices, weights), size in zip(axes, sizes, strict=True)
    ]
    return list(itertools.product(*cuts))


def _on_tile(
    parts: Parts,
    field: Tucker,
    tile: Sequence[Axis],
    owners: Sequence[Array],
    cells: Array | None,
    elements: Grid,
    job: Job,
) -> float:
    indices, weights = zip(*tile, strict=True)
    points = _points(indices, elements)
    tensors = [(-1.0, field), *((w, x) for w, x in parts.terms if isinstance(x, Tucker))]
    dense = [(w, _values(x, points, job)) for w, x in parts.terms if not isinstance(x, Tucker)]

    def on_slab(piece: tuple[slice, ...]) -> float:
        nodes = [axis[cut] for axis, cut in zip(indices, piece, strict=True)]
        own = _points(nodes, elements)
        within = np.ix_(*map(np.searchsorted, points, own)) if elements else piece
        values = np.zeros([*map(len, own)])
        for weight, x in tensors:
            values += weight * entries_of(x, own)
        for weight, whole in dense:
            values += weight * whole[within]
        for weight, part in parts.pointwise:
            values += weight * part.sample(np.ix_(*own))
        if cells is not None:
            values *= cells[np.ix_(*(owner[i] for owner, i in zip(owners, own, strict=True)))]
        for mode, element in enumerate(elements):
            values = _on_links(values, mode, element, own[mode], nodes[mode])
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
