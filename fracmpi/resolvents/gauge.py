"""The size of a residual on the whole grid, in the norm that bounds the error of a solve.

That norm is the one of `(H + shift)^-1`. Cutting the links between cells only lowers H, and leaves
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


def compliance(operator: KroneckerOperator, shift: complex, rho: Array) -> Array:
    """`(H + |shift|)^-1` is at most this function of M, over each cell's stiffness."""
    likeness, lowest = operator.likeness, operator.lowest
    share = _CUT_SHARE * lowest / (lowest + max(-likeness.shift, 0))
    offset = share * likeness.shift + (1 - share) * lowest + abs(shift)
    return 1 / (share * rho**likeness.power + offset / likeness.stiffness.max())


def weights_on_cores(
    operator: KroneckerOperator, bases: Sequence[LocalBasis], shift: complex
) -> Array:
    """Times these, the entries of a projected residual have about the norm that a `Gauge` finds."""
    rho = reduce(np.add.outer, [basis.modes.energies for basis in bases])
    stiffness = np.where(operator.likeness.stiffness > 0, operator.likeness.stiffness, np.inf)
    squares = compliance(operator, shift, rho) / on_cores(stiffness, [b.owners for b in bases])
    return _SAFETY * np.sqrt(squares)


def random_scales(operator: KroneckerOperator, seed: int) -> Array:
    """They cover the spectrum, and are random so that each use shows new directions."""
    ranges = np.array([stencil.eigenvalue_range for stencil in operator.likeness.stencils])
    slowest, fastest = ranges[:, 0].min(), ranges[:, 1].sum()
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
            noise = [each.standard_normal((count, stencil.axis.n)) for each in generators]
            probes.append(smoothers[-1].solve(np.stack(noise, axis=1)))
        return cls(operator, scales, own, smoothers, probes)

    @property
    def rows(self) -> list[Array]:
        """The probes, one in each row."""
        return [own.reshape(-1, own.shape[-1]) for own in self.probes]

    def fibres(self, parts: Iterable[tuple[int, Array]], shift: complex) -> list[Array]:
        """From the `parts` of a residual's fibres, stacks that are spread like the solve's error.

        With those of the other scales, each axis's have a norm that safely estimates the residual's.
        """
        totals = [np.zeros((1 + bool(shift.imag), *own.shape)) for own in self.probes]
        for mode, part in parts:
            totals[mode] += part.reshape(totals[mode].shape)
        weights = _SAFETY * np.sqrt(self._weights(shift)[self.own, None] / len(self.probes[0]))
        return [weights * own for own in map(Chain.solve, self.smoothers, totals)]

    def _weights(self, shift: complex) -> Array:
        """One for each scale, whose sum of squares is nowhere below the `compliance`."""
        edges = np.append(0, self.scales[:-1])
        weights = -np.diff(compliance(self.operator, shift, edges), append=0)
        fastest = sum(stencil.eigenvalue_range[1] for stencil in self.operator.likeness.stencils)
        rho, d = np.append(0, np.geomspace(self.scales[0] / 100, fastest, 256)), len(self.probes)
        # For a given sum of the axes' eigenvalues, the product is least when they are equal.
        least = (1 + np.divide.outer(rho, d * self.scales)) ** (-2.0 * d) @ weights
        return weights * (compliance(self.operator, shift, rho) / least).max()
