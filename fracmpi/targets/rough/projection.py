"""The core of a tensor that is known at points: its projection on given bases, by quadrature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.targets.rough.nodes import Nodes
from fracmpi.targets.rough.parts import Parts, Pointwise, Projector
from fracmpi.targets.rough.smoothing import Smoothing, Weight, smoothed_norm
from fracmpi.tensors.terms import CHUNK_ENTRIES, accumulate, project

# The largest subgrids, by `free_axes`: in points, and in whole lines.
_CHEAP, _AFFORDABLE = (2**25, 2**21), (2**30, 2**25)
_FEWEST_NODES, _NODES_PER_VECTOR = 64, 3
_REFINEMENT = 1.9  # not whole, so that two subgrids share few panels' ends
_UNLIKE = 1.13  # the ratio between the counts on two axes of a mesh
_SAFETY = 1.5  # on the difference between two subgrids, as the error of the finer


def core_of(
    parts: Parts, bases: Sequence[Array], weights: Smoothing, allowed: float, job: Job, name: str
) -> tuple[Array, float]:
    """The core of their sum and its smoothed error, within `allowed` if affordable. Collective."""
    if saved := job.journal.recall(entry := f"{name} so far"):
        core, error, done = saved["core"], saved["error"], saved["done"]
    else:
        core, error, done = project(parts.scaled_terms, bases, job, f"{name} of terms"), 0.0, 0
    if parts.pointwise:
        grams = job.comm.share([partial(_gram, *pair) for pair in zip(bases, weights, strict=True)])
    roots = [*map(parts.roots, range(len(bases)))]
    for number, (weight, part) in enumerate(parts.pointwise[done:], start=done):
        job.journal.record(entry, partial(dict, core=core, error=error, done=number))
        own = allowed / len(parts.pointwise) / abs(weight)
        label = f"{name} of part {number + 1}"
        piece, missed = _projected(part, bases, roots, weights, grams, own, job, label)
        piece *= weight
        piece += core
        core, error = piece, error + abs(weight) * missed
    return core, error


def _gram(basis: Array, weight: Weight) -> Array:
    return basis.T @ weight(basis)


def _projected(
    part: Pointwise,
    bases: Sequence[Array],
    roots: Sequence[Array | None],
    weights: Smoothing,
    grams: Sequence[Array],
    allowed: float,
    job: Job,
    name: str,
) -> tuple[Array, float]:
    """One part's core and its error. Subgrids grow until two agree, or one is the grid.

    A mesh's cells stand for the continuum, so even the sum over all of them has an error.
    """
    is_exact = roots[0] is None
    summed = part.densities[: len(bases) - part.free_axes]
    counts = np.array([max(_NODES_PER_VECTOR * u.shape[1], _FEWEST_NODES) for u in bases])
    if not is_exact:  # so that no diagonal runs through the nodes
        counts = counts * _UNLIKE ** np.arange(len(counts))

    def nodes_at(scale: float) -> list[Nodes]:
        return [*map(Nodes.of, summed, np.rint(scale * counts).astype(int).tolist())]

    def cost(scale: float) -> int:
        return math.prod(own.panels.size for own in nodes_at(scale))

    def first_scale() -> float:
        scale, whole = 1.0, float(max(map(len, summed)))
        if not is_exact:
            pairs = zip(summed, counts, strict=False)
            scale = min(scale, *(np.count_nonzero(own) / 2 / n for own, n in pairs))
        elif cost(whole) <= max(_CHEAP[part.free_axes], min(2 * cost(_REFINEMENT), budget)):
            return whole
        while cost(scale * _REFINEMENT) > budget:
            scale /= 1.1
        return scale

    budget, coarser, error = _AFFORDABLE[part.free_axes], None, math.inf
    if saved := job.journal.recall(entry := f"{name}, coarser"):
        coarser, scale = saved["core"], saved["scale"]
    else:
        scale = job.comm.on_root(first_scale)
    while True:
        nodes = nodes_at(scale)
        matrices = [*map(Nodes.weights, nodes, bases, roots), *bases[len(nodes) :]]
        core = _on_nodes(part, matrices, nodes, job, f"{name} on {cost(scale):,} nodes")
        if (is_grid := all(own.panels.is_grid for own in nodes)) and is_exact:
            job.journal.drop(entry)
            return core, 0.0
        is_last = is_grid or cost(scale * _REFINEMENT) > budget
        if coarser is not None:
            coarser -= core
            error = _SAFETY * job.comm.on_root(partial(smoothed_norm, coarser, grams))
            if error <= allowed or is_last:
                indices = [own.indices for own in nodes]
                error += job.comm.on_root(partial(part.unresolved, indices, weights))
        coarser, scale = core, scale * _REFINEMENT
        if error <= allowed or is_last:
            job.journal.drop(entry)
            return core, error
        job.journal.record(entry, partial(dict, core=core, scale=scale))


def _on_nodes(
    part: Pointwise, matrices: Sequence[Array], nodes: Sequence[Nodes], job: Job, name: str
) -> Array:
    indices, summed = [own.indices for own in nodes], len(nodes)
    ranks = tuple(matrix.shape[1] for matrix in matrices)
    slices = _Slices(part.projector(indices, matrices), (*map(len, indices), *ranks[summed:]))
    return accumulate([slices], lambda piece: [cast(Array, piece)], [ranks], job, name)[0]


@dataclass(frozen=True, eq=False)
class _Slices:
    """`Terms` whose blocks are already projected: the slices of a subgrid along its first axis."""

    projector: Projector
    shape: tuple[int, ...]

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def chunk(self) -> int:
        return max(2 * CHUNK_ENTRIES // math.prod(self.shape[1:]), 1)

    def block(self, terms: range) -> Any:
        return self.projector(slice(terms.start, terms.stop))
