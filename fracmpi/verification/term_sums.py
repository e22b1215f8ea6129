"""Weighted sums of terms, which is how the original data is held: it is never compressed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.terms import CHUNK_ENTRIES, Block, Terms, accumulate
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.matrices import Matrix

Sum = Sequence[tuple[float, Terms]]


def project_sum(parts: Sum, bases: Sequence[Matrix], job: Job) -> Array:
    """The sum with `bases[l].T` applied along each mode l. Collective.

    The bases are written out only for terms that have no factors, and only if that takes little
    more memory than the grid does.
    """
    written_out = cache(lambda: [basis @ np.eye(basis.shape[1]) for basis in bases])
    lengths, shape = zip(*(basis.shape for basis in bases), strict=True)
    too_large = max(math.prod(basis.shape) for basis in bases) > 4 * math.prod(lengths)

    def contribution(block: Block) -> Array:
        if not (tensor := factored(block, lengths, by_fibres=too_large)):
            return block.project(written_out())
        return replace(tensor, factors=tuple(map(_projected, bases, tensor.factors))).full()

    return _total(parts, lambda block: [contribution(block)], [shape], job)[0]


def random_fibres(parts: Sum, shape: Sequence[int], count: int, job: Job) -> list[Array]:
    """For each mode l, `count` random combinations of the fibres along l, as columns. Collective.

    The norm of each matrix estimates that of the sum.
    """
    if not parts:  # on a long axis, even drawing the probes is costly
        return [np.zeros((n, count)) for n in shape]
    generator = np.random.default_rng(0)
    probes = [generator.standard_normal((n, count)) for n in shape]
    totals = _total(parts, lambda block: block.sketch(probes), [p.shape for p in probes], job)
    return [total / np.sqrt(count) for total in totals]


def factored(
    block: Block, shape: Sequence[int], by_fibres: bool = False
) -> Canonical | Tucker | None:
    """The block as a tensor with factors, or None if it is dense or sparse.

    In 1D, or with `by_fibres`, those get factors too: a term for each fibre of the longest mode.
    """
    if isinstance(block, Canonical | Tucker):
        return block
    if len(shape) > 1 and not by_fibres:
        return None
    longest = int(np.argmax(shape))
    across = [1 if mode == longest else n for mode, n in enumerate(shape)]
    indices = np.indices(across).reshape(len(shape), -1)
    factors = [
        1.0 * np.equal.outer(np.arange(n), own) for n, own in zip(shape, indices, strict=True)
    ]
    factors[longest] = block.sketch(factors)[longest]  # a sketch by unit vectors picks out fibres
    return Canonical(np.ones(indices.shape[1]), tuple(factors))


def _projected(basis: Matrix, factor: Array) -> Array:
    """`basis' factor`, a few columns at a time, because a fast transform makes copies."""
    pieces = np.array_split(factor, factor.size // (4 * CHUNK_ENTRIES) + 1, axis=1)
    return np.hstack([basis.T @ piece for piece in pieces if piece.size])


def _total(
    parts: Sum,
    contribution: Callable[[Block], Sequence[Array]],
    shapes: Sequence[tuple[int, ...]],
    job: Job,
) -> list[Array]:
    totals = [np.zeros(shape) for shape in shapes]
    for weight, terms in parts:
        for total, part in zip(totals, accumulate([terms], contribution, shapes, job), strict=True):
            total += weight * part
    return totals
