"""Rank truncation of a core that is spread over the processes: a sequential HOSVD."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import tail_norms
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Truncated
from fracmpi.tensors.tucker import Tucker


def truncate_sliced(
    core: Sliced, allowed: float, max_rank: int, groups: Sequence[Array] | None = None
) -> Truncated:
    """The stored entries in Tucker form, to within `allowed`, on every process. Collective.

    With `groups`, which label the stored rows of each mode, a factor column never mixes rows of
    two groups. Blocks of the core that are exactly zero then stay so.
    """
    size, shape = core.norm(), core.shape
    if size == 0:
        return Truncated(Tucker.zeros(shape))
    core, allowed = core.scaled(1 / size), max(allowed / size, EPSILON)
    factors, error, capped = [], 0.0, False
    for mode, length in enumerate(shape):
        share = math.sqrt(max(allowed**2 - error**2, EPSILON**2) / (len(shape) - mode))
        labels = np.zeros(length, int) if groups is None else groups[mode]
        vectors, sizes = _directions(core.unfolding(mode), labels, share, core.comm)
        order = np.argsort(-sizes, kind="stable")
        tails = tail_norms(sizes[order])
        needed = core.comm.broadcast(max(int(np.argmax(tails <= share)), 1))
        rank = min(needed, max_rank)
        factors.append(vectors[:, order[:rank]])
        core = core.along(mode, factors[-1].T)
        error, capped = math.hypot(error, tails[rank]), capped or rank < needed
    rounding = EPSILON * (2 + math.sqrt(sum(shape)))
    return Truncated(Tucker(core.whole(), tuple(factors)), error, rounding, capped).scaled(size)


def fibre_weights(core: Sliced, mode: int, floor: float) -> Array:
    """`mode_weights` of a core that is spread out, exact to within `floor`. Collective."""
    labels = np.zeros(core.shape[mode], int)
    vectors, sizes = _directions(core.unfolding(mode), labels, floor, core.comm)
    return vectors * sizes


def _directions(
    columns: Array, labels: Array, floor: float, comm: Communicator
) -> tuple[Array, Array]:
    """An orthogonal matrix, and bounds on the norms of its transpose times all the columns.

    A Gram matrix is one allreduce, but resolves only four digits. So the faint directions that it
    leaves are sorted out by the next one, down to `floor`.
    """
    gram = comm.sum(columns @ columns.T)
    vectors, sizes, size = comm.on_root(partial(_eigenvectors_by_group, gram, labels))
    if floor < 3e-6 * size and (faint := sizes < 1e-4 * size).any():
        finer, sizes[faint] = _directions(vectors[:, faint].T @ columns, labels[faint], floor, comm)
        vectors[:, faint] = vectors[:, faint] @ finer
    return vectors, sizes


def _eigenvectors_by_group(gram: Array, labels: Array) -> tuple[Array, Array, float]:
    vectors, sizes = np.zeros_like(gram), np.empty(len(gram))
    for label in np.unique(labels):
        own = np.ix_(labels == label, labels == label)
        squares, vectors[own] = np.linalg.eigh(gram[own])
        sizes[labels == label] = np.sqrt(np.abs(squares) + 4 * EPSILON * np.trace(gram[own]))
    return vectors, sizes, math.sqrt(np.trace(gram))
