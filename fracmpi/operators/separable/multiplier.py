"""A function of the operator times a tensor, in a space where the operator is diagonal.

The product is one of two kinds of sum, whichever costs less: of the terms of an exponential sum,
each times the whole tensor; or of the tensor's slices, each times the exact function.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.operators.functions import ROUGHNESS_SAMPLES, SpectralFunction
from fracmpi.operators.separable.exponentials import fit
from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.products import SeparableProduct, sketch_of_product, slice_product
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.slab import slices_in_cache
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.terms import Terms, order_of_owners, sketch
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker

_FIT_SHARE = 0.25  # of a product's allowed error; truncation gets the rest
_FINEST_FIT = 100 * EPSILON
_USUAL_CANCELLATION = 30.0  # the bounds on the images in a sum, over its norm
_FIT_FLOOR = 1e-12  # a fit this good is limited by rounding
_FLOPS_PER_VALUE = 400  # what evaluating a function costs, in matrix-product flops
_NARROW = 12  # the rank whose truncation costs as much as a narrow sketch
_NEGLIGIBLE_FLOPS = 2e7
_USUAL_DECADES = 12
_AFFORDABLE_FLOPS = 5e12


@dataclass
class Multiplier:
    """`f(A)` on a space where axis l has the eigenvalues `spectra[l]`. Keeps its fits."""

    function: SpectralFunction
    spectra: Sequence[Array]
    _fits: dict[int, tuple[Canonical, float]] = field(default_factory=dict)

    def times(self, x: Truncated, accuracy: Accuracy, job: Job) -> Truncated:
        """`f(A) x`, with the errors of `x` carried over. Collective."""
        largest = self.function.gain * x.norm
        if largest == 0:
            return x.scaled(0.0).inheriting(x, self.function.gain)
        tolerance = _FIT_SHARE * max(accuracy.relative, accuracy.absolute / largest)
        terms, error, rank = self.lazily(x.tensor, tolerance, job)
        product = truncate([terms], accuracy.scaled(1 - _FIT_SHARE), job, rank)
        product = _with_error_of_fit(product, error, tolerance, product.norm)
        return product.inheriting(x, self.function.gain)

    def lazily(self, x: Tucker, tolerance: float, job: Job) -> tuple[Terms, float, int]:
        """`f(A) x` to a relative `tolerance`, as a sum that is cheap to truncate. Collective.

        Also gives the relative error of each entry, and a guess of the rank.
        """
        rank = self._expected_rank(x, tolerance)
        if fitted := self._fit_if_cheaper(x.shape, x.ranks, rank, tolerance, job):
            return SeparableProduct(fitted[0], x), fitted[1], rank
        return slice_product(self.function.function, self.spectra, x), 0.0, rank

    def sketch(
        self,
        core: Sliced,
        factors: Sequence[Array],
        probes: Sequence[Array],
        tolerance: float,
        job: Job,
    ) -> tuple[list[Array], float]:
        """Random fibres of `f(A)` times a tensor with a sliced core, and their relative error.

        They run along the operator's axes. It does nothing along a later mode. Collective.
        """
        shape, d = [*map(len, factors)], len(self.spectra)
        if fitted := self._fit_if_cheaper(shape, core.shape, _NARROW, tolerance, job):
            fibres = sketch_of_product(fitted[0], core.own_part(factors), probes)
            return [*map(job.comm.sum, fibres)], fitted[1]
        # Each process gets those slices of the tensor that it will be asked for.
        order = order_of_owners(shape[0], slices_in_cache(shape), job.comm)
        spread = core.along(0, factors[0][order])
        mine = spread.own_part([np.eye(shape[0])[:, order], *factors[1:]])
        spectra = [*self.spectra, *map(np.zeros, shape[d:])]
        return sketch(slice_product(self.function.function, spectra, mine), probes, job)[:d], 0.0

    def _fit_if_cheaper(
        self, shape: Sequence[int], ranks: Sequence[int], rank: int, tolerance: float, job: Job
    ) -> tuple[Canonical, float] | None:
        """An exponential sum and its error, unless slices cost less at a product's `rank`."""
        given_rank, d = max(ranks), len(shape)
        slice_flops = math.prod(shape) * (4 * given_rank + 6 * rank + 2 * _FLOPS_PER_VALUE)
        affordable, rough = slice_flops < _AFFORDABLE_FLOPS, self.function.smooth_above > 0
        if d == 1 or slice_flops < self._negligible_flops or (rough and affordable):
            return None
        terms, error = self._fitted(tolerance, job)
        mean_rank = math.prod(ranks) ** (1 / d)
        copy_flops = rank * mean_rank * (8 * mean_rank ** (d - 1) + 2 * rank ** (d - 2) * mean_rank)
        copy_flops += 8 * sum(shape) * rank * given_rank
        is_worse = error > max(tolerance, _FIT_FLOOR) or slice_flops < terms.count * copy_flops
        return None if affordable and is_worse else (terms, error)

    @property
    def _negligible_flops(self) -> float:
        """Beside a fit, which takes long only for a nearly singular operator."""
        lowest, highest = self._range
        return _NEGLIGIBLE_FLOPS * max(math.log10(highest / lowest) / _USUAL_DECADES, 1.0) ** 5

    @property
    def _range(self) -> tuple[float, float]:
        lowest = sum(float(spectrum.min()) for spectrum in self.spectra)
        return lowest, sum(float(spectrum.max()) for spectrum in self.spectra)

    def _fitted(self, tolerance: float, job: Job) -> tuple[Canonical, float]:
        # Tolerances are rounded down to half decades, so that an iteration reuses its fits.
        level = math.floor(2 * math.log10(min(max(tolerance, _FINEST_FIT), 0.03)))
        if level not in self._fits:
            self._fits[level] = job.comm.on_root(lambda: self._fit(10 ** (level / 2)))
        return self._fits[level]

    def _fit(self, tolerance: float) -> tuple[Canonical, float]:
        lowest, highest = self._range
        exponentials = fit(self.function.normalised, lowest, highest, tolerance)
        error = exponentials.error
        if self.function.smooth_above:
            narrow = np.clip(self.function.narrow, lowest, highest)
            for rho in np.array_split(
                np.append(np.geomspace(lowest, highest, ROUGHNESS_SAMPLES), narrow), 64
            ):
                error = max(
                    error, np.abs(exponentials(rho) / self.function.normalised(rho) - 1).max()
                )
        multiplier = exponentials.on(self.spectra)
        return replace(multiplier, weights=self.function.gain * multiplier.weights), float(error)

    def _expected_rank(self, x: Tucker, tolerance: float) -> int:
        """A guess that only sets the width of the first sketch."""
        digits = -math.log10(min(max(tolerance, EPSILON), 0.1))
        decades = max(math.log10(spectrum.max() / spectrum.min()) for spectrum in self.spectra)
        given = max(x.ranks)
        rank = max(given, round(digits * (2 + 0.25 * decades) + given / 2))
        return min(rank, max(x.shape))


