"""Entrywise products with a Tucker tensor, as sums that are never formed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import contract_others, multiply_mode
from fracmpi.tensors.slab import Slab
from fracmpi.tensors.terms import CHUNK_ENTRIES
from fracmpi.tensors.tucker import Tucker

_SLAB_ENTRIES = 2**19  # small enough that the function's temporaries stay in cache


@dataclass(frozen=True, eq=False)
class SeparableProduct:
    """`multiplier * tensor`: one copy of the tensor, with scaled factors, per multiplier term."""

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

    def block(self, terms: range) -> "_Copies":
        owned = self.multiplier.block(terms)
        pairs = zip(owned.factors, self.tensor.factors, strict=True)
        factors = [np.einsum("ik,ir->ikr", *pair).reshape(len(pair[0]), -1) for pair in pairs]
        return _Copies(owned.weights, self.tensor.core, factors)


@dataclass(frozen=True, eq=False)
class _Copies:
    """Tucker tensors that share a core. Each of `factors` holds theirs side by side."""

    weights: Array
    core: Array
    factors: Sequence[Array]

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        width = probes[0].shape[1]
        reduced = [
            (probe.T @ factor).reshape(-1, rank)
            for probe, factor, rank in zip(probes, self.factors, self.core.shape, strict=True)
        ]
        weights = np.tile(self.weights, width)[:, None]
        return [
            factor @ (weights * mix).reshape(width, -1).T
            for factor, mix in zip(self.factors, contract_others(self.core, reduced), strict=True)
        ]

    def project(self, bases: Sequence[Array]) -> Array:
        first, *others = [b.T @ factor for b, factor in zip(bases, self.factors, strict=True)]
        shape = [basis.shape[1] for basis in bases]
        stacked = np.empty((len(self.weights), len(self.core), *shape[1:]))
        for k, weight in enumerate(self.weights):
            copy = weight * self.core
            for mode, overlaps in enumerate(others, start=1):
                rank = self.core.shape[mode]
                copy = multiply_mode(copy, overlaps[:, k * rank : (k + 1) * rank], mode)
            stacked[k] = copy
        # One matrix product applies the first mode and sums over the copies.
        return (first @ stacked.reshape(first.shape[1], -1)).reshape(shape)

    def magnitude(self) -> float:
        # Cancellation among the copies is part of the multiplier's stated error.
        return 0.0


@dataclass(frozen=True, eq=False)
class SliceProduct:
    """`function(spectra[0][i] + spectra[1][j] + ...) * tensor[i, j, ...]`, exactly.

    Its terms are the slices along the first mode. It visits every entry, so it is for tensors
    whose ranks are close to their sizes.
    """

    function: Callable[[Array], Array]
    spectra: Sequence[Array]
    tensor: Tucker

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tensor.shape

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def chunk(self) -> int:
        return max(1, _SLAB_ENTRIES // math.prod(self.shape[1:]))

    def block(self, terms: range) -> Slab:
        rows = slice(terms.start, terms.stop)
        first, *others = self.tensor.factors
        values = Tucker(self.tensor.core, (first[rows], *others)).full()
        values *= self.function(reduce(np.add.outer, self.spectra[1:], self.spectra[0][rows]))
        return Slab(values, terms)


def sketch_of_product(
    multiplier: Canonical, tensor: Tucker, probes: Sequence[Array]
) -> list[Array]:
    """Random fibres of `multiplier * tensor`, along each of the multiplier's modes.

    The tensor may have one more mode, along which the multiplier is constant. That is contracted
    first, which leaves a much smaller core for each probe.
    """
    d, count = len(multiplier.factors), probes[0].shape[1]
    fibres = [np.zeros(own.shape) for own in probes[:d]]
    if not tensor.core.size:
        return fibres
    cores = np.broadcast_to(tensor.core, (count, *tensor.ranks))
    if tensor.core.ndim > d:
        cores = np.tensordot(probes[d].T @ tensor.factors[d], tensor.core, (1, d))
    axes = [*zip(multiplier.factors, tensor.factors, probes, fibres, strict=False)]
    for k, core in enumerate(cores):
        rows = [(terms.T * probe[:, k]) @ factor for terms, factor, probe, _ in axes]
        for (terms, factor, _, own), mix in zip(axes, contract_others(core, rows), strict=True):
            own[:, k] = (terms * (factor @ mix.T)) @ multiplier.weights
    return fibres
