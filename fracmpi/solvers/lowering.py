"""From a core on bases to a field of the least ranks, which can be exactly zero on some cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.regions import Regions
from fracmpi.kronecker.local import on_cores
from fracmpi.parallel.job import Job
from fracmpi.states.bases import Bases
from fracmpi.tensors.linalg import left_singular, multiply_modes, unfold
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.sliced_truncation import truncate_sliced
from fracmpi.tensors.truncation import Truncated
from fracmpi.tensors.tucker import Tucker


def lowered(
    core: Sliced, bases: Bases, allowed: float, groups: Sequence[Array] | None, job: Job
) -> tuple[Truncated, bool]:
    """A core as a tensor, with the least ranks that `allowed` permits. Collective.

    `groups` label the intervals of each axis. Each factor column then keeps to one group, so that
    zero cells stay exactly zero, unless that takes too high a rank. Also says whether they do.
    """
    labels = groups and [
        own[axis.owners[rows]]
        for own, axis, rows in zip(groups, bases.axes, core.rows, strict=True)
    ]
    small = truncate_sliced(core, allowed, job.max_rank, labels)
    if groups and small.capped:
        return lowered(core, bases, allowed, None, job)
    factors = tuple(map(np.matmul, bases.factors(core.rows), small.tensor.factors))
    return replace(small, tensor=Tucker(small.tensor.core, factors)), bool(groups)


def hole_groups(regions: Regions) -> list[Array] | None:
    """Intervals are in one group if the holes look the same across them."""
    if (free := regions.free) is None:
        return None
    return [
        np.unique(unfold(free, m), axis=0, return_inverse=True)[1].ravel() for m in range(free.ndim)
    ]


def without_holes(tensor: Tucker, regions: Regions, max_rank: int) -> Tucker:
    """Exactly zero in the holes, and the same elsewhere, if `max_rank` allows. Not collective."""
    groups = hole_groups(regions)
    if groups is None or regions.free is None:
        return tensor
    factors, firsts = [], []
    for factor, own, intervals in zip(tensor.factors, groups, regions.intervals, strict=True):
        labels, blocks = np.repeat(own, [*map(len, intervals)]), []
        for label in range(own.max() + 1):
            vectors, sizes = left_singular(factor[labels == label])
            blocks.append(np.zeros((len(factor), max(int(np.sum(sizes > 64 * EPSILON)), 1))))
            blocks[-1][labels == label] = vectors[:, : blocks[-1].shape[1]]
        factors.append(np.hstack(blocks))
        firsts.append(np.repeat(np.unique(own, return_index=True)[1], [b.shape[1] for b in blocks]))
    if max(map(len, firsts)) > max_rank:
        return tensor
    core = multiply_modes(
        tensor.core, [a.T @ b for a, b in zip(factors, tensor.factors, strict=True)]
    )
    return Tucker(core * on_cores(regions.free, firsts), tuple(factors))
