"""The equation `(D + rate(A)) y = load`, and how large its solutions can be."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.operators.functions import SpectralFunction
from fracmpi.temporal.derivative import Derivative
from fracmpi.tensors.linalg import norm

_SPACING = 0.6  # of samples, in the logarithm of the rate: responses change over about pi/2
_FEWEST_SAMPLES = 12


@dataclass(frozen=True, eq=False)
class Evolution:
    """Each eigenvalue rho of A decays at its `rate`, from `slowest` to `fastest`.

    The rate is a smooth function of rho above `smooth_above`. Nothing is collective.
    """

    derivative: Derivative
    rate: Function
    slowest: float
    fastest: float
    smooth_above: float = 0.0

    @cached_property
    def gain(self) -> float:
        """A bound on the state's norm, for a load of norm 1."""
        return min(self.derivative.gain(self.slowest), 1 / self.slowest)

    @cached_property
    def final_gain(self) -> float:
        """The same for the state at the last step alone."""
        return norm(self.derivative.solve(self.slowest, np.eye(1, self.derivative.steps)))

    @cached_property
    def initial_gain(self) -> float:
        """The same for all the steps, from an initial value of norm 1."""
        return norm(self.derivative.solve(self.slowest, self.derivative.weights[None]))

    @property
    def sigma(self) -> float:
        """What a steady equation must add to the rates to have the same gain."""
        return max(1 / self.gain - self.slowest, 0.0)

    @property
    def offset(self) -> float:
        """Responses are smooth in `log(rate + offset)`: rates far below it are all alike."""
        return self.sigma / 4

    def steady(self, beta: float) -> SpectralFunction:
        """That equation's solution, for the load beta."""
        return SpectralFunction(lambda rho: beta / (self.rate(rho) + self.sigma), beta * self.gain)

    def rates_of(self, solutions: Array) -> Array:
        """The reverse, for the load 1."""
        return np.maximum(1 / solutions - self.sigma, self.slowest)

    def samples(self, generator: np.random.Generator) -> Array:
        """Rates at random places, several within each distance over which a response changes."""
        lowest = self.slowest + self.offset
        span = math.log((self.fastest + self.offset) / lowest)
        count = max(math.ceil(span / _SPACING), _FEWEST_SAMPLES)
        places = np.append(0.0, np.arange(count) + generator.random(count))
        return self.slowest + lowest * np.expm1(span / count * places)
