"""From the canonical format to the Tucker format and back. Errors are in the Frobenius norm."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.methods.arguments import number_between, valid_terms, valid_tucker
from fracmpi.methods.mixed import Mixed
from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import multiply_modes, svd, tail_norms
from fracmpi.tensors.terms import Block
from fracmpi.tensors.truncation import Accuracy, truncate
from fracmpi.tensors.tucker import Tucker


def canonical_to_tucker(terms: Canonical | Mixed, tolerance: float, comm: Any = None) -> Tucker:
    """Compress the sum T of all processes' `terms` by a randomised reduced HOSVD (RHOSVD).

    Collective over `comm`, an mpi4py communicator or None. Each process passes its own terms,
    possibly none; they are never gathered. All get the same result, with orthonormal factors and

        |result - T| <= tolerance |T|,

    up to the rounding error of summing the terms. Part of the bound is a cautious random estimate
    with a fixed seed. R terms cost O(R r (d n + r^(d-1))) for a result of rank r.
    """
    group = as_communicator(comm)
    with group.failing_together():
        accuracy = Accuracy(number_between("tolerance", tolerance, 0, 1))
        mine = valid_terms(terms)
    settings = group.allgather((mine.shape, accuracy.relative))
    if len(set(settings)) > 1:
        raise InputError(f"the processes differ in shape or tolerance: {sorted(set(settings))}")
    rounds = max(group.allgather(math.ceil(mine.count / mine.chunk)))
    everyone = _Pooled(mine, group.size, rounds)
    return truncate([everyone], accuracy, Job(group, max_rank=max(mine.shape))).tensor


def tucker_to_mixed(tensor: Tucker, tolerance: float = 0.0) -> Mixed:
    """Write the core as mutually orthogonal rank-one terms, largest first, and drop the smallest.

    `|result - tensor| <= tolerance |tensor|` up to rounding, with at most
    `prod(ranks) / max(ranks)` terms: r in 2D and r^2 in 3D. Not collective.
    """
    tolerance = number_between("tolerance", tolerance, 0, 1)
    tensor = valid_tucker(tensor)
    bases, triangles = zip(*map(np.linalg.qr, tensor.factors), strict=True)
    terms = _orthogonal_terms(multiply_modes(tensor.core, triangles))
    order = np.argsort(-np.abs(terms.weights), kind="stable")
    tails = tail_norms(terms.weights[order])
    kept = order[: max(int(np.argmax(tails <= tolerance * tails[0])), 1)]
    return Mixed(Canonical(terms.weights[kept], tuple(f[:, kept] for f in terms.factors)), bases)


def tucker_to_canonical(tensor: Tucker, tolerance: float = 0.0) -> Canonical:
    """The terms of `tucker_to_mixed` as vectors of full length, with the same bounds."""
    return tucker_to_mixed(tensor, tolerance).canonical()


def _orthogonal_terms(core: Array) -> Canonical:
    """The SVD of every slice that spans the two longest modes."""
    if core.ndim == 1:
        return Canonical(np.ones(1), (core[:, None],))
    modes = np.argsort(core.shape, kind="stable")
    slices = core.transpose(modes)
    *outer, rows, _ = slices.shape
    lefts, values, rights = zip(*(svd(slices[i]) for i in np.ndindex(*outer)), strict=True)
    positions = np.indices((*outer, rows)).reshape(core.ndim - 1, -1)[:-1]
    factors = [np.eye(size)[:, position] for size, position in zip(outer, positions, strict=True)]
    factors += [np.hstack(lefts), np.vstack(rights).T]
    return Canonical(np.hstack(values), tuple(factors[place] for place in np.argsort(modes)))


@dataclass(frozen=True, eq=False)
class _Pooled:
    """Terms that their owners already hold: in each round, a process gives its next chunk."""

    mine: Canonical | Mixed
    processes: int
    rounds: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mine.shape

    @property
    def count(self) -> int:
        return self.processes * self.rounds

    @property
    def chunk(self) -> int:
        return 1

    def block(self, terms: range) -> Block:
        start = terms.start // self.processes * self.mine.chunk
        return self.mine.block(range(start, start + self.mine.chunk))
