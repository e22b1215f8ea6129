"""Entrywise products with a Tucker tensor, as sums that are never formed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import contract_others, multiply_stack, row_products
from fracmpi.tensors.slab import Slices
from fracmpi.tensors.terms import CHUNK_ENTRIES
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class SeparableProduct:
    """`multiplier * tensor`: one copy of the tensor, with scaled factors, per multiplier term.

    It is `Terms`, and its own `Block`.
    """

    multiplier: Canonical
    tensor: Tucker

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tensor.shape

    @property
    def count(self) -> int:
        return self.multiplier.count

    @property
    def chunk(self) -> int:
        rank = max(self.tensor.ranks)
        entries = (rank + 32) * rank ** math.ceil(len(self.shape) / 2) + sum(self.shape) * rank
        return max(1, CHUNK_ENTRIES // entries)

    def block(self, terms: range) -> "SeparableProduct":
        return SeparableProduct(self.multiplier.block(terms), self.tensor)

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        core, factors, width = self.tensor.core, self._side_by_side(), probes[0].shape[1]
        reduced = [
            (probe.T @ factor).reshape(-1, rank)
            for probe, factor, rank in zip(probes, factors, core.shape, strict=True)
        ]
        weights = np.tile(self.multiplier.weights, width)[:, None]
        return [
            factor @ (weights * mix).reshape(width, -1).T
            for factor, mix in zip(factors, contract_others(core, reduced), strict=True)
        ]

    def project(self, bases: Sequence[Array]) -> Array:
        core, shape = self.tensor.core, [basis.shape[1] for basis in bases]
        first, *others = (b.T @ f for b, f in zip(bases, self._side_by_side(), strict=True))
        copies = np.empty((self.count, len(core), *shape[1:]))
        for k, weight in enumerate(self.multiplier.weights):
            overlaps = [each.reshape(len(each), self.count, -1)[:, k] for each in others]
            copies[k] = multiply_stack(weight * core, overlaps)
        # One matrix product applies the first mode and sums over the copies.
        return (first @ copies.reshape(first.shape[1], -1)).reshape(shape)

    def magnitude(self) -> float:
        # Cancellation among the copies is part of the multiplier's stated error.
        return 0.0

    def _side_by_side(self) -> list[Array]:
        """For each mode, the factors of all the copies."""
        pairs = zip(self.multiplier.factors, self.tensor.factors, strict=True)
        return [row_products(pair, len(pair[0])) for pair in pairs]


def slice_product(function: Function, spectra: Sequence[Array], tensor: Tucker) -> Slices:
    """`function(spectra[0][i] + spectra[1][j] + ...) * tensor[i, j, ...]`, exactly.

    It visits every entry, so it is for tensors whose ranks are close to their sizes.
    """

    def values(rows: slice) -> Array:
        first, *others = tensor.factors
        entries = Tucker(tensor.core, (first[rows], *others)).full()
        entries *= function(reduce(np.add.outer, spectra[1:], spectra[0][rows]))
        return entries

    return Slices(tensor.shape, values)


def sketch_of_product(
    multiplier: Canonical, tensor: Tucker, probes: Sequence[Array]
) -> list[Array]:
    """Random fibres of `multiplier * tensor`, along each of the multiplier's modes.

    The tensor may have one more mode, along which the multiplier is constant. That is contracted
    first, which leaves a much smaller core for each probe.
    """
    d, count = len(multiplier.factors), probes[0].shape[1]
    fibres = [np.zeros(probe.shape) for probe in probes[:d]]
    if not tensor.core.size:
        return fibres
    cores = np.broadcast_to(tensor.core, (count, *tensor.ranks))
    if tensor.core.ndim > d:
        cores = np.tensordot(probes[d].T @ tensor.factors[d], tensor.core, (1, d))
    axes = [*zip(multiplier.factors, tensor.factors, probes, fibres, strict=False)]
    for k, core in enumerate(cores):
        rows = [terms.T @ (probe[:, k, None] * factor) for terms, factor, probe, _ in axes]
        for (terms, factor, _, found), mix in zip(axes, contract_others(core, rows), strict=True):
            found[:, k] = np.einsum("ij,ij->i", factor, terms @ (multiplier.weights[:, None] * mix))
    return fibres
