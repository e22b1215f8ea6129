"""A separable state equation whose solve is S itself, projected on the bases.

Galerkin's method takes a function of the projected operator, which is accurate only if the bases
hold the responses at every scale. The projection of the function needs only the fields themselves,
and so about half as many functions. It is a sum of Kronecker products, which the processes share.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.axes.axis import ReducedAxis
from fracmpi.operators.separable import fit
from fracmpi.operators.space import ReducedSpace, reduced_axes
from fracmpi.parallel.communicator import Communicator
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.states.images import as_tensor
from fracmpi.states.on_points import SeparableEquation
from fracmpi.states.ritz import RitzSolve
from fracmpi.tensors.linalg import multiply_modes, norm, triangular_factor
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.truncation import Accuracy, truncate
from fracmpi.tensors.tucker import Tucker, mode_weights

_FIRST_ACCURACY = 1e-3
_AXES_SHARE, _FIT_SHARE = 0.15, 0.15  # of an image's error
_NEW_SHARE = 300.0  # of the next loads that may lie along new functions, over the accuracy
_SPARE_RANK = 12
_LARGE_CORE = 2**17
_SINGLE_ACCURACY = 1e-4  # the terms of a finer fit may cancel too much for single precision

Solve = Callable[[Sliced, Rows], Sliced]


@dataclass(frozen=True, eq=False)
class _Request:
    """A load of norm 1, as `factors` times `weights`, and the relative `accuracy` of its image."""

    factors: Sequence[Array]
    weights: Sequence[Array]
    accuracy: float


@dataclass(frozen=True, eq=False)
class TermwiseEquation(SeparableEquation):
    """It solves as accurately as its `last` two images were asked for, and for loads like theirs.

    A solve in single precision may have the relative error `roughness`.
    """

    roughness: float = 0.0
    last: list[_Request] = field(default_factory=list)

    def solve(self, load: Sliced, onto: Rows) -> Sliced:
        return (self._rough if load.slab.dtype == np.float32 else self._precise)(load, onto)

    def grown(self, bases: Bases) -> Self:
        return replace(self, bases=bases, last=[*self.last])

    def image(self, load: Tucker, allowed: float) -> tuple[Tucker, Defect]:
        """`S load` and its error, on axes that are reduced for this load. Collective."""
        job, size = self.job, self.job.comm.broadcast(norm(load.core))
        if size == 0:
            return load, Defect()
        if self.bases.complete:
            core = self.bases.core_of(load, self.bases.all_rows)
            exact = self.solve(core, core.rows)
            return as_tensor(exact, self.bases), self.defect(core, exact, allowed)
        largest, modes = self.gain * size, range(len(load.shape))
        accuracy = job.comm.broadcast(min(max(allowed / largest, EPSILON), _FIRST_ACCURACY))
        weights = job.comm.share([partial(mode_weights, load.scaled(1 / size), m) for m in modes])
        self.last[:] = [*self.last[-1:], _Request(load.factors, weights, accuracy)]

        axes = self._reduced(lambda m: (load.factors[m], weights[m]), _AXES_SHARE * accuracy)
        space = ReducedSpace(self.operator, axes, load.shape)
        reduced = Tucker(load.core, tuple(axis.coordinates for axis in axes))
        multiplier, products = space.multiplier(self.function), []
        parts = self._by_size(reduced, [size * own for own in weights], space)
        for part, most in parts:
            tolerance = _FIT_SHARE * accuracy * largest / (len(parts) * most)
            products.append((multiplier.lazily(part, tolerance, job), most))
        rest = Accuracy(absolute=(1 - _AXES_SHARE - _FIT_SHARE) * accuracy * largest)
        terms = [product.terms for product, _ in products]
        state = truncate(terms, rest, job, 2 * max(load.ranks) // 3 + _SPARE_RANK)
        error = state.error + space.error * largest + sum(p.error * most for p, most in products)
        defect = Defect(error, state.rounding + ROUNDING * largest)
        # Then rounding stands in the way.
        if job.comm.broadcast(error > 2 * accuracy * largest and not state.capped):
            defect = Defect(rounding=defect.rounding + error)
        return space.lift(state.tensor, job), defect

    def _by_size(
        self, load: Tucker, weights: Sequence[Array], space: ReducedSpace
    ) -> list[tuple[Tucker, float]]:
        """The leading corner of a large core, and the rest, each with a bound on its image's norm.

        The rest is faint and rough, so a few Kronecker products serve for its many entries.
        """
        if load.core.size < _LARGE_CORE:
            return [(load, self.gain * norm(load.core))]
        corner = tuple(slice(rank // 3 + 1) for rank in load.ranks)
        head = Tucker(
            load.core[corner].copy(),
            tuple(f[:, c] for f, c in zip(load.factors, corner, strict=True)),
        )
        rest, others = load.core.copy(), self.operator.lowest * (1 - 1 / len(corner))
        rest[corner], most = 0.0, 0.0
        for spectrum, factor, own, c in zip(
            space.spectra, load.factors, weights, corner, strict=True
        ):
            damping = self.function.function(spectrum + others)[:, None]
            most += norm(damping * (factor[:, c.stop :] @ own[c.stop :]))
        parts = [
            (head, self.gain * norm(head.core)),
            (Tucker(rest, load.factors), self.job.comm.broadcast(most)),
        ]
        return [(part, most) for part, most in parts if most]

    def _reduced(
        self, columns: Callable[[int], tuple[Array, Array]], accuracy: float
    ) -> list[ReducedAxis]:
        return reduced_axes(self.operator, columns, [self.function], False, accuracy, self.job)

    @property
    def _accuracy(self) -> float:
        return min((each.accuracy for each in self.last), default=_FIRST_ACCURACY)

    @cached_property
    def _for_bases(self) -> list[ReducedAxis]:
        weighted = partial(self._weighted_basis, min(_NEW_SHARE * self._accuracy, 1))
        return self._reduced(weighted, self._accuracy)

    @cached_property
    def _precise(self) -> Solve:
        return self._solver(self._accuracy, np.float64)

    @cached_property
    def _rough(self) -> Solve:
        accuracy = max(self.roughness, self._accuracy)
        return self._solver(accuracy, np.float32 if accuracy > _SINGLE_ACCURACY else np.float64)

    def _solver(self, accuracy: float, precision: DTypeLike) -> Solve:
        """By Kronecker products, or by all the reduced modes where those cost less."""
        if self.bases.complete:
            return self.ritz
        comm, function, operator = self.job.comm, self.function, self.operator
        vectors = [axis.coordinates.T for axis in self._for_bases]
        spectra = [axis.spectrum for axis in self._for_bases]
        rule = comm.on_root(
            partial(fit, function.normalised, operator.lowest, operator.highest, accuracy)
        )
        terms, shape = rule.on(spectra), self.bases.shape
        by_modes = 2 * math.prod(map(len, spectra)) * max(shape)
        if rule.error > 10 * accuracy or by_modes < terms.count * math.prod(shape) * sum(shape):
            return RitzSolve(function.function, [*zip(vectors, spectra, strict=True)], comm)
        own = []
        for k in comm.slice_of(range(terms.count)):
            first, *others = (
                v * f[:, k] @ v.T for v, f in zip(vectors, terms.factors, strict=True)
            )
            own.append([_flushed(m, precision) for m in (terms.weights[k] * first, *others)])
        return partial(_sum_of_products, own, function.gain, precision, comm)

    def _weighted_basis(self, least: float, mode: int) -> tuple[Array, Array]:
        """The functions of an axis, and how large the next loads should be along them."""
        columns = self.bases.axes[mode].columns
        seen = [columns.T @ each.factors[mode] @ each.weights[mode] for each in self.last]
        return columns, triangular_factor(np.hstack([*seen, least * np.eye(columns.shape[1])]).T).T


def _flushed(matrix: Array, precision: DTypeLike) -> Array:
    """Without entries so small that their products would be subnormal, and slow."""
    least = np.finfo(precision).tiny ** 0.25
    return np.where(np.abs(matrix) < least, 0, matrix).astype(precision)


def _sum_of_products(
    terms: Sequence[Sequence[Array]],
    weight: float,
    precision: DTypeLike,
    comm: Communicator,
    load: Sliced,
    onto: Rows,
) -> Sliced:
    """Each process has some `terms`, which are a matrix for each mode."""
    whole = load.whole().astype(precision, copy=False)
    total = np.zeros([*map(len, onto)], precision)
    for matrices in terms:
        blocks = [m[np.ix_(a, b)] for m, a, b in zip(matrices, onto, load.rows, strict=True)]
        total += multiply_modes(whole, blocks)
    mine = comm.slice_of(range(len(total)))
    return Sliced(comm.sum(total)[mine.start : mine.stop], onto, comm).scaled(
        weight, load.slab.dtype
    )
