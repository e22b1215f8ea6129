"""Shrinking an axis that has no fast transform, or that regions cut into intervals.

By Cauchy's formula, a smooth `f(A) v` is a sum of resolvents `z (z - A)^-1 v` over a ray of
shifts z. Random samples of those are collected until the space reproduces fresh ones. Each is
split at the cuts, so that multiplying by a region's indicator never leaves the space.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.axis import MAX_DEGREE, PANEL_RATIO, Demands, ReducedAxis
from fracmpi.axes.ritz import RitzBasis
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.tensors.linalg import decay, left_singular, norm, orthonormal_basis, triangular_factor

_SHORT_AXIS = 64  # is diagonalised whole
_LONGEST_DENSE_AXIS = 4096
_NOISE = 32 * EPSILON
_RINGING_RATE = math.log(2 - math.sqrt(3))  # from the roots of the mass stencil 1 + 4 q + q^2


@dataclass(frozen=True, eq=False)
class KrylovAxis:
    """`intervals` partition the indices of the axis."""

    stencil: Stencil
    intervals: Sequence[range]

    @property
    def cost(self) -> float:
        return 50 * self.stencil.axis.n * len(self.intervals)

    def eigenvalue_samples(self) -> Array:
        least, (slowest, fastest) = self.stencil.least_eigenvalue, self.stencil.eigenvalue_range
        return np.append(least, np.geomspace(max(least, slowest), fastest, 4096))

    def boundary_layer(self, end: int, shift: float) -> Array:
        return self.stencil.boundary_layer(end, shift)

    def reduce(self, factor: Array, weights: Array, demands: Demands) -> ReducedAxis:
        ray = None if self.stencil.axis.n <= _SHORT_AXIS else _ray(self.stencil, demands)
        if ray is None:
            basis, error = self._whole()
        else:
            basis, error = self._sampled(factor @ weights, ray, demands)
        return ReducedAxis(basis, demands.warp(basis.eigenvalues), basis.restrict(factor), error)

    def _whole(self) -> tuple[RitzBasis, float]:
        if self.stencil.axis.n > _LONGEST_DENSE_AXIS:
            raise InputError(
                "problem.function or operator.axis_function is not smooth; with variable "
                f"coefficients or regions that needs at most {_LONGEST_DENSE_AXIS} points per axis"
            )
        spans = [np.eye(len(interval)) for interval in self.intervals]
        basis = RitzBasis.of(self.stencil, self.intervals, spans)
        return basis, _rounding(basis)

    def _sampled(self, loads: Array, ray: "_Ray", demands: Demands) -> tuple[RitzBasis, float]:
        generator, accuracy = np.random.default_rng(0), demands.accuracy
        spans = [self._first_span(len(interval)) for interval in self.intervals]
        goal, error = max(accuracy / 4, _NOISE), math.inf
        spans, _ = self._extended(spans, loads, goal)
        while True:
            demands.give_way()
            shifts, importance = ray.draw(generator)
            mixes = self._random_loads(loads, len(shifts), generator) * importance
            responses = _responses(self.stencil, shifts, mixes)
            wider, missed = self._extended(spans, responses, goal)
            if missed <= goal:
                basis = RitzBasis.of(self.stencil, self.intervals, spans)
                previous, error = error, _galerkin_error(basis, shifts, mixes, responses) * ray.step
                if error <= accuracy or goal <= _NOISE or error > previous / 2:
                    return basis, error
                goal = max(goal * min(accuracy / error, 0.5) / 2, _NOISE)
            spans = wider

    def _first_span(self, length: int) -> Array:
        # A constant holds the null vector of a singular axis, and the jumps that regions cause.
        columns = [np.ones(length)]
        if self.stencil.finite_elements and len(self.intervals) > 1:
            # The adjoint of an indicator is M^-1 C M, which rings like this beside every cut.
            ringing = (-1.0) ** np.arange(length) * decay(_RINGING_RATE * np.arange(length))
            columns += [ringing, ringing[::-1]]
        return orthonormal_basis(np.column_stack(columns))

    def _random_loads(self, loads: Array, count: int, generator: np.random.Generator) -> Array:
        mixes = np.empty((len(loads), count), order="F")
        for interval in self.intervals:
            rows = slice(interval.start, interval.stop)
            mixes[rows] = loads[rows] @ generator.standard_normal((loads.shape[1], count))
            if len(self.intervals) > 1:
                mixes[rows] += generator.standard_normal(count) / math.sqrt(len(interval))
        return mixes

    def _extended(
        self, spans: Sequence[Array], samples: Array, goal: float
    ) -> tuple[list[Array], float]:
        """Spans that hold the samples well within `goal`, and how far the given ones missed."""
        threshold = max(goal / 30, _NOISE / 4)
        wider, missed = zip(
            *(
                _with_directions(span, samples[interval.start : interval.stop], threshold)
                for interval, span in zip(self.intervals, spans, strict=True)
            ),
            strict=True,
        )
        return list(wider), max(missed)


def error_on(basis: RitzBasis, coordinates: Array, demands: Demands) -> float:
    """How far `basis` misses `demands` for a factor of its own span. Not collective."""
    ray = None if len(coordinates) == basis.stencil.axis.n else _ray(basis.stencil, demands)
    if ray is None:
        return _rounding(basis) * norm(coordinates)
    generator = np.random.default_rng(1)
    shifts, importance = ray.draw(generator)
    mixes = generator.standard_normal((coordinates.shape[1], len(shifts))) * importance
    loads = basis.lift(coordinates @ mixes).T
    return ray.step * _galerkin_error(
        basis, shifts, loads, _responses(basis.stencil, shifts, loads)
    )


def _rounding(basis: RitzBasis) -> float:
    others = basis.eigenvalues[1:]  # the least is known to every digit
    return EPSILON * math.sqrt(others[-1] / others[0]) if len(others) else 0.0


def _responses(stencil: Stencil, shifts: Array, loads: Array) -> Array:
    """The real parts of `z (z - A)^-1 load`, one load for each shift, then the imaginary parts."""
    pairs = zip(shifts, stencil.mass(loads).T, strict=True)
    rows = np.array([-shift * stencil.shifted(shift).solve(load) for shift, load in pairs])
    return np.vstack([rows.real, rows.imag]).T


def _with_directions(span: Array, samples: Array, threshold: float) -> tuple[Array, float]:
    """`span` and the directions outside it where the samples exceed `threshold`; the largest."""
    if span.shape[1] == len(span):
        return span, 0.0
    outside = _outside(span, samples)
    if threshold < 100 * _NOISE:
        outside = _outside(span, outside)
    mixes, sizes = left_singular(triangular_factor(outside).T)
    count = min(int(np.sum(sizes > threshold)), len(span) - span.shape[1])
    if not count:
        return span, float(sizes[0])
    fresh = outside @ (mixes[:, :count] / sizes[:count])
    for _ in range(2):
        # These columns are nearly orthonormal already, so their Gram matrix loses nothing.
        fresh = _outside(span, fresh)
        squares, rotation = np.linalg.eigh(fresh.T @ fresh)
        fresh = fresh @ (rotation[:, squares > 0.1] / np.sqrt(squares[squares > 0.1]))
    return np.hstack([span, fresh]), float(sizes[0]) if fresh.shape[1] else 0.0


def _outside(span: Array, vectors: Array) -> Array:
    inside = (vectors.T @ span) @ span.T
    return np.subtract(vectors.T, inside, out=inside).T


def _galerkin_error(basis: RitzBasis, shifts: Array, loads: Array, responses: Array) -> float:
    """The sum over the shifts of the error in the reduced resolvent."""
    reduced = basis.restrict(loads) * shifts / (shifts - basis.eigenvalues[:, None])
    errors = basis.lift(np.hstack([reduced.real, reduced.imag])) - responses.T
    return sum(norm(errors[j :: len(shifts)]) for j in range(len(shifts)))


@dataclass(frozen=True, eq=False)
class _Ray:
    """Shifts at one angle, and the size of the demanded functions around each."""

    angle: float
    log_edges: Array
    sizes: Array
    rising: bool

    @property
    def step(self) -> float:
        return min(self.angle, 1.0)

    def draw(self, generator: np.random.Generator) -> tuple[Array, Array]:
        logs = np.arange(self.log_edges[0] - 2, self.log_edges[-1] + 4, self.step)
        logs += self.step * generator.random(len(logs))
        panel = np.clip(np.searchsorted(self.log_edges, logs) - 1, 0, len(self.sizes) - 1)
        # A function that still rises at the top of the spectrum leans on the shifts beyond it.
        beyond = np.exp(np.maximum(logs - self.log_edges[-1], 0) * (1 if self.rising else -1))
        return np.exp(logs + 1j * self.angle), self.sizes[panel] * beyond


def _ray(stencil: Stencil, demands: Demands) -> _Ray | None:
    """A ray well inside the sector where the demanded functions are analytic, if there is one."""
    slowest, fastest = stencil.eigenvalue_range
    count = math.ceil(math.log(fastest / slowest, PANEL_RATIO))
    edges = np.geomspace(slowest, fastest, count + 1)
    errors = np.array(
        [demands.polynomial_errors(a, b, warped=False) for a, b in itertools.pairwise(edges)]
    )
    degree = np.sum(errors > np.maximum(1e-8 * errors[:, :1], EPSILON), axis=1).max()
    if demands.smooth_above or degree > MAX_DEGREE:
        return None
    # Chebyshev coefficients fall by a factor that the nearest singularity sets (Bernstein).
    sector = math.log(edges[1] / edges[0]) / 2 * math.sinh(math.log(1e8) / max(degree, 1))
    sizes = np.maximum.accumulate(errors[::-1, 0])[::-1]
    rising = bool(errors[-1, 0] > 1.01 * errors[-2, 0])
    return _Ray(min(0.6 * sector, 0.75 * math.pi), np.log(edges), sizes, rising)
