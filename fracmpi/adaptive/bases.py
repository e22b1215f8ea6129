"""Small bases for the axes, on which an iterative solver keeps all its vectors as dense cores.

Each axis is cut into intervals at the faces of all boxes, and each function lives on one interval.
So a region's indicator is an entrywise product on a core. The functions are vectors of the
"problem's space", which is either the grid or a reduced space that stands for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import zip_longest

import numpy as np

from fracmpi.adaptive.split_axes import PointAxis, SplitAxis
from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Intervals
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.estimator import Probes
from fracmpi.tensors.linalg import (
    block_diagonal,
    complement,
    left_singular,
    norm,
    outside,
    tail_norms,
)
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.tucker import Tucker, weighted_factor

_SMALL_CORE = 4096  # entries, which cost less than measuring what is left out
_SHORT_AXIS = 512  # a longer one costs more to keep whole than to grow
_NEARLY_ALL = 0.9  # an interval that has this share of its functions is given the rest

Directions = Sequence[Array]
"""For each axis, columns that bases should hold. The length of each says how much it matters."""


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
        """The basis with one smooth function on each interval."""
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
        """The functions in the coordinates of the problem's space."""
        return self.axis.joined(self.columns)

    @cached_property
    def mass(self) -> Array:
        return self.vectors.T @ self.vectors

    def joined(self, columns: Array, owners: Array) -> "SplitBasis":
        all_columns = np.hstack([self.columns, columns])
        return replace(self, columns=all_columns, owners=np.append(self.owners, owners))

    def coordinates(self, vectors: Array) -> Array:
        """The coordinates in this basis of the projections of vectors of the problem's space."""
        return self.columns.T @ self.axis.split(vectors)

    def on_intervals(self, vectors: Array, factors: Array) -> Array:
        """Vectors of the problem's space, times one of the `factors` on each interval."""
        by_row = np.repeat(factors, self.axis.widths)[:, None]
        return self.axis.joined(by_row * self.axis.split(vectors))

    def outside(self, vectors: Array) -> Array:
        """What the projection on the basis drops of vectors of the problem's space."""
        return self.axis.joined(outside(self.columns, self.axis.split(vectors)))

    def missing(self, directions: Array) -> float:
        return norm(self.outside(directions))

    def spans(self) -> list[Array]:
        """The functions of each interval, at its own split coordinates."""
        blocks = np.split(self.columns, np.cumsum(self.axis.widths)[:-1])
        return [block[:, self.owners == number] for number, block in enumerate(blocks)]

    def new_functions(self, directions: Array, allowed: float) -> tuple[Array, Array]:
        """The `columns` and `owners` to add, so as to miss at most `allowed` of `directions`."""
        ends = np.cumsum(self.axis.widths)[:-1]
        allowed = max(allowed, 8 * EPSILON * norm(directions)) / math.sqrt(len(ends) + 1)
        pairs = zip(self.spans(), np.split(self.axis.split(directions), ends), strict=True)
        blocks = [_complement(span, wanted, allowed) for span, wanted in pairs]
        owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return block_diagonal(blocks), owners


def _complement(span: Array, wanted: Array, allowed: float) -> Array:
    """Orthonormal columns that `span` lacks to hold `wanted` to within `allowed`."""
    width, known = span.shape
    if known == width or not wanted.size:
        return np.empty((width, 0))
    rest = outside(span, outside(span, wanted))
    fresh, _ = complement(span, rest, allowed, lambda x: int(np.argmax(tail_norms(x) <= allowed)))
    if fresh.size and known + fresh.shape[1] >= _NEARLY_ALL * width:
        return np.linalg.qr(span, mode="complete")[0][:, known:]
    return fresh


