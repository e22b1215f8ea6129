"""The size of a residual on the whole grid, in the norm that bounds the error of a solve.

That norm is the one of `(H + offset)^-1`. Cutting the links between cells only lowers H, and leaves
a separable operator M in each. Its inverse is at most a sum over scales s of weighted squares of

    (1 + M_x/s)^-1 (1 + M_y/s)^-1 (1 + M_z/s)^-1,

which are tridiagonal solves. Each square is measured on random fibres, as in `states.sketched`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.chain import Chain
from fracmpi.kronecker.local import LocalBasis, inner_conductance, on_cores
from fracmpi.kronecker.operator import KroneckerOperator

_PROBES = 8  # for each scale and axis
_SAFETY = 2.0  # on a measured size, which is random
_SCALE_RATIO = 6.0
_CUT_SHARE = 0.9  # of H, which the cut operator bounds. The least eigenvalue bounds the rest


def compliance(operator: KroneckerOperator, offset: float, rho: Array) -> Array:
    """`(H + offset)^-1` is at most this function of M, over each cell's stiffness."""
    likeness, lowest = operator.likeness, operator.lowest
    share = _CUT_SHARE * lowest / (lowest + max(-likeness.shift, 0))
    offset += share * likeness.shift + (1 - share) * lowest
    powers = rho if likeness.power == 1 else rho**likeness.power
    return (1 / share) / (powers + offset / (share * likeness.stiffness.max()))


def weights_on_cores(
    operator: KroneckerOperator, bases: Sequence[LocalBasis], offset: float
) -> Array:
    """Times these, the entries of a projected residual have about the norm that a `Gauge` finds."""
    stiffness = np.where(operator.likeness.stiffness > 0, operator.likeness.stiffness, np.inf)
    squares = compliance(operator, offset, reduce(np.add.outer, [b.modes.energies for b in bases]))
    squares *= on_cores(_SAFETY**2 / stiffness, [basis.owners for basis in bases])
    return np.sqrt(squares, out=squares)


def random_scales(operator: KroneckerOperator, offset: float, seed: int) -> Array:
    """From where the `compliance` starts to fall. Being random, they show new directions."""
    ranges = np.array([stencil.eigenvalue_range for stencil in operator.likeness.stencils])
    slowest, fastest = ranges[:, 0].min(), ranges[:, 1].sum()
    knee = -math.log(compliance(operator, offset, np.zeros(1))[0]) / operator.likeness.power
    slowest = max(slowest, math.exp(min(knee, math.log(fastest))) / _SCALE_RATIO)
    steps = np.arange(math.log(fastest / slowest, _SCALE_RATIO) + 2.5)
    return slowest * _SCALE_RATIO ** (steps - np.random.default_rng(seed).random())


def probes_per_scale(operator: KroneckerOperator) -> int:
    return _PROBES if len(operator.likeness.stencils) > 1 else 3


@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures the `own` ones of the `scales`, so that a team can share them out. Not collective.

    `probes[l]` has the shape (probes, own scales, points), and is smoothed by `smoothers[l]`.
    """

    operator: KroneckerOperator
    scales: Array
    own: range
    smoothers: Sequence[Chain]
    probes: Sequence[Array]

    @classmethod
    def of(cls, operator: KroneckerOperator, scales: Array, own: range, seed: int) -> "Gauge":
        likeness, count, smoothers, probes = operator.likeness, probes_per_scale(operator), [], []
        generators = [np.random.default_rng([seed, 0, number + 1]) for number in own]
        for stencil, intervals in zip(likeness.stencils, likeness.intervals, strict=True):
            links = inner_conductance(stencil, intervals) / scales[own, None]
            smoothers.append(Chain.of(links, np.ones((len(own), stencil.axis.n)), ring=False))
            noise = np.stack([each.random((count, stencil.axis.n)) for each in generators], axis=1)
            probes.append(smoothers[-1].solve(math.sqrt(12) * (noise - 0.5)))
        return cls(operator, scales, own, smoothers, probes)

    @property
    def rows(self) -> list[Array]:
        """The probes, one in each row."""
        return [own.reshape(-1, own.shape[-1]) for own in self.probes]

    def fibres(self, parts: Iterable[tuple[int, Array]], stack: int, offset: float) -> list[Array]:
        """From the `parts` of a residual's fibres, stacks that are spread like the solve's error.

        With the other scales' rows, each axis's have a norm that safely estimates the residual's.
        """
        totals = [np.zeros((stack, *own.shape)) for own in self.probes]
        for mode, part in parts:
            totals[mode] += part.reshape(totals[mode].shape)
        weights = _SAFETY * np.sqrt(self._weights(offset)[self.own, None] / len(self.probes[0]))
        return [weights * own for own in map(Chain.solve, self.smoothers, totals)]

    def _weights(self, offset: float) -> Array:
        """One for each scale, whose sum of squares is nowhere below the `compliance`."""
        edges = np.append(0, self.scales[:-1])
        weights = -np.diff(compliance(self.operator, offset, edges), append=0)
        fastest = sum(stencil.eigenvalue_range[1] for stencil in self.operator.likeness.stencils)
        rho, d = np.append(0, np.geomspace(self.scales[0] / 100, fastest, 256)), len(self.probes)
        # For a given sum of the axes' eigenvalues, the product is least when they are equal.
        least = (1 + np.divide.outer(rho, d * self.scales)) ** (-2.0 * d) @ weights
        return weights * (compliance(self.operator, offset, rho) / least).max()
