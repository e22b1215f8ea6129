"""The core of a Tucker tensor, spread over the processes.

An iterative solver keeps its vectors as dense cores on common bases. These are its largest
arrays, so each process holds only a slab: some consecutive indices of the first mode.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import multiply_mode, multiply_stack, norm, unfold
from fracmpi.tensors.stacks import own_share
from fracmpi.tensors.tucker import Tucker

Rows = tuple[Array, ...]
"""Ascending indices along each mode."""


@dataclass(frozen=True, eq=False)
class Sliced:
    """A core that is zero outside the product of the index sets `rows`, and is stored only there.

    `slab` holds this process's share of `rows[0]`, and all of the other modes. To apply a matrix
    along the first mode, the processes exchange data so that each has whole columns of the
    unfolding, and then exchange it back. Matrices act in the slab's precision. Every method that
    returns a number, or that changes the rows, is collective.
    """

    slab: Array
    rows: Rows
    comm: Communicator

    @classmethod
    def of(cls, core: Array, factors: Sequence[Array], rows: Rows, comm: Communicator) -> "Sliced":
        """The entries at `rows` of a Tucker tensor that every process holds. Not collective."""
        first, *others = (f[r] for f, r in zip(factors, own_rows(rows, comm), strict=True))
        return cls(multiply_stack(multiply_mode(core, first, 0), others), rows, comm)

    @classmethod
    def of_stack(cls, stack: Array, rows: Rows, is_mode: bool, comm: Communicator) -> "Sliced":
        """The reverse of `stack_of`: the stack becomes a last mode if it `is_mode`."""
        if not is_mode:
            return cls(stack[0], rows, comm)
        slab = np.ascontiguousarray(np.moveaxis(stack, 0, -1))
        return cls(slab, (*rows, np.arange(len(stack))), comm)

    @classmethod
    def zeros(cls, rows: Rows, comm: Communicator) -> "Sliced":
        return cls(np.zeros([*map(len, own_rows(rows, comm))]), rows, comm)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.rows))

    def plus(self, weight: float, other: "Sliced") -> "Sliced":
        """`self + weight * other`, on the same rows."""
        total = weight * other.slab
        total += self.slab
        return replace(self, slab=total)

    def scaled(self, weight: float | Array, precision: DTypeLike | None = None) -> "Sliced":
        """Times a number, or entry by entry times this process's slab of an array."""
        slab = np.empty(self.slab.shape, precision or self.slab.dtype)
        wider = np.promote_types(slab.dtype, self.slab.dtype)
        return replace(self, slab=np.multiply(self.slab, weight, out=slab, dtype=wider))

    def dot(self, other: "Sliced") -> float:
        return float(self.comm.sum(np.array([np.vdot(self.slab, other.slab)], float))[0])

    def norm(self) -> float:
        return math.hypot(*self.comm.allgather(norm(self.slab)))

    def whole(self) -> Array:
        """All the slabs, on every process."""
        return self.comm.all_rows(self.slab, len(self.rows[0]))

    def own_part(self, factors: Sequence[Array]) -> Tucker:
        """This process's term of the Tucker tensor with `factors` for the stored rows."""
        mine = own_share(len(self.rows[0]), self.comm)
        return Tucker(self.slab, (factors[0][:, mine], *factors[1:]))

    def unfolding(self, mode: int) -> Array:
        """This process's share of the columns of the unfolding along `mode`."""
        return unfold(self.slab, mode) if mode else self._columns(self.slab)

    def on(self, rows: Rows) -> "Sliced":
        """The same core on other rows: cut off, or padded with zeros."""
        slab = self.slab
        # The modes that shrink go first, so that the least is copied and exchanged.
        for mode in sorted(range(slab.ndim), key=lambda m: _growth(self.rows, rows, m)):
            if mode:
                slab = _moved(slab, self.rows[mode], rows[mode], mode)
            elif not np.array_equal(self.rows[0], rows[0]):
                columns = _moved(self._columns(slab), self.rows[0], rows[0], 0)
                slab = self._slab(columns, slab.shape[1:])
        return Sliced(slab, rows, self.comm)

    def times(self, matrices: Sequence[Array], onto: Rows) -> "Sliced":
        """With `matrices[l]` applied along each mode l, computed only at the rows `onto`."""
        first, *others = map(partial(_block, self.slab.dtype), matrices, onto, self.rows)
        slab = multiply_stack(self.slab, others)
        return Sliced(self._slab(first @ self._columns(slab), slab.shape[1:]), onto, self.comm)

    def along(self, mode: int, matrix: Array) -> "Sliced":
        """With `matrix` applied to the stored entries along one mode, whose rows are renumbered."""
        rows = (*self.rows[:mode], np.arange(len(matrix)), *self.rows[mode + 1 :])
        if mode:
            return Sliced(multiply_mode(self.slab, matrix, mode), rows, self.comm)
        slab = self._slab(matrix @ self._columns(self.slab), self.slab.shape[1:])
        return Sliced(slab, rows, self.comm)

    def filtered(self, vectors: Sequence[Array], weights: Array, onto: Rows) -> "Sliced":
        """`V diag(weights) V'` times the core, where V is the Kronecker product of `vectors`.

        `weights` holds this process's share of the columns of their first unfolding.
        """
        precision, pairs = self.slab.dtype, zip(vectors, self.rows, onto, strict=True)
        into, back = zip(
            *((v[a].T.astype(precision), v[b].astype(precision)) for v, a, b in pairs), strict=True
        )
        modes = into[0] @ self._columns(multiply_stack(self.slab, into[1:]))
        modes *= weights
        slab = self._slab(back[0] @ modes, [v.shape[1] for v in vectors[1:]])
        return Sliced(multiply_stack(slab, back[1:]), onto, self.comm)

    def fibres(self, matrices: Sequence[Array]) -> Array:
        """With `matrices[l]` applied along each mode l, as whole fibres along the last mode.

        The shape is `(first mode, this process's share of the modes between, last mode)`.
        """
        pairs = zip(matrices, self.rows, strict=True)
        first, *others = (matrix[:, rows].astype(self.slab.dtype) for matrix, rows in pairs)
        slab = multiply_stack(self.slab, others)
        slab = slab.reshape(len(slab), math.prod(slab.shape[1:-1]), slab.shape[-1])
        return multiply_mode(self.comm.rows_to_columns(slab, len(self.rows[0])), first, 0)

    @classmethod
    def of_fibres(
        cls, fibres: Array, matrices: Sequence[Array], onto: Rows, comm: Communicator
    ) -> "Sliced":
        """The reverse, computed only at the rows `onto`."""
        pairs = zip(matrices, onto, strict=True)
        first, *others = (matrix[rows].astype(fibres.dtype) for matrix, rows in pairs)
        later = [matrix.shape[1] for matrix in others]
        slab = comm.columns_to_rows(multiply_mode(fibres, first, 0), math.prod(later[:-1]))
        return cls(multiply_stack(slab.reshape(len(slab), *later), others), onto, comm)

    def _columns(self, slab: Array) -> Array:
        flat = slab.reshape(len(slab), math.prod(slab.shape[1:]))
        return self.comm.rows_to_columns(flat, len(self.rows[0]))

    def _slab(self, columns: Array, later: Sequence[int]) -> Array:
        flat = self.comm.columns_to_rows(columns, math.prod(later))
        return flat.reshape(len(flat), *later)


def own_rows(rows: Rows, comm: Communicator) -> Rows:
    """The rows of this process's slab."""
    return rows[0][own_share(len(rows[0]), comm)], *rows[1:]


def _growth(old: Rows, new: Rows, mode: int) -> int:
    """Below 0 if a later mode shrinks, above if it does not, and 0 for the first."""
    return mode and (-1 if len(new[mode]) < len(old[mode]) else 1)


def _block(precision: DTypeLike, matrix: Array, rows: Array, columns: Array) -> Array:
    return matrix[np.ix_(rows, columns)].astype(precision, copy=False)


def _moved(array: Array, old: Array, new: Array, mode: int) -> Array:
    if np.array_equal(old, new):
        return array
    _, taken, put = np.intersect1d(old, new, assume_unique=True, return_indices=True)
    kept = array.take(taken, axis=mode)
    if len(taken) == len(new):
        return kept
    moved = np.zeros((*array.shape[:mode], len(new), *array.shape[mode + 1 :]), array.dtype)
    moved[(slice(None),) * mode + (put,)] = kept
    return moved
