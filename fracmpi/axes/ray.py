"""The resolvents that stand for all the demanded functions of an axis's operator.

By Cauchy's formula, a smooth `f(A) v` is a multiple of v plus a sum of the responses
`z (z - B)^-1 v` over a ray of shifts z, where `B = A - origin`. So a space that holds v and
reproduces the responses, each weighted by how much f still changes above |z|, reproduces `f(A) v`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.axis import MAX_DEGREE, PANEL_RATIO, Demands
from fracmpi.axes.stencil import Stencil
from fracmpi.tensors.linalg import falling_envelope

_HEIGHTS = np.geomspace(0.05, 3.05, 100)  # of the ellipses that are tried
_GROWTH = 4.0  # the most that a function may exceed its size on the spectrum by, on the ray
_SAFETY = 2.0  # a sum of norms is far too large, unless all the error is at one pole of a function


@dataclass(frozen=True, eq=False)
class Shifts:
    """Points on a ray, `step` apart in their logarithm, and the weight of each."""

    origin: float
    values: Array
    importance: Array
    step: float

    def __len__(self) -> int:
        return len(self.values)

    def integral(self, errors: Array) -> float:
        """The error in a function that these errors in the weighted responses can cause."""
        return _SAFETY * self.step * float(errors.sum())


@dataclass(frozen=True, eq=False)
class Ray:
    """Shifts at one angle, and the importance `sizes` of those between each two `log_edges`."""

    origin: float
    angle: float
    log_edges: Array
    sizes: Array
    rising: bool

    @classmethod
    def of(cls, stencil: Stencil, demands: Demands) -> "Ray | None":
        """A ray well inside the sector where the demanded functions are analytic, if any is."""
        origin = _origin(stencil.least_eigenvalue, demands)
        moved = replace(demands, warp=lambda above: demands.warp(origin + above))
        slowest, fastest = stencil.eigenvalue_range
        count = max(math.ceil(math.log(fastest / (slowest - origin), PANEL_RATIO)), 2)
        halves = np.geomspace(slowest - origin, fastest - origin, 2 * count + 1)
        panels = zip(halves, halves[2:], strict=False)
        overlapping = np.array([moved.polynomial_errors(a, b, warped=False) for a, b in panels])
        edges, errors = halves[::2], overlapping[::2]
        largest, change = errors[:, 0], 2 * errors[:, 1]
        degree = np.sum(errors > np.maximum(1e-8 * errors[:, :1], EPSILON), axis=1).max()
        if demands.smooth_above or degree > MAX_DEGREE:
            return None
        sizes = np.minimum(falling_envelope(largest), np.cumsum(change[::-1])[::-1])
        rising = bool(largest[-1] > 1.01 * largest[-2] or change[-1] > 1.5 * change[-2])
        angle = _widest_angle(overlapping, np.repeat(sizes, 2)[:-1], math.log(edges[1] / edges[0]))
        return cls(origin, angle, np.log(edges), sizes, rising)

    def draw(self, generator: np.random.Generator) -> Shifts:
        """Shifts at random places, several within each distance over which a response changes."""
        step = min(self.angle / 2, 0.6)
        logs = np.arange(self.log_edges[0] - 2, self.log_edges[-1] + 4, step)
        logs += step * generator.random(len(logs))
        panel = np.clip(np.searchsorted(self.log_edges, logs) - 1, 0, len(self.sizes) - 1)
        # A function that still rises at the top of the spectrum leans on the shifts beyond it.
        beyond = np.exp(np.maximum(logs - self.log_edges[-1], 0) * (1 if self.rising else -1))
        return Shifts(self.origin, np.exp(logs + 1j * self.angle), self.sizes[panel] * beyond, step)


def _widest_angle(errors: Array, sizes: Array, panel_width: float) -> float:
    """How far the ray can turn from the spectrum before the functions grow on it.

    The further it does, the smoother the responses are, and the fewer vectors hold them. A panel's
    Chebyshev series bounds the functions on an ellipse around it, in `log z` (Bernstein). Panels
    overlap by half, so their ellipses cover a strip, whose half-width is the angle.
    """
    resolved = errors > np.maximum(1e-13 * errors[:, :1], EPSILON)
    coefficients = (resolved * -np.diff(errors, append=0))[:, 1:]
    rates = np.arcsinh(2 * _HEIGHTS / panel_width)
    bounds = coefficients @ np.cosh(np.outer(np.arange(1, MAX_DEGREE + 1), rates))
    last = max(np.all(bounds <= _GROWTH * sizes[:, None], axis=0).sum() - 1, 0)
    return float(_HEIGHTS[last] * np.sqrt(1 - (0.5 / np.cosh(rates[last])) ** 2))


def _origin(least: float, demands: Demands) -> float:
    """0, unless a negative shift brings the operator's singularity nearer to `least` than that."""
    distances = least * 0.5 ** np.arange(48)
    rho = demands.warp(least + np.append(distances, 0)) + demands.others.min()
    return float(least - distances[np.argmax(rho[:-1] <= 2.5 * rho[-1])])
