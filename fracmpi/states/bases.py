"""Small bases for the axes, which grow, and in which a region's indicator is a mask on the core."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.ritz import RitzBasis
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import block_diagonal, left_singular, norm, tail_norms
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.tucker import Tucker

_BAND_RATIO, _BANDED_DIRECTIONS = 4.0, 3
_SMALL_CORE = 4096  # entries, which cost less than measuring what is left out
_NEARLY_ALL = 0.9  # an interval that has this share of its functions is given the rest


@dataclass(frozen=True, eq=False)
class SplitBasis:
    """Orthonormal functions on a reduced `axis`. Function j is zero outside interval `owners[j]`.

    `columns` holds them in the axis's split coordinates. New functions go at the end, so a core
    keeps its meaning when the basis grows.
    """

    axis: RitzBasis
    columns: Array
    owners: Array

    @classmethod
    def whole(cls, axis: RitzBasis) -> "SplitBasis":
        owners = np.repeat(np.arange(len(axis.widths)), axis.widths)
        return cls(axis, np.eye(len(owners)), owners)

    @classmethod
    def smallest(cls, axis: RitzBasis) -> "SplitBasis":
        """A function for each interval: its part of the smoothest mode, or of the nearest to it."""
        ends = np.cumsum(axis.widths)[:-1]
        smooth = np.split(axis.mixing / np.arange(1, len(axis.mixing) + 1) ** 2, ends)
        columns = block_diagonal([left_singular(block)[0][:, :1] for block in smooth])
        basis = cls(axis, columns, np.arange(len(smooth)))
        if not axis.framed.stencil.finite_elements:
            return basis
        # With the adjoint `M^-1 O M` of an indicator O, only this can leave the basis.
        mass = axis.unmixing.T @ axis.unmixing
        owners = cls.whole(axis).owners
        across, sizes = left_singular(mass * (owners[:, None] != owners))
        ringing = axis.unmixing @ np.linalg.solve(mass, across[:, sizes > 1e-11])
        return basis.joined(*basis.new_functions(ringing, 1e-12))

    @property
    def complete(self) -> bool:
        return len(self.owners) == len(self.columns)

    @cached_property
    def vectors(self) -> Array:
        """The functions in the coordinates of the reduced space."""
        return self.axis.unmixing @ self.columns

    @cached_property
    def mass(self) -> Array:
        return self.vectors.T @ self.vectors

    def joined(self, columns: Array, owners: Array) -> "SplitBasis":
        all_columns = np.hstack([self.columns, columns])
        return replace(self, columns=all_columns, owners=np.append(self.owners, owners))

    def coordinates(self, vectors: Array) -> Array:
        """Those of the projections of vectors of the reduced space."""
        return self.columns.T @ (self.axis.mixing @ vectors)

    def outside(self, vectors: Array, intervals: Array) -> Array:
        """What the projection drops of vectors of the reduced space, on the chosen intervals."""
        split = np.repeat(intervals, self.axis.widths)[:, None] * (self.axis.mixing @ vectors)
        return self.axis.unmixing @ (split - self.columns @ (self.columns.T @ split))

    def in_bands(self, directions: Array) -> Array:
        values = self.axis.eigenvalues
        if not values.any():
            return directions
        least = values[values > 0][0]
        shifts = least * _BAND_RATIO ** np.arange(math.log(values[-1] / least, _BAND_RATIO) + 1)
        bands = np.diff(shifts / (shifts + values[:, None]), prepend=0, append=1)
        vectors, sizes = left_singular(directions)
        leading = (vectors * sizes)[:, :_BANDED_DIRECTIONS]
        return np.hstack([directions, *(band[:, None] * leading for band in bands.T)])

    def missing(self, directions: Array) -> float:
        return norm(self.outside(directions, np.ones(len(self.axis.widths), bool)))

    def new_functions(self, directions: Array, allowed: float) -> tuple[Array, Array]:
        """The `columns` and `owners` to add, so as to miss at most `allowed` of `directions`."""
        ends = np.cumsum(self.axis.widths)[:-1]
        allowed = max(allowed, 8 * EPSILON * norm(directions)) / math.sqrt(len(ends) + 1)
        pairs = zip(
            np.split(self.columns, ends), np.split(self.axis.mixing @ directions, ends), strict=True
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
    rest = np.linalg.qr(span, mode="complete")[0][:, known:]
    vectors, sizes = left_singular(rest.T @ wanted)
    count = int(np.argmax(tail_norms(sizes) <= allowed))
    return rest if count and known + count >= _NEARLY_ALL * width else rest @ vectors[:, :count]


@dataclass(frozen=True, eq=False)
class Bases:
    """A `SplitBasis` for each axis. A field is a core in their products."""

    axes: Sequence[SplitBasis]
    comm: Communicator

    @classmethod
    def smallest(cls, axes: Sequence[RitzBasis], comm: Communicator) -> "Bases":
        if math.prod(len(axis.mixing) for axis in axes) <= _SMALL_CORE:
            return cls([*map(SplitBasis.whole, axes)], comm)

        def functions(axis: RitzBasis) -> tuple[Array, Array]:
            basis = SplitBasis.smallest(axis)
            return basis.columns, basis.owners

        found = comm.share([partial(functions, axis) for axis in axes])
        return cls([SplitBasis(axis, *own) for axis, own in zip(axes, found, strict=True)], comm)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.owners) for axis in self.axes)

    @property
    def fullness(self) -> float:
        """The share of its reduced axis that a basis spans, as a geometric mean over the axes."""
        return math.prod(len(a.owners) / len(a.columns) for a in self.axes) ** (1 / len(self.axes))

    @property
    def all_rows(self) -> Rows:
        return tuple(map(np.arange, self.shape))

    @property
    def elements(self) -> bool:
        """Whether there is a mass matrix, which also joins neighbouring intervals."""
        return self.axes[0].axis.framed.stencil.finite_elements

    def grown(self, directions: Sequence[Array], allowed: float) -> "Bases":
        """Bases that miss at most `allowed` of the `directions` of each axis. Collective."""
        pairs = zip(self.axes, directions, strict=True)
        tasks = [partial(axis.new_functions, wanted, allowed) for axis, wanted in pairs]
        found = zip(self.axes, self.comm.share(tasks, self.shape), strict=True)
        return replace(self, axes=[axis.joined(*new) for axis, new in found])

    def in_bands(self, directions: Sequence[Array]) -> list[Array]:
        """The directions, and parts of them that each cover one band of the axis's spectrum.

        A field with few independent fibres shows few directions, but Galerkin's method needs a
        basis that holds its response at every scale.
        """
        return [*map(SplitBasis.in_bands, self.axes, directions)]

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