@dataclass(frozen=True, eq=False)
class Bases:
    """A `SplitBasis` for each axis. A field is a core in their products."""

    axes: Sequence[SplitBasis]
    comm: Communicator

    @classmethod
    def smallest(cls, axes: Sequence[SplitAxis], comm: Communicator) -> "Bases":
        """Bases with one function for each interval, or complete small ones. Collective."""
        lengths = [sum(axis.widths) for axis in axes]
        if math.prod(lengths) <= _SMALL_CORE and max(lengths) <= _SHORT_AXIS:
            return cls([*map(SplitBasis.whole, axes)], comm)

        def functions(axis: SplitAxis) -> tuple[Array, Array]:
            basis = SplitBasis.smallest(axis)
            return basis.columns, basis.owners

        found = comm.share([partial(functions, axis) for axis in axes])
        return cls([SplitBasis(axis, *own) for axis, own in zip(axes, found, strict=True)], comm)

    @classmethod
    def of_points(cls, intervals: Intervals, comm: Communicator, grid: Grid = ()) -> "Bases":
        """The `smallest` bases on the grid's own points, cut at the `intervals`. Collective.

        They hold the constants, if the `grid` is given or uniform.
        """
        pairs = zip_longest(intervals, (axis.roots for axis in grid))
        return cls.smallest(
            [PointAxis([*map(len, own)], roots=roots) for own, roots in pairs], comm
        )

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

    @property
    def norm_ratio(self) -> float:
        """The most that a core's norm exceeds its field's by: an axis's mass is at least 1/3."""
        return 3 ** (sum(axis.axis.elements for axis in self.axes) / 2)

    def extended(self, directions: Directions, allowed: float) -> "Bases":
        """Bases that miss at most `allowed` of the `directions` of each axis. Collective.

        The new functions come last.
        """
        pairs = zip(self.axes, directions, strict=True)
        tasks = [partial(axis.new_functions, wanted, allowed) for axis, wanted in pairs]
        found = zip(self.axes, self.comm.share(tasks, self.shape), strict=True)
        return replace(self, axes=[axis.joined(*new) for axis, new in found])

    def holding(self, tensors: Sequence[Tucker], allowed: float) -> tuple["Bases", float]:
        """Extended to miss about `allowed` of each tensor; and what they miss of all. Collective.

        The tensors have orthonormal factors.
        """
        bases, missed, root = self, 0.0, math.sqrt(len(self.axes))
        for tensor in () if self.complete else tensors:
            fibres = fibres_of(tensor, self.comm)
            bases = bases.extended(fibres, allowed / root)
            missed += root * bases.missing(fibres)
        return bases, missed

    def by_scale(self, directions: Directions) -> list[Array]:
        """The directions, and their parts at each scale of an axis's spectrum. Not collective."""
        return [a.axis.by_scale(own) for a, own in zip(self.axes, directions, strict=True)]

    def missing(self, directions: Directions) -> float:
        """What the bases miss of `directions`, as a root mean square over the axes. Collective."""
        pairs = zip(self.axes, directions, strict=True)
        tasks = [partial(axis.missing, wanted) for axis, wanted in pairs]
        return math.hypot(*self.comm.share(tasks, self.shape)) / math.sqrt(len(tasks))

    def core_of(self, tensor: Tucker, rows: Rows) -> Sliced:
        """The projection of a tensor of the problem's space, at `rows`. Not collective."""
        factors = [a.coordinates(f) for a, f in zip(self.axes, tensor.factors, strict=True)]
        return Sliced.of(tensor.core, factors, rows, self.comm)

    def factors(self, rows: Rows) -> tuple[Array, ...]:
        """The factors that turn a core's stored entries into a tensor of the problem's space."""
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
        """The norm of the field that a core stands for. Collective."""
        size = x.norm()
        if not (self.elements and size):
            return size
        unit = x.on(self.all_rows).scaled(1 / size)
        return size * math.sqrt(unit.dot(self.mass(unit)))

    def tensor_of(self, core: Sliced) -> Tucker:
        """The field that a core stands for, whole on every process. Collective."""
        return Tucker(core.whole(), self.factors(core.rows))

    def random_fibres(self, core: Sliced, probes: Probes) -> list[Array]:
        """For each axis, fibres of a core's field that are safely as large as it. Collective."""
        fibres = [np.zeros(own.shape) for own in probes.vectors]
        if core.slab.size:
            fibres = core.own_part(self.factors(core.rows)).sketch(probes.vectors)
        return [probes.scale * self.comm.sum(own) for own in fibres]

    def probes(self, seed: int) -> Probes:
        """Draw new random probes for fields of the problem's space. Not collective."""
        return Probes.draw([len(axis.columns) for axis in self.axes], seed)


def fibres_of(tensor: Tucker, comm: Communicator) -> list[Array]:
    """For each axis, columns that stand for all the fibres of an orthonormal tensor. Collective."""
    return comm.share([partial(weighted_factor, tensor, m) for m in range(len(tensor.shape))])
