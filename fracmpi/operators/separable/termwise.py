"""A function S of a separable operator, itself projected on bases of the grid's own points.

It serves loads that cannot be foreseen, as a bounded control's kinks cannot. No axis can then be
reduced beforehand, so each exact product reduces them for its own load.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from fracmpi.adaptive.budget import Error
from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.ritz import RitzBasis
from fracmpi.axes.whole import rounding_error, whole_basis
from fracmpi.operators.interface import Solution
from fracmpi.operators.modes import Modes, lowest_modes
from fracmpi.operators.separable.galerkin import RitzGalerkin
from fracmpi.operators.separable.multiplier import Image, sum_of
from fracmpi.operators.separable.projection import ProjectedFunction
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.operators.separable.spectrum import AxisSum
from fracmpi.tensors.linalg import leading_directions, norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker, mode_weights

_ROUGHEST = 1e-3  # accuracy of the reduced axes. A rougher one would save nothing
_AXES_SHARE = 0.15  # of an image's error
_SPARE_RANK = 12
_LARGE_CORE = 2**17  # entries, from which on the faint ones are worth a rougher fit


@dataclass(frozen=True, eq=False)
class TermwiseGalerkin(RitzGalerkin):
    """A separable S on bases of the grid's points. `cut` holds the axes with their intervals.

    The reduced spaces that it keeps for each accuracy belong to its bases alone.
    """

    operator: AxisSum
    cut: Sequence[KrylovAxis]
    _spaces: dict[float, ReducedSpace] = field(default_factory=dict, init=False)

    images_are_free = True

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        pairs = (lowest_modes(axis.stencil) for axis in self.cut)
        warped = [(self._warped(m, values), vectors) for m, (values, vectors) in enumerate(pairs)]
        return Modes.of_stencils(self.function.function, warped, count, least)

    def error_of(self, load: Sliced, state: Sliced, allowed: float) -> Error:
        bases, job = self.bases, self.job
        largest = job.comm.broadcast(self.norm * load.norm())
        rounding = largest * (ROUNDING + sum(error for *_, error in self._ritz_axes))
        if largest == 0 or bases.complete:
            return Error(rounding=rounding)
        accuracy, d = job.comm.broadcast(max(allowed / largest, EPSILON)), len(self.cut)
        unit, factors = load.scaled(self.norm / largest), bases.factors(load.rows)
        found = (leading_directions(unit.unfolding(m), accuracy, job.comm) for m in range(d))
        weights = [vectors * sizes for vectors, sizes in found]
        space = self._reduced(lambda mode: (factors[mode], weights[mode]), accuracy)
        probes = bases.probes(job.fresh_seed())
        exact, unfitted = space.multiplier(self.function).sketch(
            load,
            [*(axis.coordinates for axis in space.axes), *factors[d:]],
            space.restrict_columns(probes.vectors, job),
            accuracy,
            job,
        )
        error = self._difference(space.prolong_columns(exact, job), state, probes)
        unknown = space.error * largest + unfitted * (state.norm() + error.size)
        if job.comm.broadcast(unknown > 4 * accuracy * largest):  # no better is to be had
            return error.plus(rounding=rounding + unknown)
        return error.plus(unknown, rounding)

    def image(
        self, load: Tucker, allowed: float, start: Solution | None = None
    ) -> tuple[Tucker, Error]:
        job, size = self.job, self.job.comm.broadcast(norm(load.core))
        if size == 0:
            return load, Error()
        if self.bases.complete:
            return super().image(load, allowed)
        largest, modes = self.norm * size, range(len(load.shape))
        accuracy = job.comm.broadcast(min(max(allowed / largest, EPSILON), _ROUGHEST))
        weights = job.comm.share([partial(mode_weights, load.scaled(1 / size), m) for m in modes])
        space = self._reduced(lambda m: (load.factors[m], weights[m]), _AXES_SHARE * accuracy)
        reduced = Tucker(load.core, tuple(axis.coordinates for axis in space.axes))
        images = self._by_size(reduced, [size * each for each in weights], space)
        rest = Accuracy(absolute=(1 - _AXES_SHARE) * accuracy * largest)
        state = sum_of(images, rest, job, 2 * max(load.ranks) // 3 + _SPARE_RANK)
        missed = state.error + space.error * largest
        error = Error(rounding=state.rounding + ROUNDING * largest)
        is_rounding = job.comm.broadcast(missed > 2 * accuracy * largest and not state.capped)
        error = error.plus(rounding=missed) if is_rounding else error.plus(missed)
        return space.prolong(state.tensor, job), error

    def _by_size(self, load: Tucker, weights: Sequence[Array], space: ReducedSpace) -> list[Image]:
        """The images of the leading corner of a large core, and of the rest.

        The rest is faint and rough, so a few Kronecker products serve for its many entries.
        """
        multiplier = space.multiplier(self.function)
        if load.core.size < _LARGE_CORE:
            return [Image(multiplier, load, self.norm * norm(load.core))]
        corner = tuple(slice(rank // 3 + 1) for rank in load.ranks)
        factors = tuple(f[:, c] for f, c in zip(load.factors, corner, strict=True))
        head, rest, most = Tucker(load.core[corner].copy(), factors), load.core.copy(), 0.0
        rest[corner] = 0.0
        for spectrum, f, w, c in zip(space.spectra, load.factors, weights, corner, strict=True):
            damping = self.function.function(spectrum + self.operator.least_of_others)[:, None]
            most += norm(damping * (f[:, c.stop :] @ w[c.stop :]))
        bounds = self.job.comm.broadcast((self.norm * norm(head.core), most))
        parts = zip((head, Tucker(rest, load.factors)), bounds, strict=True)
        return [Image(multiplier, part, bound) for part, bound in parts if bound]

    def _reduced(
        self, columns: Callable[[int], tuple[Array, Array]], accuracy: float
    ) -> ReducedSpace:
        return ReducedSpace.for_columns(self.operator, columns, [self.function], accuracy, self.job)

    @cached_property
    def _projected(self) -> ProjectedFunction | None:
        if self.bases.complete:
            return None
        return ProjectedFunction(self.function, self._in_modes, self.job.comm)

    def _in_modes(self, rtol: float) -> list[tuple[Array, Array]]:
        """The bases in the eigenvectors of axes that are reduced for them."""
        if min(self._spaces, default=math.inf) > rtol:
            accuracy, columns = min(rtol, _ROUGHEST), [axis.columns for axis in self.bases.axes]
            self._spaces[accuracy] = self._reduced(
                lambda mode: (columns[mode], np.eye(columns[mode].shape[1])), accuracy
            )
        return [
            (axis.coordinates.T, axis.spectrum) for axis in self._spaces[min(self._spaces)].axes
        ]

    def _ritz_pairs(self) -> list[tuple[Array, Array]]:
        return [(vectors, values) for vectors, values, _ in self._ritz_axes]

    @cached_property
    def _ritz_axes(self) -> list[tuple[Array, Array, float]]:
        tasks = [partial(self._ritz_axis, mode) for mode in range(len(self.cut))]
        return self.job.comm.share(tasks, self.bases.shape[: len(tasks)])

    def _ritz_axis(self, mode: int) -> tuple[Array, Array, float]:
        """The vectors in the axis's basis, their values, and the rounding error of a solve."""
        basis, axis = self.bases.axes[mode], self.cut[mode]
        if basis.complete:
            ritz = whole_basis(axis.stencil, axis.intervals)
            vectors, error = ritz.mixing, rounding_error(ritz)
        else:
            ritz = RitzBasis.of(axis.stencil, axis.intervals, basis.spans())
            count = len(ritz.eigenvalues)
            vectors, error = ritz.prolong(np.eye(count)), EPSILON * math.sqrt(count)
        return basis.coordinates(vectors), self._warped(mode, ritz.eigenvalues), error

    def _warped(self, mode: int, values: Array) -> Array:
        """Between its eigenvalues, an axis function may dip below its least value on them."""
        return np.maximum(self.operator.warp(mode, values), self.operator.lowest / len(self.cut))
