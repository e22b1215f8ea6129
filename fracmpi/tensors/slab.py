"""Dense pieces of a tensor, for sums whose terms are its slices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import contract_others, multiply_modes, norm
from fracmpi.tensors.terms import CHUNK_ENTRIES

_CACHED_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class Slab:
    """The tensor that equals `values` at the indices `rows` of `mode`, and is zero elsewhere.

    Products with it are taken in this `precision`.
    """

    values: Array
    rows: range
    mode: int = 0
    precision: DTypeLike = float

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        mixes = contract_others(self.values, self._transposed(probes))
        sketches = [mix.T for mix in mixes]
        padded = np.zeros(probes[self.mode].shape)
        padded[self.rows.start : self.rows.stop] = sketches[self.mode]
        sketches[self.mode] = padded
        return sketches

    def project(self, bases: Sequence[Array]) -> Array:
        return multiply_modes(self.values, self._transposed(bases))

    def magnitude(self) -> float:
        return norm(self.values)

    def _transposed(self, matrices: Sequence[Array]) -> list[Array]:
        owned = list(matrices)
        owned[self.mode] = owned[self.mode][self.rows.start : self.rows.stop]
        return [matrix.T.astype(self.precision, copy=False) for matrix in owned]


@dataclass(frozen=True, eq=False)
class Slices:
    """`Terms`: the slices along the first mode, which `values` computes a few at a time.

    It is asked for `at_once` of them, or by default for as many as stay in cache. Products with
    them are taken in this `precision`.
    """

    shape: tuple[int, ...]
    values: Callable[[slice], Array]
    at_once: int | None = None
    precision: DTypeLike = float

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def chunk(self) -> int:
        return self.at_once or slices_in_cache(self.shape)

    def block(self, terms: range) -> Slab:
        return Slab(self.values(slice(terms.start, terms.stop)), terms, precision=self.precision)


def chunk_of_slices(shape: Sequence[int], mode: int = 0) -> int:
    """How many slices along `mode` to hold at a time."""
    return max(1, CHUNK_ENTRIES * shape[mode] // math.prod(shape))


def slices_in_cache(shape: Sequence[int]) -> int:
    """How many slices along the first mode to work on, so that temporaries stay in cache."""
    return max(1, _CACHED_ENTRIES // math.prod(shape[1:]))
