"""Data cut down to where and when they have an effect, which may be a small part of them.

A target acts only where it is observed, and no datum acts in a hole. Compressing a whole datum
leaves errors relative to all of it, which can swamp the little that acts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import shape_of
from fracmpi.axes.regions import Intervals, rows_of
from fracmpi.parallel.job import Job
from fracmpi.targets.datum import Datum
from fracmpi.targets.finding.places import Features
from fracmpi.targets.profiles import Profiled
from fracmpi.targets.sampled import SampledSummand
from fracmpi.targets.summand import Summand, TermsSummand
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.linalg import multiply_modes, norm, triangular_factor
from fracmpi.tensors.terms import Block, Terms, Wrapped
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Support:
    """The `cells` of the `intervals` in which a datum acts, at all times. Nothing is collective."""

    intervals: Intervals
    cells: Array

    def part_of(self, datum: Datum, name: str) -> Datum:
        """Equal to the datum in the support, and zero elsewhere, but for sampled summands.

        Sampling could miss a small support altogether, so those stay whole.
        """
        products = self._products(shape_of(datum.grid))

        def masked(summand: Summand) -> Summand:
            terms = summand.exact()
            return summand if terms is None else _Parts([_Masked(terms, own) for own in products])

        summands = [each._replace(summand=masked(each.summand)) for each in datum.summands]
        return Datum(name, summands, datum.grid)

    def norm_of(self, tensor: Tucker) -> float:
        """The norm of the tensor's entries in the support."""

        def inside(rows: Sequence[Array]) -> float:
            triangles = [*map(triangular_factor, _kept(tensor.factors, rows))]
            return norm(multiply_modes(tensor.core, triangles))

        return math.hypot(*map(inside, self._products(tensor.shape)))

    def _products(self, shape: Sequence[int]) -> list[list[Array]]:
        steps = [np.ones(n, dtype=bool) for n in shape[len(self.intervals) :]]
        return [[*rows, *steps] for rows in rows_of(self.cells, self.intervals)]


def final_part(target: Datum) -> Datum:
    """Equal to the target at the last step, and zero before it."""
    *space, time = target.grid
    last = np.arange(time.n) == time.n - 1

    def cut(summand: Summand) -> Summand:
        if isinstance(summand, Profiled):
            return Profiled(summand.spatial, last * summand.profile)
        if isinstance(summand, SampledSummand):
            values = partial(_at_time, summand.values, time.upper)
            final = replace(summand, values=values, grid=tuple(space), search=None)
            return Profiled(final, 1.0 * last)
        terms = summand.exact()
        assert terms is not None
        rows = [*(np.ones(axis.n, dtype=bool) for axis in space), last]
        return TermsSummand(_Masked(terms, rows))

    summands = [each._replace(summand=cut(each.summand)) for each in target.summands]
    return Datum(f"final {target.name}", summands, target.grid)


def _at_time(values: Callable[..., Array], time: float, **coordinates: Array) -> Array:
    return values(**coordinates, t=np.full([1] * coordinates["x"].ndim, time))


@dataclass(frozen=True, eq=False)
class _Parts:
    parts: Sequence[Terms]

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        return truncate_data(self.parts, accuracy, job, name)

    def exact(self) -> None:
        return None

    def features(self) -> Sequence[Features]:
        return ()


@dataclass(frozen=True, eq=False)
class _Masked(Wrapped):
    """`terms`, zeroed outside the product of the `rows` that are true."""

    rows: Sequence[Array]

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
