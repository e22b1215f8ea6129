"""Linear maps between fields and vectors: how a control acts, and what is observed.

An observation takes the state to a vector with `restrict`, and a control takes its vector to a
field with `extend`. The two are each other's transposes, so one kind of object serves both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Protocol, Self

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.arrays import Array
from fracmpi.axes.regions import on_cores
from fracmpi.tensors.linalg import multiply_modes, triangular_factor
from fracmpi.tensors.sliced import Rows, Sliced, own_rows
from fracmpi.tensors.stacks import own_share
from fracmpi.tensors.tucker import Tucker, mode_weights

_LARGEST_TABLE = 2**25  # entries, beyond which a Gram matrix is summed interval by interval


class ProjectedMap(Protocol):
    """A `Map` on some bases. Its vectors are `Sliced` too. Every method is collective."""

    @property
    def rows(self) -> Rows:
        """The rows of a core that `restrict` reads, and that `extend` fills."""

    def carried(self, vector: Sliced | None) -> Sliced:
        """A vector from smaller bases on these, or else zero."""

    def restrict(self, core: Sliced) -> Sliced:
        """The vector that the map makes of a field."""

    def extend(self, vector: Sliced) -> Sliced:
        """The transpose of `restrict`. No error is charged, so the bases must hold all of it."""

    def mass(self, vector: Sliced) -> Sliced:
        """The matrix of the vectors' inner product, times a vector."""

    def saved(self, vector: Sliced) -> Sliced:
        """A field that stands for a vector in a checkpoint."""

    def restored(self, core: Sliced) -> Sliced:
        """The inverse of `saved`."""

    def gram(self, vectors: Sequence[Array], indices: Sequence[Array]) -> Array:
        """This process's rows of the Euclidean products of `restrict` of some fields.

        Field k is the product over the axes l of `vectors[l][:, indices[l][k]]`, on the bases.
        """


class Map(Protocol):
    """A linear map R from fields to vectors."""

    @property
    def norm(self) -> float:
        """A bound on the norm of the map, in the direction in which it is used.

        Scale the map so that this is about 1, as the guesses of the condition number assume.
        """

    @property
    def is_identity(self) -> bool:
        """Whether R changes nothing, which makes some error bounds sharper."""

    @property
    def tensors(self) -> Sequence[Tucker]:
        """The fields that R takes inner products with, if any. Only an observation may have some.

        They have orthonormal factors. The problem's space is built for them, and all bases hold
        them from the start.
        """

    def with_tensors(self, tensors: Sequence[Tucker]) -> Self:
        """The same map in another space, where its `tensors` are these. Not collective."""

    def on(self, bases: Bases) -> ProjectedMap:
        """The map on bases with the problem's intervals, that hold its tensors. Not collective."""

    def directions(self, tensor: Tucker, bases: Bases) -> Directions:
        """For each axis, columns that bases must hold if R is to see all of an orthonormal tensor.

        What they miss of those, as a root sum of squares, bounds the error in R. Collective.
        """


@dataclass(frozen=True, eq=False)
class Region:
    """The `Map` that multiplies a field by a number on each cell: 0 outside, and at most 1.

    None stands for 1 everywhere. It costs the same for any number of boxes.
    """

    cells: Array | None = None
    norm: float = 1.0

    @property
    def is_identity(self) -> bool:
        return self.cells is None

    @property
    def tensors(self) -> Sequence[Tucker]:
        return ()

    def with_tensors(self, tensors: Sequence[Tucker]) -> Self:
        return self

    def on(self, bases: Bases) -> "_Mask":
        whole = np.ones([len(axis.axis.widths) for axis in bases.axes], bool)
        cells = whole if self.cells is None else self.cells
        pairs = zip(_largest_across(cells), bases.axes, strict=True)
        touched = tuple(np.flatnonzero(largest[axis.owners]) for largest, axis in pairs)
        return _Mask(cells, bases, bases.all_rows if bases.elements else touched)

    def directions(self, tensor: Tucker, bases: Bases) -> Directions:
        """The tensor's fibres, once it is cut down to the intervals that the region touches."""
        largest = _largest_across(self.on(bases).cells)
        triples = [*zip(bases.axes, tensor.factors, largest, strict=True)]
        inside = [partial(a.on_intervals, factor, own > 0) for a, factor, own in triples]
        triangles = bases.comm.share([lambda cut=cut: triangular_factor(cut()) for cut in inside])

        def along(mode: int) -> Array:
            axis, factor, own = triples[mode]
            others = [np.eye(factor.shape[1]) if m == mode else r for m, r in enumerate(triangles)]
            seen = Tucker(multiply_modes(tensor.core, others), ())
            return axis.on_intervals(factor @ mode_weights(seen, mode), own)

        return bases.comm.share([partial(along, mode) for mode in range(len(triples))])


