"""Tensors given as a list of entries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.files.forms import Shape
from fracmpi.targets.files.stored import Stored
from fracmpi.targets.summand import TermsSummand
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import norm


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
        return [matrix[index] for matrix, index in zip(matrices, self.indices.T, strict=True)]


def sparse_summand(
    indices: Array, values: Array, shape: Shape, first: int, place: Callable[[int], str]
) -> TermsSummand:
    """Entries whose indices count from `first`. `place(k)` says where entry k was written."""
    valid = (indices == np.floor(indices)) & (indices >= first) & (indices < np.add(shape, first))
    if not valid.all():
        entry, mode = np.argwhere(~valid)[0]
        raise InputError(
            f"{place(entry)}: the index {indices[entry, mode]:.15g} is not a whole number from "
            f"{first} to {shape[mode] - 1 + first}; the grid has the shape {shape}"
        )
    terms = Sparse(shape, indices.astype(np.intp) - first, values)
    return TermsSummand(terms, min(terms.count, TermsSummand.expected_rank))


def listed_summand(subs: Stored, vals: Stored, shape: Shape, first: int) -> TermsSummand:
    """A sparse tensor in the Tensor Toolbox's two arrays."""
    count = math.prod(vals.shape)
    if count == 0:
        return TermsSummand(Sparse(shape, np.empty((0, len(shape)), np.intp), np.empty(0)), 0)
    indices = subs.fitted((count, len(shape)), f"{count} values need").read()
    values = vals.fitted((count,), "a vector is needed:").read()
    return sparse_summand(indices, values, shape, first, lambda k: f"{subs.label}, row {k + first}")
