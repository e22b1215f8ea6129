"""Weighted sums of terms, which is how the original data is held: it is never compressed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.terms import Block, Terms, accumulate
from fracmpi.tensors.tucker import Tucker

Sum = Sequence[tuple[float, Terms]]
Matrix = Any  # a dense or sparse array, or a `LinearOperator`: whatever has `@`, `.T` and `.shape`


def project_sum(parts: Sum, bases: Sequence[Matrix], job: Job) -> Array:
    """The sum with `bases[l].T` applied along each mode l. Collective.

    The bases are written out only for terms that have no factors.
    """
    written_out = cache(lambda: [basis @ np.eye(basis.shape[1]) for basis in bases])
    lengths, shape = zip(*(basis.shape for basis in bases), strict=True)

    def contribution(block: Block) -> Array:
        if not (tensor := factored(block, lengths)):
            return block.project(written_out())
        pairs = zip(bases, tensor.factors, strict=True)
        return replace(tensor, factors=tuple(basis.T @ factor for basis, factor in pairs)).full()

    return _total(parts, lambda block: [contribution(block)], [shape], job)[0]


def random_fibres(parts: Sum, shape: Sequence[int], count: int, job: Job) -> list[Array]:
    """For each mode l, `count` random combinations of the fibres along l, as columns. Collective.

    The norm of each matrix estimates that of the sum.
    """
    generator = np.random.default_rng(0)
    probes = [generator.standard_normal((n, count)) for n in shape]
    totals = _total(parts, lambda block: block.sketch(probes), [p.shape for p in probes], job)
    return [total / np.sqrt(count) for total in totals]


def factored(block: Block, shape: Sequence[int]) -> Canonical | Tucker | None:
    """The block as a tensor with factors, or None if it is dense or sparse."""
    if isinstance(block, Canonical | Tucker):
        return block
    if len(shape) == 1:  # with no other mode to contract, a sketch is the vector itself
        return Canonical(np.ones(1), tuple(block.sketch([np.ones((shape[0], 1))])))
    return None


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
