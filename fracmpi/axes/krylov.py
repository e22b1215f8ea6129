"""Shrinking an axis that has no fast transform, or that regions cut into intervals.

Responses to the factor at random shifts (`ray`) are collected until their span reproduces fresh
ones (`sampling`). Each is split at the cuts, so that multiplying by a region's indicator never
leaves the space.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.axis import Demands, ReducedAxis
from fracmpi.axes.ray import Ray
from fracmpi.axes.ritz import RitzBasis
from fracmpi.axes.sampling import Loads, Sample, random_mixes, sampled_basis
from fracmpi.axes.stencil import Stencil
from fracmpi.axes.whole import LONGEST_WHOLE_AXIS, rounding_error, whole_basis
from fracmpi.errors import InputError
from fracmpi.tensors.linalg import norm

_SHORT_AXIS = 64  # is always diagonalised whole
_WORTH_SHRINKING = 0.5  # the largest share of its points that a shrunken axis is expected to keep
_SLACK = 10.0  # on a first accuracy, which comes from a cautious guess


@dataclass(frozen=True, eq=False)
class KrylovAxis:
    """`intervals` partition the indices of the axis.

    One that `is_whole` keeps all its eigenvectors, as a rough function of its operator needs.
    """

    stencil: Stencil
    intervals: Sequence[range]
    is_whole: bool = False

    @property
    def cost(self) -> float:
        return 3 * self.stencil.axis.n + 50_000 * len(self.intervals)

    def eigenvalue_samples(self) -> Array:
        if self.is_whole:
            return self._whole.eigenvalues
        slowest, fastest = self.stencil.eigenvalue_range
        return np.append(self.stencil.least_eigenvalue, np.geomspace(slowest, fastest, 4096))

    def reduce(self, factor: Array, weights: Array, demands: Demands) -> ReducedAxis:
        is_whole = self.is_whole or self._is_better_whole(demands.accuracy)
        ray = None if is_whole else Ray.of(self.stencil, demands)
        if ray is None:
            basis = self._whole
            spectrum = demands.warp(basis.eigenvalues)
            return ReducedAxis(basis, spectrum, basis.restrict(factor), rounding_error(basis))
        loads = Loads.of(factor @ weights, self.intervals, self.stencil.axis)
        rest = replace(demands, accuracy=0.9 * demands.accuracy)
        basis, error = sampled_basis(self.stencil, self.intervals, loads, ray, rest)
        coordinates = basis.restrict(factor)
        missed = basis.prolong(coordinates @ weights)
        missed -= loads.columns
        error += norm(missed)
        return ReducedAxis(basis, demands.warp(basis.eigenvalues), coordinates, error)

    def _is_better_whole(self, accuracy: float) -> bool:
        """Whether shrinking would keep most points, or could not reach the `accuracy`."""
        n, lengths = self.stencil.axis.n, np.array([len(i) for i in self.intervals])
        # Fitted to reductions for a few boxes.
        widths = np.minimum(lengths, 2 + _digits(accuracy) * np.log(lengths))
        is_futile = widths.sum() > _WORTH_SHRINKING * n
        is_futile |= self.stencil.ritz_rounding > _SLACK * accuracy
        return n <= _SHORT_AXIS or (n <= LONGEST_WHOLE_AXIS and is_futile)

    @cached_property
    def _whole(self) -> RitzBasis:
        if self.stencil.axis.n > LONGEST_WHOLE_AXIS:
            raise InputError(
                "problem.function or operator.axis_function is not smooth. Use a smooth one, or "
                f"at most {LONGEST_WHOLE_AXIS} points on each axis that has a variable "
                "coefficient, a region, a Robin face or two different kinds of face"
            )
        return whole_basis(self.stencil, self.intervals)


def error_on(basis: RitzBasis, coordinates: Array, demands: Demands) -> float:
    """How far `basis` misses `demands` for a factor of its own span. Not collective."""
    stencil, generator = basis.stencil, np.random.default_rng(1)
    ray = None if len(coordinates) == stencil.axis.n else Ray.of(stencil, demands)
    if ray is None or not coordinates.any():
        return rounding_error(basis) * norm(coordinates)
    size, errors = norm(coordinates), []
    for _ in range(2):  # the error may lie at a few shifts, which one draw could make light of
        demands.stop_if_asked()
        shifts = ray.draw(generator)
        mixes = random_mixes(generator, len(shifts), coordinates.shape[1])
        sample = Sample.of(stencil, shifts, basis.prolong(coordinates / size @ mixes.T))
        errors.append(sample.galerkin_error(basis))
    return size * (max(errors) + rounding_error(basis))


def _digits(accuracy: float) -> float:
    return -math.log10(min(max(accuracy, EPSILON), 1e-3))
