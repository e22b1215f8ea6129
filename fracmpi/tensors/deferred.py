"""Factors that are computed only when they are wanted, so that no process need hold them all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Deferred:
    """Stands for a factor `(n, r)`. `columns` computes a slice of k columns, as rows `(k, n)`."""

    shape: tuple[int, ...]
    columns: Callable[[slice], Array]

    def __len__(self) -> int:
        return self.shape[0]


def deferred(prolong: Callable[[Array], Array], coordinates: Array, n: int) -> Array:
    """The factor `prolong(coordinates)`. A `Tucker` can carry it, but not compute with it."""
    shape = n, coordinates.shape[1]
    return cast(Array, Deferred(shape, lambda some: prolong(coordinates[:, some]).T))


def changed(factor: Array, change: Callable[[Array], Array]) -> Array:
    """A factor of either kind, with `change` applied to its columns, which it gets as rows."""
    if isinstance(factor, Deferred):
        return cast(Array, Deferred(factor.shape, lambda some: change(factor.columns(some))))
    return change(factor.T).T


def computed_tensor(tensor: Tucker, comm: Communicator) -> Tucker:
    """A tensor with all its factors `computed`, on every process. Collective."""
    return Tucker(tensor.core, tuple(computed(factor, comm) for factor in tensor.factors))


def computed(factor: Array, comm: Communicator, everywhere: bool = True) -> Array:
    """A factor's values, of which each process computes some columns. Collective.

    Unless `everywhere`, only process 0 gets them, and the others keep the factor as it is.
    """
    if not isinstance(factor, Deferred):
        return factor
    mine = comm.slice_of(range(factor.shape[1]))
    with comm.failing_together():
        rows = factor.columns(slice(mine.start, mine.stop))
    stacked = comm.stack_rows(rows, factor.shape[1], everywhere)
    return factor if stacked is None else stacked.T
