"""A function S of a separable operator on small bases, in two ways.

The function of the projected operator is `Diagonal` in Ritz vectors. It is accurate only if the
bases hold the responses at every scale. The projection of the function needs only the fields
themselves, and so about half as many basis functions, but it is a sum of Kronecker products.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.arrays import Array, Function
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.separable.exponentials import fit_of_falling
from fracmpi.operators.separable.load_ranks import (
    is_worth_truncating,
    squared_majorants,
    truncated_load,
)
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import NEGLIGIBLE, leading_directions, tail_norms
from fracmpi.tensors.sliced import Rows, Sliced, own_share
from fracmpi.tensors.stacks import kronecker_sum

_CACHED_ENTRIES = 2**16
SINGLE_ACCURACY = 5e-7  # of a sum in single precision, relative to its terms
_SPARE_DIGITS = 1.5  # times those asked for. A fit with more costs more to use than a new one
_TRUNCATION_GAIN = 10  # about the factor by which lower ranks speed up a large product
# Shares of a product's error for the load's ranks, the image's, and each term's. They lie in
# different directions, and the fit seldom uses all of its own.
_LOAD_SHARE, _IMAGE_SHARE, _TERMS_SHARE = 0.6, 0.3, 0.5
_LARGE = 1e25  # a factor on a core in single precision, without which products would be subnormal

_Product = Callable[[Sliced, float, Rows], Sliced]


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
    """The projection of a `function`. It keeps its products, for accuracies near their own.

    For a relative accuracy, `in_modes` gives each axis's basis as rows of coefficients in some
    eigenvectors, and their eigenvalues.
    """

    function: SpectralFunction
    in_modes: Callable[[float], Sequence[tuple[Array, Array]]]
    comm: Communicator
    _products: dict[DTypeLike, dict[float, _Product]] = field(default_factory=dict)

    def __call__(self, load: Sliced, rtol: float, onto: Rows) -> Sliced:
        """The projection times `load`, to a relative `rtol`, at the rows `onto`. Collective."""
        precision = load.slab.dtype
        made = self._products.setdefault(precision, {})
        fitted = max((own for own in made if rtol**_SPARE_DIGITS <= own <= rtol), default=rtol)
        if fitted not in made:
            made[fitted] = self._product(fitted, precision)
        return made[fitted](load, rtol, onto)

    def _product(self, rtol: float, precision: DTypeLike) -> _Product:
        """By Kronecker products, or by all the modes where those cost less."""
        comm, function, pairs = self.comm, self.function, self.in_modes(rtol)
        vectors, spectra = zip(*pairs, strict=True)
        ends = sum(map(np.min, spectra)), sum(map(np.max, spectra))
        rule = comm.on_root(partial(fit_of_falling, function.normalised, *ends, rtol))
        terms, shape = rule.on(spectra), [*map(len, vectors)]
        by_modes = 2 * math.prod(map(len, spectra)) * max(shape)
        by_modes *= _TRUNCATION_GAIN if is_worth_truncating(shape) else 1
        if rule.error > 10 * rtol or by_modes < terms.count * math.prod(shape) * sum(shape):
            diagonal = Diagonal(function.function, pairs, comm)
            return lambda load, _, onto: diagonal(load, onto)
        peaks = [np.abs(factor).max(axis=0) + NEGLIGIBLE for factor in terms.factors]
        weights, mine = terms.weights * math.prod(peaks), own_share(terms.count, comm)
        if comm.broadcast(SINGLE_ACCURACY * np.abs(weights).sum() > rtol):
            precision = float
        matrices = [
            comm.all_rows(_projected(own, (factor / peak)[:, mine], precision), terms.count)
            for own, factor, peak in zip(vectors, terms.factors, peaks, strict=True)
        ]
        squares = comm.on_root(partial(squared_majorants, function, pairs))
        return _KroneckerProducts(matrices, weights, function.gain, squares)


def _projected(vectors: Array, diagonals: Array, precision: DTypeLike) -> Array:
    """`vectors diag(d) vectors'` for each column d of the `diagonals`, which are at most 1."""
    matrices = np.zeros((diagonals.shape[1], len(vectors), len(vectors)), precision)
    columns, least = _flushed(vectors.T, precision), np.finfo(precision).eps / 8
    for matrix, diagonal in zip(matrices, diagonals.T, strict=True):
        for sign in (1, -1):  # a matrix times its own transpose costs half as much
            if (seen := sign * diagonal > least).any():
                roots = columns[seen]
                roots *= np.sqrt(sign * diagonal[seen, None]).astype(precision)
                matrix += _flushed(sign * (roots.T @ roots), precision)
    return matrices


def _flushed(array: Array, precision: DTypeLike) -> Array:
    """The array without entries so small that their products would be subnormal, and slow."""
    least = np.finfo(precision).tiny ** 0.25
    return (array * (np.abs(array) > least)).astype(precision, order="C", copy=False)


@dataclass(frozen=True, eq=False)
class _KroneckerProducts:
    """`gain` times the sum over k of `weights[k]` times the Kronecker product of `matrices[l][k]`.

    Bases hold several fields on each interval, so one load has far lower ranks than they do, and
    so has its image. A large product is therefore taken between those ranks.
    """

    matrices: Sequence[Array]
    weights: Array
    gain: float
    squared_majorants: Sequence[Array]

    def __call__(self, load: Sliced, rtol: float, onto: Rows) -> Sliced:
        comm, precision = load.comm, load.slab.dtype
        if not (is_worth_truncating(load.shape) and (size := load.norm())):
            places = [*zip(self.matrices, map(np.ix_, onto, load.rows), strict=True)]
            terms = ([own[k][at] for own, at in places] for k in range(len(self.weights)))
            image = self._sum(terms, load.scaled(1.0, self.matrices[0].dtype), onto)
            return image.scaled(self.gain, precision)
        small = truncated_load(load, self.squared_majorants, _LOAD_SHARE * rtol)
        axes = zip(self.matrices, onto, load.rows, small.factors, small.sizes, strict=True)
        tasks = [partial(self._range, rtol, *axis) for axis in axes]
        ranges, blocks, corner = zip(*comm.share(tasks), strict=True)
        rows, single = tuple(np.arange(q.shape[1]) for q in ranges), np.float32
        image = self._sum(zip(*blocks, strict=True), small.core.scaled(_LARGE, single), rows)
        image = image.scaled(1 / _LARGE, float)
        if all(map(len, corner)):
            leading = ([m[at] for m in own] for own, at in zip(blocks, corner, strict=True))
            exact = self._sum(zip(*leading, strict=True), small.core, corner)
            image = image.plus(1, exact.plus(-1, image.on(corner)).on(rows))
        image = image.scaled(self.gain * size, precision)
        return replace(image.times(ranges, tuple(np.arange(len(q)) for q in ranges)), rows=onto)

    def _range(
        self, rtol: float, matrices: Array, onto: Array, rows: Array, factor: Array, sizes: Array
    ) -> tuple[Array, list[Array], Array]:
        """Orthonormal columns for all the terms' images of a `factor`, by the reduced HOSVD.

        Also gives each term's image in those columns, as far as it can see the factor's; and the
        numbers of the columns along which the sum is too large for single precision.
        """
        padded = np.zeros((len(sizes), matrices.shape[1]), matrices.dtype)
        padded[:, rows] = factor.T
        images = (padded @ matrices).take(onto, axis=2)  # the matrices are symmetric
        scales, allowed = np.multiply.outer(self.weights, sizes), _IMAGE_SHARE * rtol
        squares = np.einsum("kji,kji->kj", images, images) * scales**2
        seen = squares[:, ::-1].cumsum(axis=1)[:, ::-1] > (_TERMS_SHARE * rtol / len(scales)) ** 2
        seen[:, 0] = True
        images = images[seen]
        vectors, lengths = leading_directions((images * scales[seen, None]).T, allowed)
        tails = tail_norms(lengths)
        kept = vectors[:, : max(int(np.argmax(tails <= allowed)), 1)]
        blocks = np.hsplit(kept.T.astype(images.dtype) @ images.T, seen.sum(axis=1).cumsum()[:-1])
        return kept, blocks, np.flatnonzero(SINGLE_ACCURACY * tails[: kept.shape[1]] > allowed)

    def _sum(self, terms: Iterable[Sequence[Array]], core: Sliced, onto: Rows) -> Sliced:
        pairs = zip(self.weights.tolist(), terms, strict=True)
        weighted = ([weight * first, *others] for weight, (first, *others) in pairs)
        (total,) = kronecker_sum(core.slab[None], core.shape[0], weighted, core.comm)
        return Sliced(total, onto, core.comm)
