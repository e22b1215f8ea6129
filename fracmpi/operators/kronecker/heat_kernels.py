"""A power of the infinite lattice's Laplacian, as a sum of heat kernels.

    rho^alpha = alpha/Gamma(1 - alpha) * integral of (1 - exp(-t rho)) t^(-1 - alpha) dt

and `exp(-t rho)` is a Kronecker product of convolutions, one along each axis.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fracmpi.arrays import Array

_FINEST = 1e-14
_DEEPEST = 1e-30  # of the box's own scale: lower frequencies carry none of a field in it
_EARLY = 4.0  # times the largest eigenvalue
_SAMPLES_PER_E = 20


@dataclass(frozen=True)
class Lattice:
    """A box of `sizes` points. Axis l has the eigenvalues `4 conductances[l] sin(angle/2)^2`."""

    sizes: Sequence[int]
    conductances: Sequence[float]
    shift: float
    alpha: float

    @property
    def lowest(self) -> float:
        """A bound on the power's least eigenvalue, for fields that are zero outside the box.

        Their spectra have a density of at most n per axis, so at best fill the angles below pi/n.
        """
        powers = self._at_first_angles**self.alpha / (1 + 2 * self.alpha)
        mean = powers.sum() * len(powers) ** (self.alpha - 1)  # the power is concave
        return float(max(mean, powers.max(), self.shift**self.alpha))

    @property
    def fastest(self) -> float:
        return 4 * sum(self.conductances)

    @property
    def slowest(self) -> float:
        return float(self._at_first_angles.sum())

    def share_below(self, rho: Array) -> Array:
        """The most of a field's squared norm that the eigenvalues below `rho` can carry."""
        angles = 2 * np.arcsin(np.sqrt(np.minimum(np.divide.outer(rho, self.conductances) / 4, 1)))
        return np.prod(np.minimum(angles * self.sizes / np.pi, 1), axis=-1)

    @property
    def _at_first_angles(self) -> Array:
        return 4 * np.array(self.conductances) * np.sin(np.pi / 2 / np.array(self.sizes)) ** 2


@dataclass(frozen=True, eq=False)
class HeatSum:
    """`constant + sum_k weights[k] (1 - exp(-times[k] rho))`, for `(rho + shift)^alpha`.

    On fields in the box, its relative `error` is bounded as an `Expansion`'s is.
    """

    constant: float
    weights: Array
    times: Array
    error: float = 0.0

    @classmethod
    def of(cls, lattice: Lattice, accuracy: float) -> "HeatSum":
        """The trapezoidal rule with the longest step that meets `accuracy`."""
        accuracy = float(np.clip(accuracy, _FINEST, 0.01))
        digits = math.log(1 / accuracy)
        for step in math.pi**2 / (digits + np.arange(-2, 8, 0.5)):
            rule = _trapezoidal(lattice, step, accuracy)
            if (error := rule._error(lattice)) <= accuracy:
                break
        return cls(rule.constant, rule.weights, rule.times, error)

    def _error(self, lattice: Lattice) -> float:
        span = math.log(lattice.fastest / lattice.slowest / _DEEPEST)
        rho = np.geomspace(
            _DEEPEST * lattice.slowest, lattice.fastest, round(_SAMPLES_PER_E * span)
        )
        exact = (rho + lattice.shift) ** lattice.alpha
        errors = np.abs(self.constant - np.expm1(-np.outer(rho, self.times)) @ self.weights - exact)
        relative = (errors / exact)[rho >= lattice.slowest / 2].max()
        # Further down the rule may be worse, since little of any field lies there.
        ceiling = np.maximum.accumulate(np.maximum(errors - relative * exact, 0)[::-1])[::-1]
        excess = -np.diff(ceiling) @ lattice.share_below(rho[1:])
        return 1.1 * float(relative + excess / lattice.lowest)


def _trapezoidal(lattice: Lattice, step: float, accuracy: float) -> HeatSum:
    """In log t. A few Gauss nodes stand for the early terms, and a constant for the late ones."""
    alpha, shift = lattice.alpha, lattice.shift
    scale, first = alpha / math.gamma(1 - alpha) * step, _EARLY / (lattice.fastest + shift)
    times = first * np.exp(
        np.arange(0, math.log(lattice.fastest / lattice.slowest / _DEEPEST), step)
    )
    weights = scale * times**-alpha
    # A late kernel is so wide that the box sees little of it.
    seen = weights * np.exp(-shift * times) * lattice.share_below(1 / times)
    count = max(int(np.sum(np.cumsum(seen[::-1]) > accuracy * lattice.lowest / 8)), 1)
    constant = weights[count - 1] / math.expm1(alpha * step)

    nodes, masses = _early_rule(alpha, step, accuracy)
    times = np.append(first * nodes, times[:count])
    weights = np.append(weights[0] * masses / nodes, weights[:count])
    constant -= weights @ np.expm1(-shift * times)
    return HeatSum(float(constant), weights * np.exp(-shift * times), times)


def _early_rule(alpha: float, step: float, accuracy: float) -> tuple[Array, Array]:
    """Gauss's rule for the masses `t^(1 - alpha)` at `t = exp(-step), exp(-2 step), ...`"""
    count = next(q for q in itertools.count(1) if math.factorial(2 * q + 1) * accuracy > 1)
    times = np.exp(-np.arange(step, 40, step))
    masses = times ** (1 - alpha)
    masses[-1] /= -math.expm1(-(1 - alpha) * step)  # with all the still earlier ones
    polynomials = np.linalg.qr(np.sqrt(masses)[:, None] * chebvander(2 * times - 1, count - 1))[0]
    nodes, vectors = np.linalg.eigh(polynomials.T @ (times[:, None] * polynomials))
    return np.maximum(nodes, times[-1]), masses.sum() * vectors[0] ** 2
