"""Tensors given as a list of entries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.dimensions import Arrangement, Dimension, Shape
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import Stored, in_memory
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.terms import Terms


@dataclass(frozen=True, eq=False)
class Sparse:
    """The sum of `values[k]` at `indices[k]`. A term costs the same however large the grid is."""

    shape: Shape
    indices: Array
    values: Array
    chunk = 2**14

    @property
    def count(self) -> int:
        return len(self.values)

    def block(self, terms: range) -> "Sparse":
        owned = slice(terms.start, terms.stop)
        return Sparse(self.shape, self.indices[owned], self.values[owned])

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        rows = self._rows_of(probes)
        values = np.broadcast_to(self.values[:, None], rows[0].shape)
        sketches = [np.zeros(probe.shape) for probe in probes]
        for mode, sketch in enumerate(sketches):
            others = math.prod(rows[:mode] + rows[mode + 1 :], start=values)
            np.add.at(sketch, self.indices[:, mode], others)
        return sketches

    def project(self, bases: Sequence[Array]) -> Array:
        return Canonical(self.values, tuple(rows.T for rows in self._rows_of(bases))).full()

    def magnitude(self) -> float:
        return norm(self.values)

    def _rows_of(self, matrices: Sequence[Array]) -> list[Array]:
        rows = (matrix[index] for matrix, index in zip(matrices, self.indices.T, strict=True))
        return [own if isinstance(own, np.ndarray) else own.toarray() for own in rows]


def sparse_data(
    label: str, indices: Array, values: Array, shape: Shape, first: int, place: Callable[[int], str]
) -> Data:
    """Entries whose indices count from `first`, with NaN for a missing value.

    `place(k)` says where entry k was written. Bad indices are refused at once.
    """
    valid = (indices == np.floor(indices)) & (indices >= first) & (indices < np.add(shape, first))
    if not valid.all():
        entry, mode = np.argwhere(~valid)[0]
        raise InputError(
            f"{place(entry)}: the index {indices[entry, mode]:.15g} is not a whole number from "
            f"{first} to {shape[mode] - 1 + first}, as the shape {shape} needs"
        )
    from_zero = indices.astype(np.intp) - first

    def terms(arrangement: Arrangement, gaps: Gaps) -> Sparse:
        kept = np.ones(len(values), dtype=bool)
        for mode, index in arrangement.picked.items():
            kept &= from_zero[:, mode] == index
        zeros = np.zeros(len(values), np.intp)
        columns = [zeros if mode is None else from_zero[:, mode] for mode in arrangement.modes]
        missing = np.isnan(values)
        if (bad := kept & (np.isinf(values) | (missing & gaps.refused(columns)))).any():
            entry = int(np.argmax(bad))
            cause = "missing, and no `fill` is set" if missing[entry] else "infinite"
            raise InputError(f"{place(entry)}: the value is {cause}")
        filled = np.where(missing, gaps.value, values)
        return Sparse(arrangement.shape(shape), np.column_stack(columns)[kept], filled[kept])

    rank = min(len(values), Data.expected_rank)
    return Data(label, tuple(map(Dimension, shape)), terms, expected_rank=rank)


def listed_data(label: str, subs: Stored, vals: Stored, shape: Shape, first: int) -> Data:
    """A sparse tensor in the Tensor Toolbox's two arrays."""
    count = math.prod(vals.shape)
    if count == 0:  # libraries give the empty arrays all kinds of shapes and types
        subs = in_memory(label, np.empty((0, len(shape))))
        vals = in_memory(label, np.empty(0))

    def place(entry: int) -> str:
        return f"{subs.label}, row {entry + first}"

    def terms(arrangement: Arrangement, gaps: Gaps) -> Terms:
        indices = subs.fitted((count, len(shape)), f"{count} values need").read()
        entries = sparse_data(label, indices, vals.as_vector().with_gaps(), shape, first, place)
        return entries.terms(arrangement, gaps)

    rank = min(count, Data.expected_rank)
    return Data(label, tuple(map(Dimension, shape)), terms, [subs, vals], rank)
