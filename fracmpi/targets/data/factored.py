"""Canonical and Tucker tensors as terms that are read on demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.arranged import arranged
from fracmpi.targets.data.dimensions import Arrangement, Dimension, Shape
from fracmpi.targets.data.form import Data, whole_tiles
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import Stored
from fracmpi.tensors.canonical import Canonical, chunk_of_terms
from fracmpi.tensors.slab import chunk_of_slices
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker

# A factor that is stored by rows takes a call to the system for each row of each chunk.
_COLUMNS_PER_READ = 1000


def canonical_data(label: str, weights: Stored, factors: Sequence[Stored]) -> Data:
    count, rows = math.prod(weights.shape), _rows(factors)

    def terms(arrangement: Arrangement, _: Gaps) -> Terms:
        whose = f"{count} weights need"
        fitted = (f.fitted((n.length, count), whose) for f, n in zip(factors, rows, strict=True))
        return arranged(_CanonicalTerms(weights.as_vector(), tuple(fitted)), arrangement)

    return Data(label, rows, terms, [weights, *factors], min(count, Data.expected_rank))


def tucker_data(label: str, core: Stored, factors: Sequence[Stored]) -> Data:
    ranks, rows = [math.prod(factor.shape[1:]) for factor in factors], _rows(factors)

    def terms(arrangement: Arrangement, _: Gaps) -> Terms:
        if 0 in ranks:
            raise InputError(f"{label} has a factor with no columns")
        sizes = zip(factors, rows, ranks, strict=True)
        fitted = tuple(f.fitted((n.length, r), "a matrix is needed:") for f, n, r in sizes)
        return arranged(_TuckerTerms(core.fitted(ranks, "its factors need"), fitted), arrangement)

    return Data(label, rows, terms, [core, *factors], max(ranks, default=0))


def _rows(factors: Sequence[Stored]) -> tuple[Dimension, ...]:
    return tuple(factor.dimensions[0] if factor.shape else Dimension(1) for factor in factors)


@dataclass(frozen=True, eq=False)
class _CanonicalTerms:
    """A process reads only the columns of the terms that it owns."""

    weights: Stored
    factors: tuple[Stored, ...]

    @property
    def shape(self) -> Shape:
        return tuple(factor.shape[0] for factor in self.factors)

    @property
    def count(self) -> int:
        return self.weights.shape[0]

    @property
    def chunk(self) -> int:
        tile = max(factor.tile(1) for factor in self.factors)
        if tile == 1 and any(factor.slowest_mode == 0 for factor in self.factors):
            tile = _COLUMNS_PER_READ
        return whole_tiles(chunk_of_terms(self.shape), tile, sum(self.shape))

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
        return tuple(factor.shape[0] for factor in self.factors)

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
