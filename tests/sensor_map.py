"""A `Map` whose vectors are not fields: a few sensors, which each read one weighted mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.tensors.linalg import contract_others, norm, row_products
from fracmpi.tensors.sliced import Rows, Sliced, own_rows
from fracmpi.tensors.stacks import own_share
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Sensors:
    """The `Map` to a field's inner products with `tensors` of rank one.

    Those are the weights over `scale`, which gives the map a norm of 1.
    """

    tensors: Sequence[Tucker]
    scale: float

    norm = 1.0
    is_identity = False

    @classmethod
    def gaussian(cls, modes: Grid, centres: Array, widths: Array) -> "Sensors":
        """Each sensor has a row of centres and of standard deviations. Its weights sum to 1."""
        factors = []
        for axis, centre, width in zip(modes, centres.T, widths.T, strict=True):
            bells = np.exp(-(((axis.points[:, None] - centre) / width) ** 2) / 2)
            factors.append(bells / bells.sum(axis=0))
        scale = math.sqrt(np.linalg.norm(_overlaps(factors), 2))
        tensors = []
        for own in zip(*(factor.T for factor in factors), strict=True):
            core = np.full([1] * len(own), math.prod(map(norm, own)) / scale)
            tensors.append(Tucker(core, tuple(bell[:, None] / norm(bell) for bell in own)))
        return cls(tensors, scale)

    def with_tensors(self, tensors: Sequence[Tucker]) -> Self:
        return replace(self, tensors=tensors)

    def on(self, bases: Bases) -> "_Readings":
        pairs = zip(bases.axes, self._factors, strict=True)
        return _Readings(self._sizes, [axis.vectors.T @ own for axis, own in pairs], bases)

    def directions(self, tensor: Tucker, bases: Bases) -> Directions:
        """Bases that hold the weights lose nothing that a sensor sees, whatever the tensor is."""
        return [norm(tensor.core) * self._sizes * own for own in self._factors]

    @cached_property
    def _sizes(self) -> Array:
        return np.array([x.core.item() for x in self.tensors])

    @cached_property
    def _factors(self) -> list[Array]:
        return [np.hstack(own) for own in zip(*(x.factors for x in self.tensors), strict=True)]


@dataclass(frozen=True, eq=False)
class _Readings:
    """`Sensors` on `bases`. Weight i is `sizes[i]` times the product of the `factors`' columns i.

    Its vectors have a single mode, with an entry for each sensor.
    """

    sizes: Array
    factors: Sequence[Array]
    bases: Bases

    @property
    def rows(self) -> Rows:
        return self.bases.all_rows

    def carried(self, vector: Sliced | None) -> Sliced:
        return vector or self._vector(np.zeros(len(self.sizes)))

    def restrict(self, core: Sliced) -> Sliced:
        first, *others = self._at(core.rows)
        mine = np.zeros(len(self.sizes))
        if core.slab.size:
            mine += (contract_others(core.slab, [first, *others])[0] * first).sum(axis=1)
        return self._vector((self.sizes * core.comm.sum(mine)).astype(core.slab.dtype))

    def extend(self, vector: Sliced) -> Sliced:
        first, *others = self._at(self.rows)
        slab = (first.T * self.sizes * vector.whole()) @ row_products(others, len(self.sizes))
        slab = slab.reshape(len(slab), *self.bases.shape[1:]).astype(vector.slab.dtype)
        return Sliced(slab, self.rows, vector.comm)

    def mass(self, vector: Sliced) -> Sliced:
        return vector

    def saved(self, vector: Sliced) -> Sliced:
        return self.extend(vector)

    def restored(self, core: Sliced) -> Sliced:
        gram = np.outer(self.sizes, self.sizes) * _overlaps(self.factors)
        readings = self.restrict(core).whole()
        return self._vector(self.bases.comm.on_root(lambda: np.linalg.pinv(gram) @ readings))

    def gram(self, vectors: Sequence[Array], indices: Sequence[Array]) -> Array:
        triples = zip(vectors, self.factors, indices, strict=True)
        readings = self.sizes * np.prod([(v.T @ f)[index] for v, f, index in triples], axis=0)
        return readings[own_share(len(readings), self.bases.comm)] @ readings.T

    def _at(self, rows: Rows) -> list[Array]:
        """The transposed factors, at this process's share of some rows."""
        pairs = zip(self.factors, own_rows(rows, self.bases.comm), strict=True)
        return [factor[own].T for factor, own in pairs]

    def _vector(self, values: Array) -> Sliced:
        comm = self.bases.comm
        return Sliced(values[own_share(len(values), comm)], (np.arange(len(values)),), comm)


def _overlaps(factors: Sequence[Array]) -> Array:
    """The inner products of the tensors of rank one that the `factors`' columns make."""
    return np.prod([own.T @ own for own in factors], axis=0)
