"""From a core on bases to a field of the least ranks, which can be exactly zero on some cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.adaptive.bases import Bases
from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.regions import Intervals, on_cores
from fracmpi.tensors.linalg import left_singular, multiply_stack, unfold
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Truncated, truncate_sliced
from fracmpi.tensors.tucker import Tucker

MASKING_ERROR = 64 * EPSILON  # of a tensor, which `cut_to` may drop


def truncate_core(
    core: Sliced, bases: Bases, allowed: float, groups: Sequence[Array] | None, max_rank: int
) -> tuple[Truncated, bool]:
    """A core as a tensor, with the least ranks that `allowed` permits. Collective.

    `groups` label the intervals of each axis. Each factor column then keeps to one group, so that
    zero cells stay exactly zero, unless that takes too high a rank. Also says whether they do.
    Modes beyond the bases stay in the core's own coordinates.
    """
    rows, later = core.rows[: len(bases.axes)], core.shape[len(bases.axes) :]
    labels = None
    if groups:
        triples = zip(groups, bases.axes, rows, strict=True)
        labels = [own[axis.owners[kept]] for own, axis, kept in triples]
        labels += [np.zeros(length, int) for length in later]
    small = truncate_sliced(core, allowed, max_rank, labels)
    if groups and small.capped:
        return truncate_core(core, bases, allowed, None, max_rank)
    factors = map(np.matmul, [*bases.factors(rows), *map(np.eye, later)], small.tensor.factors)
    return replace(small, tensor=Tucker(small.tensor.core, tuple(factors))), bool(groups)


def as_tensor(core: Sliced, bases: Bases, allowed: float) -> tuple[Tucker, float]:
    """A core as a tensor that every process may hold, and its error, about `allowed`. Collective.

    The factors are orthonormal, unless the bases have a mass matrix.
    """
    small, _ = truncate_core(core, bases, allowed, None, max(core.shape))
    return small.tensor, small.bound


def groups_of(cells: Array | None) -> list[Array] | None:
    """A label for each interval of each axis: the same where the `cells` look the same across."""
    if cells is None:
        return None
    modes = range(cells.ndim)
    return [np.unique(unfold(cells, m), axis=0, return_inverse=True)[1].ravel() for m in modes]


def cut_to(tensor: Tucker, intervals: Intervals, cells: Array | None, max_rank: int) -> Tucker:
    """Exactly zero outside the `cells`, and the same in them, if `max_rank` allows.

    Modes beyond the intervals stay as they are. Not collective.
    """
    if cells is None:
        return tensor
    factors, firsts = [], []
    for factor, own, axis in zip(tensor.factors, groups_of(cells) or (), intervals, strict=False):
        labels, blocks = np.repeat(own, [*map(len, axis)]), []
        for label in range(own.max() + 1):
            vectors, sizes = left_singular(factor[labels == label])
            blocks.append(np.zeros((len(factor), max(int(np.sum(sizes > MASKING_ERROR)), 1))))
            blocks[-1][labels == label] = vectors[:, : blocks[-1].shape[1]]
        factors.append(np.hstack(blocks))
        firsts.append(np.repeat(np.unique(own, return_index=True)[1], [b.shape[1] for b in blocks]))
    if max(map(len, firsts)) > max_rank:
        return tensor
    changes = [new.T @ old for new, old in zip(factors, tensor.factors, strict=False)]
    (core,), later = multiply_stack(tensor.core[None], changes), tensor.factors[len(factors) :]
    inside = on_cores(cells, firsts)[(..., *[None] * len(later))]
    return Tucker(core * inside, (*factors, *later))
