"""Stacks of cores that are spread over the processes, and sums of Kronecker products on them.

A stack has the shape `(cores, rows, ...)`, and each process holds its share of the rows, as it does
of a `Sliced` core. Matrices act in the stack's precision. Everything here is collective.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import multiply_mode, multiply_stack

_GATHERED_ENTRIES = 2**20  # a copy this small costs less than an exchange for each term

Term = Sequence[Array | None]
"""A Kronecker product: a matrix for each mode, where None is the identity on a later mode."""


def own_share(length: int, comm: Communicator) -> slice:
    """This process's share of that many rows. Not collective."""
    mine = comm.slice_of(range(length))
    return slice(mine.start, mine.stop)


def stack_of(core: Array, axes: int) -> Array:
    """The slices of a core across a mode beyond its `axes`, or else the core alone."""
    return np.moveaxis(core, -1, 0) if core.ndim > axes else core[None]


def whole(stack: Array, height: int, comm: Communicator) -> Array:
    """All the `height` rows, on every process. Only for small stacks."""
    return comm.all_rows(stack.swapaxes(0, 1), height).swapaxes(0, 1)


def to_columns(stack: Array, height: int, comm: Communicator) -> Array:
    """All the `height` rows, at this process's share of the later modes, which are flattened."""
    flat = stack.reshape(*stack.shape[:2], math.prod(stack.shape[2:]))
    if comm.size == 1:
        return flat
    return np.stack([comm.rows_to_columns(core, height) for core in flat])


def to_rows(columns: Array, later: Sequence[int], comm: Communicator) -> Array:
    """The reverse of `to_columns`, where the later modes have these lengths."""
    if comm.size > 1:
        columns = np.stack([comm.columns_to_rows(core, math.prod(later)) for core in columns])
    return columns.reshape(*columns.shape[:2], *later)


def kronecker_sum(stack: Array, height: int, terms: Iterable[Term], comm: Communicator) -> Array:
    """The sum of at least one of the `terms` times each core of a stack of `height` rows.

    A matrix with too few columns acts on the leading entries alone.
    """
    later = stack.shape[2:]
    gathers = comm.size == 1 or len(stack) * height * math.prod(later) <= _GATHERED_ENTRIES
    source = whole(stack, height, comm) if gathers else to_columns(stack, height, comm)

    def product(first: Array | None, *others: Array | None) -> Array:
        assert first is not None
        leading = [slice(None if own is None else own.shape[1]) for own in others]
        rows = source[:, : first.shape[1]]
        if gathers:
            mine = first[own_share(len(first), comm)]
            return multiply_stack(rows[:, :, *leading], [mine, *others])
        columns = multiply_mode(rows, first.astype(stack.dtype, copy=False), 1)
        return multiply_stack(to_rows(columns, later, comm)[:, :, *leading], [None, *others])

    products = (product(*term) for term in terms)
    total = next(products)
    for each in products:
        total += each
    return total