class Image(NamedTuple):
    """A `multiplier` times a `tensor`, not yet computed. Its norm is at most `bound`, above 0."""

    multiplier: Multiplier
    tensor: Tucker
    bound: float


def sum_of(images: Sequence[Image], accuracy: Accuracy, job: Job, rank: int = 0) -> Truncated:
    """Their sum, to an `accuracy` that is relative to it however much cancels. Collective.

    The fits share their error equally, so a faint image gets a rough one. `rank` is the one
    expected, if the caller knows.
    """
    size, rest = sum(image.bound for image in images), accuracy.scaled(1 - _FIT_SHARE)
    noise = _FINEST_FIT * size  # the rounding errors of what has cancelled, which no rank captures
    kept = Accuracy(rest.relative, max(rest.absolute, noise))
    allowed = _FIT_SHARE * accuracy.allowed(size / _USUAL_CANCELLATION)
    while True:
        found = [f.lazily(x, allowed / (len(images) * bound), job) for f, x, bound in images]
        parts, errors, ranks = zip(*found, strict=True)
        total = truncate(parts, kept, job, rank or max(ranks) + 6 * len(ranks))
        error = sum(each * image.bound for each, image in zip(errors, images, strict=True))
        needed = job.comm.broadcast(_FIT_SHARE * accuracy.allowed(total.norm))
        if job.comm.broadcast(error <= needed or error > allowed or allowed <= noise):
            break
        allowed = max(needed / 2, noise)
    if total.error <= noise:
        total = replace(total, error=0.0, rounding=total.bound)
    total = replace(total, rounding=total.rounding + ROUNDING * size)
    return _with_error_of_fit(total, error / size, needed / size, size)


def _with_error_of_fit(x: Truncated, error: float, asked: float, size: float) -> Truncated:
    """`x`, with `error` times `size` added to its bound. A fit that is near rounding is final."""
    if asked < error < _FIT_FLOOR:
        return replace(x, rounding=x.rounding + error * size)
    return replace(x, error=x.error + error * size)
