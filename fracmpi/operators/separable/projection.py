"""A function S of a separable operator on small bases, in two ways.

The function of the projected operator is `Diagonal` in Ritz vectors. It is accurate only if the
bases hold the responses at every scale. The projection of the function needs only the fields
themselves, and so about half as many basis functions, but it is a sum of Kronecker products.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.separable.damping import Damping, is_worth_lowering
from fracmpi.operators.separable.exponentials import fit_of_falling
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import NEGLIGIBLE, leading_directions, tail_norms, unfold
from fracmpi.tensors.sliced import Rows, Sliced, own_share
from fracmpi.tensors.stacks import kronecker_sum

_CACHED_ENTRIES = 2**16
_SINGLE_ACCURACY = 1e-4  # the terms of a finer fit may cancel too much for single precision
_LOAD_SHARE, _IMAGE_SHARE = 1.0, 0.5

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
        peaks = [np.abs(factor).max(axis=0) + NEGLIGIBLE for factor in terms.factors]
        mine = own_share(terms.count, comm)
        matrices = [
            comm.all_rows(_projected(own, (factor / peak)[:, mine], precision), terms.count)
            for own, factor, peak in zip(vectors, terms.factors, peaks, strict=True)
        ]
        weights, damping = terms.weights * math.prod(peaks), Damping.of(function, pairs, comm)
        return _KroneckerProducts(matrices, weights, function.gain, damping, rtol)


def _projected(vectors: Array, diagonals: Array, precision: DTypeLike) -> Array:
    """`vectors diag(d) vectors'` for each column d of the `diagonals`, which are at most 1."""
    matrices = np.empty((diagonals.shape[1], len(vectors), len(vectors)), precision)
    least = np.finfo(precision).tiny ** 0.25  # products of smaller entries would be slow
    for matrix, diagonal in zip(matrices, diagonals.T, strict=True):
        seen = np.abs(diagonal) > EPSILON
        own = vectors[:, seen]
        whole = own * diagonal[seen] @ own.T
        matrix[:] = np.where(np.abs(whole) < least, 0, whole)
    return matrices


@dataclass(frozen=True, eq=False)
class _KroneckerProducts:
    """`gain sum_k weights[k] (x)_l matrices[l][k]`, for products to a relative `rtol`.

    Bases hold several fields on each interval, so one load has far lower ranks than they do, and
    so has its image. A large product is therefore taken between those ranks.
    """

    matrices: Sequence[Array]
    weights: Array
    gain: float
    damping: Damping
    rtol: float

    def __call__(self, load: Sliced, onto: Rows) -> Sliced:
        comm, size = load.comm, load.norm()
        if not (is_worth_lowering(load.rows) and size):
            places = zip(self.matrices, onto, load.rows, strict=True)
            image = self._sum([own[:, a[:, None], b] for own, a, b in places], load)
            return replace(image, rows=onto).scaled(self.gain, load.slab.dtype)
        small = self.damping.lowered(load.scaled(1 / size, float), _LOAD_SHARE * self.rtol)
        axes = zip(self.matrices, onto, load.rows, small.factors, small.sizes, strict=True)
        ranges, blocks = zip(*comm.share([partial(self._range, *axis) for axis in axes]))
        image = self._sum(blocks, small.core).scaled(self.gain * size, load.slab.dtype)
        return replace(image.times(ranges, tuple(map(np.arange, map(len, onto)))), rows=onto)

    def _range(
        self, matrices: Array, onto: Array, rows: Array, factor: Array, sizes: Array
    ) -> tuple[Array, Array]:
        """Orthonormal columns for all the terms' images along an axis, and the matrices to them.

        This is the paper's reduced HOSVD, with the load's `factor` in the place of a vector.
        """
        count, n, _ = matrices.shape
        padded = np.zeros((n, len(sizes)), matrices.dtype)
        padded[rows] = factor
        images = (matrices.reshape(-1, n) @ padded).reshape(count, n, -1)[:, onto]
        wide = unfold(images * np.multiply.outer(self.weights, sizes)[:, None], 1)
        vectors, seen = leading_directions(wide, allowed := _IMAGE_SHARE * self.rtol)
        kept = vectors[:, : max(int(np.argmax(tail_norms(seen) <= allowed)), 1)]
        return kept, kept.T @ images

    def _sum(self, blocks: Sequence[Array], core: Sliced) -> Sliced:
        """The sum with these `blocks` for its matrices, without the gain."""
        first, *others = blocks
        terms = zip(first * self.weights[:, None, None], *others, strict=True)
        stack = core.slab.astype(self.matrices[0].dtype, copy=False)[None]
        (total,) = kronecker_sum(stack, core.shape[0], terms, core.comm)
        return Sliced(total, tuple(np.arange(own.shape[1]) for own in blocks), core.comm)
