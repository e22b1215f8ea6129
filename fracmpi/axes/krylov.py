"""Shrinking an axis that has no fast transform, or that regions cut into intervals.

Responses to the factor at random shifts (`ray`) are collected until their span reproduces fresh
ones (`sampling`). Each is split at the cuts, so that multiplying by a region's indicator never
leaves the space. On a long axis all this is done in a small frame of piecewise polynomials.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.axis import Demands, ReducedAxis
from fracmpi.axes.frame import Frame
from fracmpi.axes.framed import FramedStencil
from fracmpi.axes.pieces import halved, smooth_pieces
from fracmpi.axes.ray import Ray, frame_error
from fracmpi.axes.ritz import RitzBasis
from fracmpi.axes.sampling import Loads, galerkin_error, sampled_basis
from fracmpi.axes.stencil import Stencil
from fracmpi.axes.whole import LONGEST_WHOLE_AXIS, rounding_error, whole_basis
from fracmpi.errors import InputError
from fracmpi.tensors.linalg import norm

_SHORT_AXIS = 64  # is always diagonalised whole
_WORTH_SHRINKING = 0.55  # the largest share of its points that a shrunken axis is expected to keep
_LONG_AXIS = 6000  # from here on a frame saves time
_WORTH_FRAMING = 0.5  # the largest size of a frame, relative to the axis
_FRAME_SHARE = 0.25  # of the accuracy
_PROBES = 4  # random sums of the loads, which are rough wherever any load is


@dataclass(frozen=True, eq=False)
class KrylovAxis:
    """`intervals` partition the indices of the axis."""

    stencil: Stencil
    intervals: Sequence[range]

    @property
    def cost(self) -> float:
        return 3 * self.stencil.axis.n + 50_000 * len(self.intervals)

    def eigenvalue_samples(self) -> Array:
        slowest, fastest = self.stencil.eigenvalue_range
        return np.append(self.stencil.least_eigenvalue, np.geomspace(slowest, fastest, 4096))

    def boundary_layer(self, end: int, shift: float) -> Array:
        return self.stencil.boundary_layer(end, shift)

    def reduce(self, factor: Array, weights: Array, demands: Demands) -> ReducedAxis:
        ray = None if self._keeps_most_points(demands.accuracy) else Ray.of(self.stencil, demands)
        if ray is None:
            basis = self._whole()
            spectrum = demands.warp(basis.eigenvalues)
            return ReducedAxis(basis, spectrum, basis.restrict(factor), rounding_error(basis))

        loads = Loads.on_grid(factor @ weights, self.intervals)
        framed, lost = self._framed(loads, ray, demands)
        rest = replace(demands, accuracy=max(0.9 * demands.accuracy - lost, lost / 4))
        in_frame = loads.restricted(framed.frame, self.intervals)
        basis, error = sampled_basis(framed, self.intervals, in_frame, ray, rest)
        coordinates = basis.restrict(factor)
        missed = basis.lift(coordinates @ weights)
        missed -= loads.columns.T
        error += lost + norm(missed)
        return ReducedAxis(basis, demands.warp(basis.eigenvalues), coordinates, error)

    def _keeps_most_points(self, accuracy: float) -> bool:
        n, lengths = self.stencil.axis.n, np.array([len(i) for i in self.intervals])
        # Fitted to reductions for a few boxes.
        widths = np.minimum(lengths, 2 + 0.9 * _digits(accuracy) * np.log(lengths))
        return n <= _SHORT_AXIS or (n <= LONGEST_WHOLE_AXIS and widths.sum() > _WORTH_SHRINKING * n)

    def _whole(self) -> RitzBasis:
        if self.stencil.axis.n > LONGEST_WHOLE_AXIS:
            raise InputError(
                "problem.function or operator.axis_function is not smooth; with variable "
                "coefficients, regions, or Robin or unlike faces that needs at most "
                f"{LONGEST_WHOLE_AXIS} points per axis"
            )
        return whole_basis(self.stencil, self.intervals)

    def _framed(self, loads: Loads, ray: Ray, demands: Demands) -> tuple[FramedStencil, float]:
        """The stencil in a frame that is fine enough, or else on the grid; and what that loses."""
        n, generator = self.stencil.axis.n, np.random.default_rng(2)
        if n < _LONG_AXIS:
            return FramedStencil.on_grid(self.stencil), 0.0
        allowed = _FRAME_SHARE * demands.accuracy
        random_loads = partial(loads.random, generator)
        probes = random_loads(_PROBES).T / math.sqrt(_PROBES)
        noise, order = 16 * EPSILON * norm(probes), min(round(4 + 1.5 * _digits(allowed)), 24)
        # Near the real line responses oscillate as they decay, and need shorter pieces.
        halvings = max(math.ceil(math.log2(0.5 / math.sin(ray.angle / 2))), 0)
        tolerance, error = allowed / 30, math.inf
        while True:
            tolerance = max(tolerance, noise)
            pieces = smooth_pieces(
                self.stencil, self.intervals, probes, order, tolerance, demands.give_way
            )
            for _ in range(halvings):
                pieces = halved(pieces, order)
            framed = FramedStencil(self.stencil, Frame.of(n, pieces, order))
            if framed.frame.size > _WORTH_FRAMING * n:
                return FramedStencil.on_grid(self.stencil), 0.0
            previous = error
            error = frame_error(framed, ray, random_loads, generator, demands.give_way)
            if error <= max(allowed, 10 * noise) or previous / 2 < error < 1000 * noise:
                return framed, error
            halvings, tolerance = halvings + 1, tolerance / 10


def error_on(basis: RitzBasis, coordinates: Array, demands: Demands) -> float:
    """How far `basis` misses `demands` for a factor of its own span. Not collective."""
    framed, generator = basis.framed, np.random.default_rng(1)
    ray = None if len(coordinates) == framed.stencil.axis.n else Ray.of(framed.stencil, demands)
    if ray is None:
        return rounding_error(basis) * norm(coordinates)
    size = norm(coordinates) or 1.0

    def random_sums(count: int) -> Array:
        return coordinates @ generator.standard_normal((coordinates.shape[1], count)) / size

    shifts = ray.draw(generator, density=2)
    loads = basis.to_frame(random_sums(len(shifts)))
    error = galerkin_error(basis, shifts, loads, shifts.responses(framed, loads))
    error += frame_error(
        framed, ray, lambda count: basis.lift(random_sums(count)).T, generator, demands.give_way
    )
    return size * (error + rounding_error(basis) * bool(coordinates.any()))


def _digits(accuracy: float) -> float:
    return -math.log10(min(max(accuracy, EPSILON), 1e-3))
