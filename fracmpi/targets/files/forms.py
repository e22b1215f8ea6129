"""Dense, canonical and Tucker tensors as terms that are read on demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.files.stored import Stored, memory_order, wrong_shape
from fracmpi.targets.summand import TermsSummand
from fracmpi.tensors.canonical import Canonical, chunk_of_terms
from fracmpi.tensors.slab import Slab, chunk_of_slices
from fracmpi.tensors.terms import CHUNK_ENTRIES
from fracmpi.tensors.tucker import Tucker

Shape = tuple[int, ...]

# How far a chunk may grow to hold whole tiles, each of which is then decompressed once a pass.
_MOST_ENTRIES = 8 * CHUNK_ENTRIES


def dense_summand(array: Stored, shape: Shape) -> TermsSummand:
    return TermsSummand(_DenseTerms(array.fitted(shape)))


def canonical_summand(
    label: str, weights: Stored, factors: Sequence[Stored], shape: Shape
) -> TermsSummand:
    count = math.prod(weights.shape)
    _require_axes(label, factors, shape)
    whose = f"the grid and {count} weights need"
    fitted = tuple(f.fitted((n, count), whose) for f, n in zip(factors, shape, strict=True))
    terms = _CanonicalTerms(weights.fitted((count,), "a vector is needed:"), fitted)
    return TermsSummand(terms, min(count, TermsSummand.expected_rank))


def tucker_summand(
    label: str, core: Stored, factors: Sequence[Stored], shape: Shape
) -> TermsSummand:
    _require_axes(label, factors, shape)
    ranks = [math.prod(factor.shape[1:]) for factor in factors]
    if 0 in ranks:
        raise InputError(f"{label} has a factor with no columns")
    fitted = tuple(f.fitted((n, r)) for f, n, r in zip(factors, shape, ranks, strict=True))
    return TermsSummand(_TuckerTerms(core.fitted(ranks, "its factors need"), fitted), max(ranks))


def shape_of_factors(factors: Sequence[Stored]) -> Shape:
    return tuple(factor.shape[0] if factor.shape else 1 for factor in factors)


def _require_axes(label: str, factors: Sequence[Stored], shape: Shape) -> None:
    if shape_of_factors(factors) != shape:
        raise wrong_shape(label, shape_of_factors(factors), shape)


def _whole_tiles(chunk: int, tile: int, entries_per_term: int) -> int:
    most = max(chunk, _MOST_ENTRIES // entries_per_term)
    return min(max(chunk // tile, 1) * tile, most)


@dataclass(frozen=True, eq=False)
class _DenseTerms:
    """An array as the sum of its contiguous slices."""

    array: Stored

    @property
    def shape(self) -> Shape:
        return self.array.shape

    @property
    def count(self) -> int:
        return self.shape[self.array.slowest_mode]

    @property
    def chunk(self) -> int:
        mode, entries = self.array.slowest_mode, math.prod(self.shape) // self.count
        return _whole_tiles(chunk_of_slices(self.shape, mode), self.array.tile(mode), entries)

    def block(self, terms: range) -> "_PermutedSlab":
        mode = self.array.slowest_mode
        values = self.array.read(mode, terms)
        order = memory_order(values)
        contiguous = np.ascontiguousarray(values.transpose(order))
        return _PermutedSlab(Slab(contiguous, terms, order.index(mode)), order)


@dataclass(frozen=True, eq=False)
class _PermutedSlab:
    """A slab whose axis k is the tensor's mode `order[k]`: only small results are transposed."""

    slab: Slab
    order: list[int]

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        sketches = self.slab.sketch([probes[mode] for mode in self.order])
        return [sketches[axis] for axis in np.argsort(self.order)]

    def project(self, bases: Sequence[Array]) -> Array:
        core = self.slab.project([bases[mode] for mode in self.order])
        return core.transpose(np.argsort(self.order))

    def magnitude(self) -> float:
        return self.slab.magnitude()


@dataclass(frozen=True, eq=False)
class _CanonicalTerms:
    """A process reads only the columns of the terms that it owns."""

    weights: Stored
    factors: tuple[Stored, ...]

    @property
    def shape(self) -> Shape:
        return shape_of_factors(self.factors)

    @property
    def count(self) -> int:
        return self.weights.shape[0]

    @property
    def chunk(self) -> int:
        tile = max(factor.tile(1) for factor in self.factors)
        return _whole_tiles(chunk_of_terms(self.shape), tile, sum(self.shape))

    def block(self, terms: range) -> Canonical:
        factors = tuple(factor.read(1, terms) for factor in self.factors)
        return Canonical(self.weights.read(0, terms), factors)


@dataclass(frozen=True, eq=False)
class _TuckerTerms:
    """The sum of the core's slices. Each needs the factors, so those are read once and kept."""

    core: Stored
    factors: tuple[Stored, ...]

    @property
    def shape(self) -> Shape:
        return shape_of_factors(self.factors)

    @property
    def count(self) -> int:
        return self.core.shape[0]

    @property
    def chunk(self) -> int:
        return chunk_of_slices(self.core.shape)

    def block(self, terms: range) -> Tucker:
        first, *others = self._matrices
        return Tucker(self.core.read(0, terms), (first[:, terms.start : terms.stop], *others))

    @cached_property
    def _matrices(self) -> list[Array]:
        return [factor.read() for factor in self.factors]
