"""A target cut down to the observation region, for when little of it lies there.

Compressing the whole target leaves errors relative to all of it, which can swamp that little.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions, disjoint_products
from fracmpi.parallel.job import Job
from fracmpi.targets.datum import Datum
from fracmpi.targets.summand import Summand
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.terms import Block, Terms
from fracmpi.tensors.truncation import Accuracy, Truncated, truncate
from fracmpi.tensors.tucker import Tucker


def observed_part(target: Datum, regions: Regions, only_final: bool = False) -> Datum:
    """Equal to the target where it is observed, and zero elsewhere, but for sampled summands.

    Sampling could miss a small region altogether, so those stay whole. Of any steps in time,
    `only_final` may be observed.
    """
    lengths = [[*map(len, axis)] for axis in regions.intervals]
    cells = (
        np.ones([*map(len, lengths)], bool) if regions.observation is None else regions.observation
    )
    steps = [np.arange(t.n) >= only_final * (t.n - 1) for t in target.grid[len(lengths) :]]
    products = [[*map(np.repeat, choice, lengths), *steps] for choice in disjoint_products(cells)]

    def masked(summand: Summand) -> Summand:
        terms = summand.exact()
        return summand if terms is None else _Parts([_Masked(terms, rows) for rows in products])

    summands = [each._replace(summand=masked(each.summand)) for each in target.summands]
    return Datum(f"observed {target.name}", summands, target.grid)


@dataclass(frozen=True, eq=False)
class _Parts:
    parts: Sequence[Terms]

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        return truncate(self.parts, accuracy, job, name=name)

    def exact(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class _Masked:
    """`terms`, zeroed outside the product of the `rows` that are true."""

    terms: Terms
    rows: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape

    @property
    def count(self) -> int:
        return self.terms.count

    @property
    def chunk(self) -> int:
        return self.terms.chunk

    def block(self, terms: range) -> Block:
        block = self.terms.block(terms)
        if isinstance(block, Canonical | Tucker):
            return replace(block, factors=_kept(block.factors, self.rows))
        return _MaskedValues(block, self.rows)


@dataclass(frozen=True, eq=False)
class _MaskedValues:
    """A block whose entries are data, and so are not the sums of larger terms."""

    block: Block
    rows: Sequence[Array]

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        return [*_kept(self.block.sketch(_kept(probes, self.rows)), self.rows)]

    def project(self, bases: Sequence[Array]) -> Array:
        return self.block.project(_kept(bases, self.rows))

    def magnitude(self) -> float:
        return 0.0


def _kept(matrices: Sequence[Array], rows: Sequence[Array]) -> tuple[Array, ...]:
    return tuple(matrix * kept[:, None] for matrix, kept in zip(matrices, rows, strict=True))
