"""The size of a residual on the whole grid, in the dual norm that bounds the error of a solve.

That norm is the one of `(H + offset)^-1`. Cutting the links between cells only lowers H, and leaves
a separable operator M in each. Its inverse is at most a sum over scales s of weighted squares of

    (1 + M_x/s)^-1 (1 + M_y/s)^-1 (1 + M_z/s)^-1,

which are tridiagonal solves. Each square is measured on random fibres.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.kronecker.interface import KroneckerSum
from fracmpi.operators.kronecker.probes import SmoothedProbes, safety_factor
from fracmpi.parallel.job import Job

_SCALE_RATIO = 6.0  # a larger one saves probes, but fits the norm less closely
_CUT_SHARE = 0.9  # of H, which the cut operator bounds. The least eigenvalue bounds the rest


def inverse_bound(operator: KroneckerSum, offset: float, rho: Array) -> Array:
    """`(H + offset)^-1` is at most this function of M, over each cell's stiffness."""
    equivalent, lowest = operator.equivalent, operator.lowest
    share = _CUT_SHARE * lowest / (lowest + max(-equivalent.shift, 0))
    offset += share * equivalent.shift + (1 - share) * lowest
    powers = rho if equivalent.power == 1 else rho**equivalent.power
    return (1 / share) / (powers + offset / (share * equivalent.stiffness.max()))


@dataclass(frozen=True, eq=False)
class DualNorm:
    """Measures residuals at some `scales`, which are random so that they show new directions."""

    operator: KroneckerSum
    scales: Array
    probes: SmoothedProbes

    @classmethod
    def of(cls, operator: KroneckerSum, offsets: Array, job: Job) -> "DualNorm":
        """Draw new scales and probes, which serve all these `offsets`. Collective."""
        seed = job.fresh_seed()
        least = _least_scale(operator, offsets.min(initial=operator.highest))
        steps = np.arange(math.log(_fastest(operator) / least, _SCALE_RATIO) + 2.5)
        scales = least * _SCALE_RATIO ** (steps - np.random.default_rng(seed).random())
        probes = SmoothedProbes.draw(operator.equivalent.cut, scales, seed, job.comm)
        return cls(operator, scales, probes)

    def fibres(self, residual: Callable[[slice], list[Array]], offset: float) -> list[Array]:
        """For each axis, fibres that are spread like the error that a residual causes. Collective.

        `residual` gives its `ResidualFibres` at some of the scales. The answers have the shape
        (this process's probes, cores, the last few scales, points). Those of all the axes and
        processes together have a norm that safely estimates the residual's.
        """
        first = int(np.sum(self.scales[1:] <= _least_scale(self.operator, offset)))
        scales, d = slice(first, None), len(self.probes.rows)
        weights = self._weights(offset, self.scales[scales])[:, None] / (d * self.probes.count)
        found = enumerate(residual(scales))
        roots = safety_factor(d) * np.sqrt(weights)
        return [roots * self.probes.smoothed(own, mode, scales) for mode, own in found]

    def _weights(self, offset: float, scales: Array) -> Array:
        """A weight for each scale, so that the squares' sum is never below `inverse_bound`."""
        operator, d = self.operator, len(self.probes.rows)
        weights = -np.diff(inverse_bound(operator, offset, np.append(0, scales[:-1])), append=0)
        rho = np.append(0, np.geomspace(scales[0] / 100, _fastest(operator), 256))
        # For a given sum of the axes' eigenvalues, the product is least when they are equal.
        least = (1 + np.divide.outer(rho, d * scales)) ** (-2.0 * d) @ weights
        return weights * (inverse_bound(operator, offset, rho) / least).max()


def _fastest(operator: KroneckerSum) -> float:
    return sum(stencil.eigenvalue_range[1] for stencil in operator.equivalent.stencils)


def _least_scale(operator: KroneckerSum, offset: float) -> float:
    """Below it, the `inverse_bound` is nearly constant."""
    slowest = min(stencil.eigenvalue_range[0] for stencil in operator.equivalent.stencils)
    knee = -math.log(inverse_bound(operator, offset, np.zeros(1))[0]) / operator.equivalent.power
    return max(slowest, math.exp(min(knee, math.log(_fastest(operator)))) / _SCALE_RATIO)
