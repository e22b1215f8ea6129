"""Small bases for the axes, which grow, and in which a region's indicator is a mask on the core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.states.split_axes import SplitAxis
from fracmpi.tensors.linalg import (
    block_diagonal,
    leading_directions,
    left_singular,
    norm,
    orthonormal_basis,
    tail_norms,
)
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.tucker import Tucker

SHALLOWEST_GROWTH = 0.5  # of what is missed. Less is not worth a round
_SMALL_CORE = 4096  # entries, which cost less than measuring what is left out
_SHORT_AXIS = 512
_NEARLY_ALL = 0.9  # an interval that has this share of its functions is given the rest


@dataclass(frozen=True, eq=False)
class SplitBasis:
    """Orthonormal functions on an `axis`. Function j is zero outside interval `owners[j]`.

    `columns` holds them in the axis's split coordinates. New functions go at the end, so a core
    keeps its meaning when the basis grows.
    """

    axis: SplitAxis
    columns: Array
    owners: Array

    @classmethod
    def whole(cls, axis: SplitAxis) -> "SplitBasis":
        owners = np.repeat(np.arange(len(axis.widths)), axis.widths)
        return cls(axis, np.eye(len(owners)), owners)

    @classmethod
    def smallest(cls, axis: SplitAxis) -> "SplitBasis":
        """A function for each interval."""
        basis = cls(axis, block_diagonal(axis.smoothest()), np.arange(len(axis.widths)))
        if not axis.elements:
            return basis
        # With the adjoint `M^-1 O M` of an indicator O, only this can leave the basis.
        whole = cls.whole(axis)
        across, sizes = left_singular(whole.mass * (whole.owners[:, None] != whole.owners))
        ringing = axis.joined(np.linalg.solve(whole.mass, across[:, sizes > 1e-11]))
        return basis.joined(*basis.new_functions(ringing, 1e-12))

    @property
    def complete(self) -> bool:
        return len(self.owners) == len(self.columns)

    @cached_property
    def vectors(self) -> Array:
        """The functions in the coordinates of the reduced space."""
        return self.axis.joined(self.columns)

    @cached_property
    def mass(self) -> Array:
        return self.vectors.T @ self.vectors

    def joined(self, columns: Array, owners: Array) -> "SplitBasis":
        all_columns = np.hstack([self.columns, columns])
        return replace(self, columns=all_columns, owners=np.append(self.owners, owners))

    def coordinates(self, vectors: Array) -> Array:
        """Those of the projections of vectors of the reduced space."""
        return self.columns.T @ self.axis.split(vectors)

    def outside(self, vectors: Array, intervals: Array) -> Array:
        """What the projection drops of vectors of the reduced space, on the chosen intervals."""
        split = np.repeat(intervals, self.axis.widths)[:, None] * self.axis.split(vectors)
        return self.axis.joined(_outside(self.columns, split))

    def missing(self, directions: Array) -> float:
        return norm(self.outside(directions, np.ones(len(self.axis.widths), bool)))

    def new_functions(self, directions: Array, allowed: float) -> tuple[Array, Array]:
        """The `columns` and `owners` to add, so as to miss at most `allowed` of `directions`."""
        ends = np.cumsum(self.axis.widths)[:-1]
        allowed = max(allowed, 8 * EPSILON * norm(directions)) / math.sqrt(len(ends) + 1)
        pairs = zip(
            np.split(self.columns, ends), np.split(self.axis.split(directions), ends), strict=True
        )
        blocks = [
            _complement(span[:, self.owners == number], wanted, allowed)
            for number, (span, wanted) in enumerate(pairs)
        ]
        owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return block_diagonal(blocks), owners


def _complement(span: Array, wanted: Array, allowed: float) -> Array:
    """Orthonormal columns that `span` lacks to hold `wanted` to within `allowed`."""
    width, known = span.shape
    if known == width or not wanted.size:
        return np.empty((width, 0))
    vectors, sizes = leading_directions(_outside(span, _outside(span, wanted)).T, allowed)
    count = min(int(np.argmax(tail_norms(sizes) <= allowed)), width - known)
    if count and known + count >= _NEARLY_ALL * width:
        return np.linalg.qr(span, mode="complete")[0][:, known:]
    fresh = wanted @ vectors[:, :count]
    for _ in range(2 * bool(count)):  # one pass leaves the faint columns slightly inside
        fresh = orthonormal_basis(_outside(span, _outside(span, fresh)))
    return fresh


def _outside(span: Array, vectors: Array) -> Array:
    return vectors - span @ (span.T @ vectors)


@dataclass(frozen=True, eq=False)
class Bases:
    """A `SplitBasis` for each axis. A field is a core in their products."""

    axes: Sequence[SplitBasis]
    comm: Communicator

    @classmethod
    def smallest(cls, axes: Sequence[SplitAxis], comm: Communicator) -> "Bases":
        lengths = [sum(axis.widths) for axis in axes]
        if math.prod(lengths) <= _SMALL_CORE and max(lengths) <= _SHORT_AXIS:
            return cls([*map(SplitBasis.whole, axes)], comm)

        def functions(axis: SplitAxis) -> tuple[Array, Array]:
            basis = SplitBasis.smallest(axis)
            return basis.columns, basis.owners

        found = comm.share([partial(functions, axis) for axis in axes])
        return cls([SplitBasis(axis, *own) for axis, own in zip(axes, found, strict=True)], comm)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.owners) for axis in self.axes)

    @property
    def complete(self) -> bool:
        return all(axis.complete for axis in self.axes)

    @property
    def fullness(self) -> float:
        """The share of its reduced axis that a basis spans, as a geometric mean over the axes."""
        return math.prod(len(a.owners) / len(a.columns) for a in self.axes) ** (1 / len(self.axes))

    @property
    def all_rows(self) -> Rows:
        return tuple(map(np.arange, self.shape))

    @property
    def elements(self) -> bool:
        return self.axes[0].axis.elements

    def grown(self, directions: Sequence[Array], allowed: float) -> "Bases":
        """Bases that miss at most `allowed` of the `directions` of each axis. Collective."""
        pairs = zip(self.axes, directions, strict=True)
        tasks = [partial(axis.new_functions, wanted, allowed) for axis, wanted in pairs]
        found = zip(self.axes, self.comm.share(tasks, self.shape), strict=True)
        return replace(self, axes=[axis.joined(*new) for axis, new in found])

    def grown_within(
        self, directions: Sequence[Array], fraction: float, max_entries: int
    ) -> tuple["Bases", bool]:
        """With all but a `fraction` of what they miss of `directions`. Collective.

        They grow by less if a core would exceed `max_entries`, and then say so.
        """
        missing, capped = self.missing(directions), False
        while math.prod((bases := self.grown(directions, fraction * missing)).shape) > max_entries:
            if fraction >= SHALLOWEST_GROWTH:
                return self, True
            fraction, capped = math.sqrt(fraction), True
        return bases, capped

    def in_bands(self, directions: Sequence[Array]) -> list[Array]:
        return [a.axis.in_bands(own) for a, own in zip(self.axes, directions, strict=True)]

    def missing(self, directions: Sequence[Array]) -> float:
        """What the bases miss of `directions`, as a root mean square over the axes. Collective."""
        pairs = zip(self.axes, directions, strict=True)
        tasks = [partial(axis.missing, wanted) for axis, wanted in pairs]
        return math.hypot(*self.comm.share(tasks, self.shape)) / math.sqrt(len(tasks))

    def core_of(self, tensor: Tucker, rows: Rows) -> Sliced:
        """The projection of a tensor of the reduced space, at `rows`. Not collective."""
        factors = [a.coordinates(f) for a, f in zip(self.axes, tensor.factors, strict=True)]
        return Sliced.of(tensor.core, factors, rows, self.comm)

    def factors(self, rows: Rows) -> tuple[Array, ...]:
        """Those that turn a core's stored entries into a tensor of the reduced space."""
        return tuple(axis.vectors[:, own] for axis, own in zip(self.axes, rows, strict=True))

    def mass(self, x: Sliced) -> Sliced:
        """The mass matrix times a core. Collective."""
        return x.times([axis.mass for axis in self.axes], self.all_rows) if self.elements else x

    def without_mass(self, load: Sliced) -> Sliced:
        """The core whose `mass` is `load`. Collective."""
        if not self.elements:
            return load
        return load.times([np.linalg.inv(axis.mass) for axis in self.axes], self.all_rows)

    def norm(self, x: Sliced) -> float:
        """The norm of the field, as in the reduced space. Collective."""
        size = x.norm()
        if not (self.elements and size):
            return size
        unit = x.on(self.all_rows).scaled(1 / size)
        return size * math.sqrt(unit.dot(self.mass(unit)))
