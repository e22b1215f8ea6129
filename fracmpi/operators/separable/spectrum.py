"""The eigenvalues of `A = sum_l F(A_l) + shift I`, which are sums of one from each axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.axes.axis import AxisOperator, Demands
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.communicator import Communicator

EIGENVALUE_ROUNDING = 8 * EPSILON  # the relative error of an axis's least eigenvalue


@dataclass(frozen=True, eq=False)
class AxisSum:
    """A `Spectrum`. `extremes[l]` are the least and the greatest eigenvalue of `F(A_l)`."""

    axes: Sequence[AxisOperator]
    axis_function: Function
    extremes: Sequence[tuple[float, float]]
    shift: float

    @property
    def lowest(self) -> float:
        return sum(low for low, _ in self.extremes) + self.shift

    @property
    def highest(self) -> float:
        return sum(high for _, high in self.extremes) + self.shift

    @property
    def rounding(self) -> float:
        cancelled = sum(abs(low) for low, _ in self.extremes) + abs(self.shift) - self.lowest
        return EIGENVALUE_ROUNDING * cancelled / self.lowest

    @property
    def least_of_others(self) -> float:
        """The least that all axes but one add to an eigenvalue, in the shares of `warp`."""
        return self.lowest * (1 - 1 / len(self.axes))

    def warp(self, mode: int, eigenvalues: Array) -> Array:
        """An axis's share of A's eigenvalues. All shares start at `lowest/d`, so are positive."""
        above_least = self.axis_function(eigenvalues) - self.extremes[mode][0]
        return above_least + self.lowest / len(self.axes)

    def demands(self, mode: int, functions: Sequence[SpectralFunction], accuracy: float) -> Demands:
        """What a reduced axis must reproduce, whatever the other axes add to an eigenvalue."""
        share = self.lowest / len(self.axes)
        width = sum(high - low for m, (low, high) in enumerate(self.extremes) if m != mode)
        count = int(2 * np.log1p(width / share)) + 2
        return Demands(
            [function.normalised for function in functions],
            partial(self.warp, mode),
            self.lowest - 2 * share + np.geomspace(share, share + width, count),
            max(function.smooth_above for function in functions),
            accuracy,
            noise=max(function.noise for function in functions),
        )


def extremes_of(
    axes: Sequence[AxisOperator], axis_function: Function, comm: Communicator
) -> list[tuple[float, float]]:
    """The least and the greatest value of `axis_function` on each axis's spectrum. Collective."""

    def extremes(axis: AxisOperator) -> tuple[float, float]:
        values = axis_function(axis.eigenvalue_samples())
        return float(values.min()), float(values.max())

    return comm.share([partial(extremes, axis) for axis in axes])