@dataclass(frozen=True, eq=False)
class _Mask:
    """A `Region` on `bases`: an entrywise product. Its vectors are cores that are zero outside."""

    cells: Array
    bases: Bases
    rows: Rows

    def carried(self, vector: Sliced | None) -> Sliced:
        return vector.on(self.rows) if vector else Sliced.zeros(self.rows, self.bases.comm)

    def restrict(self, core: Sliced) -> Sliced:
        core = core.on(self.rows)
        return core if self._factors is None else core.scaled(self._factors)

    def extend(self, vector: Sliced) -> Sliced:
        return vector if self.cells.dtype == bool else self.restrict(vector)

    def mass(self, vector: Sliced) -> Sliced:
        return self._inside(self.bases.mass(vector)) if self.bases.elements else vector

    def saved(self, vector: Sliced) -> Sliced:
        return vector

    def restored(self, core: Sliced) -> Sliced:
        return self._inside(core.on(self.rows))

    def gram(self, vectors: Sequence[Array], indices: Sequence[Array]) -> Array:
        grams = [
            np.array(
                [(own[axis.owners == i].T @ own[axis.owners == i]).ravel() for i in range(n)]
            ).T
            for axis, own, n in zip(self.bases.axes, vectors, self.cells.shape, strict=True)
        ]
        mine = own_share(len(indices[0]), self.bases.comm)
        firsts = [index[mine] * own.shape[1] for index, own in zip(indices, vectors, strict=True)]
        return _looked_up(self.cells.astype(float) ** 2, grams, firsts, indices)

    def _inside(self, core: Sliced) -> Sliced:
        return core if self._factors is None else core.scaled(self._factors > 0)

    @cached_property
    def _factors(self) -> Array | None:
        """This process's slab of them, or None if those are all 1."""
        pairs = zip(self.bases.axes, own_rows(self.rows, self.bases.comm), strict=True)
        owners = [axis.owners[own] for axis, own in pairs]
        is_plain = (self.cells[np.ix_(*map(np.unique, owners))] == 1).all()
        return None if is_plain else on_cores(self.cells, owners)


def _largest_across(cells: Array) -> list[Array]:
    """For each interval of each axis, the largest value of the cells that lie in it."""
    modes = set(range(cells.ndim))
    return [np.asarray(cells.max(axis=tuple(modes - {mode}))) for mode in sorted(modes)]


def _looked_up(
    cells: Array, grams: Sequence[Array], firsts: Sequence[Array], seconds: Sequence[Array]
) -> Array:
    """Entries of a Gram matrix, from a table whose axes each run over one axis's pairs."""
    if math.prod(map(len, grams)) > _LARGEST_TABLE and len(grams) > 1:
        pairs = np.add.outer(firsts[-1], seconds[-1])
        terms = (
            gram[pairs] * _looked_up(cells[..., interval], grams[:-1], firsts[:-1], seconds[:-1])
            for interval, gram in enumerate(grams[-1].T)
        )
        return reduce(np.add, terms)
    table = multiply_modes(cells, grams)
    rows, columns = (np.ravel_multi_index(each, table.shape) for each in (firsts, seconds))
    return table.take(np.add.outer(rows, columns))
