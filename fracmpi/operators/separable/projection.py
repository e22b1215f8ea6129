"""A function S of a separable operator on small bases, in two ways.

The function of the projected operator is `Diagonal` in Ritz vectors. It is accurate only if the
bases hold the responses at every scale. The projection of the function needs only the fields
themselves, and so about half as many basis functions, but it is a sum of Kronecker products.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.arrays import Array, Function
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.separable.exponentials import fit_of_falling
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.sliced import Rows, Sliced, own_share
from fracmpi.tensors.stacks import kronecker_sum

_CACHED_ENTRIES = 2**16
_SINGLE_ACCURACY = 1e-4  # the terms of a finer fit may cancel too much for single precision

_Product = Callable[[Sliced, Rows], Sliced]


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A function of a sum of axis operators. `pairs[l]` holds axis l's vectors and their values."""

    function: Function
    pairs: Sequence[tuple[Array, Array]]
    comm: Communicator

    def __call__(self, load: Sliced, onto: Rows) -> Sliced:
        """The function times `load`, at the rows `onto`, in the load's precision. Collective."""
        values = self._in_single if load.slab.dtype == np.float32 else self.values
        return load.filtered([vectors for vectors, _ in self.pairs], values, onto)

    @cached_property
    def values(self) -> Array:
        """This process's share of the function's values, as `Sliced.filtered` lays them out."""
        first, *others = (values for _, values in self.pairs)
        later = reduce(np.add.outer, others, np.zeros(())).ravel()
        values = np.add.outer(first, later[own_share(len(later), self.comm)])
        for rows in np.array_split(values, values.size // _CACHED_ENTRIES + 1):
            rows[:] = self.function(rows)
        return values

    @cached_property
    def _in_single(self) -> Array:
        return self.values.astype(np.float32)


@dataclass(frozen=True, eq=False)
class ProjectedFunction:
    """The projection of a `function`. It keeps the product that it makes for each accuracy.

    For a relative accuracy, `in_modes` gives each axis's basis as rows of coefficients in some
    eigenvectors, and their eigenvalues.
    """

    function: SpectralFunction
    in_modes: Callable[[float], Sequence[tuple[Array, Array]]]
    comm: Communicator
    _products: dict[tuple[float, DTypeLike], _Product] = field(default_factory=dict)

    def __call__(self, load: Sliced, rtol: float, onto: Rows) -> Sliced:
        """The projection times `load`, to a relative `rtol`, at the rows `onto`. Collective."""
        key = rtol, load.slab.dtype if rtol > _SINGLE_ACCURACY else np.dtype(float)
        if key not in self._products:
            self._products[key] = self._product(*key)
        return self._products[key](load, onto)

    def _product(self, rtol: float, precision: DTypeLike) -> _Product:
        """By Kronecker products, or by all the modes where those cost less."""
        comm, function, pairs = self.comm, self.function, self.in_modes(rtol)
        vectors, spectra = zip(*pairs, strict=True)
        ends = sum(map(np.min, spectra)), sum(map(np.max, spectra))
        rule = comm.on_root(partial(fit_of_falling, function.normalised, *ends, rtol))
        terms, shape = rule.on(spectra), [*map(len, vectors)]
        by_modes = 2 * math.prod(map(len, spectra)) * max(shape)
        if rule.error > 10 * rtol or by_modes < terms.count * math.prod(shape) * sum(shape):
            return Diagonal(function.function, pairs, comm)
        mine, factors = [], [terms.weights * terms.factors[0], *terms.factors[1:]]
        for k in comm.slice_of(range(terms.count)):
            both = zip(vectors, factors, strict=True)
            mine.append([_flushed(v * f[:, k] @ v.T, precision) for v, f in both])
        matrices = [term for part in comm.allgather(mine) for term in part]
        return partial(_sum_of_products, matrices, function.gain, precision)


def _flushed(matrix: Array, precision: DTypeLike) -> Array:
    """The matrix without entries so small that their products would be subnormal, and slow."""
    least = np.finfo(precision).tiny ** 0.25
    return np.where(np.abs(matrix) < least, 0, matrix).astype(precision)


def _sum_of_products(
    terms: Sequence[Sequence[Array]], weight: float, precision: DTypeLike, load: Sliced, onto: Rows
) -> Sliced:
    places = [*map(np.ix_, onto, load.rows)]
    blocks = ([m[at] for m, at in zip(term, places, strict=True)] for term in terms)
    stack = load.slab.astype(precision, copy=False)[None]
    (total,) = kronecker_sum(stack, load.shape[0], blocks, load.comm)
    return Sliced(total, onto, load.comm).scaled(weight, load.slab.dtype)
