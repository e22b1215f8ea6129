"""The size of a residual on the whole grid, in the norm that bounds the error of a solve.

That norm is the one of `(H + shift)^-1`. Cutting the links between cells only lowers H, and leaves
a separable operator M in each. Its inverse is at most a sum over scales s of weighted squares of

    (1 + M_x/s)^-1 (1 + M_y/s)^-1 (1 + M_z/s)^-1,

which are tridiagonal solves. Each square is measured on random fibres, as in `states.sketched`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.chain import Chain
from fracmpi.kronecker.local import LocalBasis, inner_conductance, on_cores
from fracmpi.kronecker.operator import KroneckerOperator, Term
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import contract_others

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


@dataclass(frozen=True, eq=False)
class Gauge:
    """`probes[l]` has the shape (probes, scales, points), and is smoothed by `smoothers[l]`."""

    operator: KroneckerOperator
    bases: Sequence[LocalBasis]
    scales: Array
    smoothers: Sequence[Chain]
    probes: Sequence[Array]

    @classmethod
    def of(cls, operator: KroneckerOperator, bases: Sequence[LocalBasis], seed: int) -> "Gauge":
        """Not collective. The scales are random too, so that each use shows new directions."""
        likeness, generator = operator.likeness, np.random.default_rng(seed)
        ranges = np.array([stencil.eigenvalue_range for stencil in likeness.stencils])
        slowest, fastest = ranges[:, 0].min(), ranges[:, 1].sum()
        steps = np.arange(math.log(fastest / slowest, _SCALE_RATIO) + 2.5) - generator.random()
        scales, smoothers, probes = slowest * _SCALE_RATIO**steps, [], []
        for stencil, intervals in zip(likeness.stencils, likeness.intervals, strict=True):
            links = inner_conductance(stencil, intervals) / scales[:, None]
            smoothers.append(Chain.of(links, np.ones((len(scales), stencil.axis.n)), ring=False))
            shape = _PROBES if len(ranges) > 1 else 3, len(scales), stencil.axis.n
            probes.append(smoothers[-1].solve(generator.standard_normal(shape)))
        return cls(operator, bases, scales, smoothers, probes)

    @cached_property
    def on_bases(self) -> list[Array]:
        """The probes' coordinates. Most factors are the bases themselves, so these are kept."""
        pairs = zip(self.probes, self.bases, strict=True)
        return [own.reshape(-1, own.shape[-1]) @ basis.vectors for own, basis in pairs]

    def fibres(self, terms: Iterable[Term], shift: complex, team: Communicator) -> list[Array]:
        """For each axis, a stack of rows that are spread like the error of the solve. Collective.

        Each axis's have a norm that safely estimates that of the residual, which is the sum of the
        team's `terms`.
        """
        probes = [own.reshape(-1, own.shape[-1]) for own in self.probes]
        parts = 1 + bool(shift.imag)
        totals = [np.zeros((parts, *own.shape)) for own in probes]
        in_bases = [np.zeros((parts, *own.shape)) for own in self.on_bases]
        for cores, factors in terms:
            plain = [
                factor is basis.vectors for factor, basis in zip(factors, self.bases, strict=True)
            ]
            reduced = [
                self.on_bases[m] if plain[m] else probes[m] @ factor
                for m, factor in enumerate(factors)
            ]
            for part, core in enumerate(cores):
                for mode, mix in enumerate(contract_others(core, reduced)):
                    if plain[mode]:
                        in_bases[mode][part] += mix
                    else:
                        totals[mode][part] += mix @ factors[mode].T
        for total, mixes, basis in zip(totals, in_bases, self.bases, strict=True):
            total += mixes @ basis.vectors.T
        weights = _SAFETY * np.sqrt(self._weights(shift) / len(self.probes[0]))[:, None]
        smoothed = (
            smoother.solve(team.sum(total).reshape(-1, *own.shape))
            for smoother, total, own in zip(self.smoothers, totals, self.probes, strict=True)
        )
        return [
            (weights * own).reshape(total.shape)
            for own, total in zip(smoothed, totals, strict=True)
        ]

    def _weights(self, shift: complex) -> Array:
        """One for each scale, whose sum of squares is nowhere below the `compliance`."""
        edges = np.append(0, self.scales[:-1])
        weights = -np.diff(compliance(self.operator, shift, edges), append=0)
        fastest = sum(stencil.eigenvalue_range[1] for stencil in self.operator.likeness.stencils)
        rho, d = np.append(0, np.geomspace(self.scales[0] / 100, fastest, 256)), len(self.probes)
        # For a given sum of the axes' eigenvalues, the product is least when they are equal.
        least = (1 + np.divide.outer(rho, d * self.scales)) ** (-2.0 * d) @ weights
        return weights * (compliance(self.operator, shift, rho) / least).max()
