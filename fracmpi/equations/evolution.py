"""The equation `(D + rate(A)) y = load`, and how large its solutions can be."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.equations.derivative import Derivative
from fracmpi.operators.functions import SpectralFunction
from fracmpi.tensors.linalg import norm

_SPACING = 0.6  # of samples, in the logarithm of the rate: responses change over about pi/2
_FEWEST_SAMPLES, _FOCUSED_SAMPLES = 8, 6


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

    @classmethod
    def of(cls, derivative: Derivative, rate: SpectralFunction, slowest: float) -> "Evolution":
        """The evolution whose `rate` is cut off where a decay is instant, to rounding."""
        fastest = min(rate.gain, (slowest + derivative.largest) / EPSILON)

        def capped(rho: Array) -> Array:
            return np.minimum(rate.function(rho), fastest)

        return cls(derivative, capped, slowest, fastest, rate.smooth_above)

    @cached_property
    def gain(self) -> float:
        """A bound on the state's norm, for a load of norm 1."""
        return min(self.derivative.gain(self.slowest), 1 / self.slowest)

    @cached_property
    def final_gain(self) -> float:
        """A bound on the state's norm at the last step, for a load of norm 1."""
        return norm(self.derivative.solve(self.slowest, np.eye(1, self.derivative.steps)))

    @cached_property
    def initial_gain(self) -> float:
        """A bound on the state's norm, for an initial value of norm 1."""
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
        """`beta/(rate + sigma)`, which solves the steady equation that has the same gain."""
        return SpectralFunction(lambda rho: beta / (self.rate(rho) + self.sigma), beta * self.gain)

    def rates_of(self, solutions: Array) -> Array:
        """The rates at which `steady(1)` has these values."""
        return np.maximum(1 / solutions - self.sigma, self.slowest)

    def samples(self, generator: np.random.Generator, focus: float) -> Array:
        """Rates at random places, several within each distance over which a response changes.

        They lie closer around the rate `focus`, so that an error which peaks there is not missed.
        """
        lowest = self.slowest + self.offset
        span, centre = np.log((np.array([self.fastest, focus]) + self.offset) / lowest)

        def spread(start: float, stop: float, count: int) -> Array:
            return start + (stop - start) / count * (np.arange(count) + generator.random(count))

        everywhere = spread(0.0, span, max(math.ceil(span / _SPACING), _FEWEST_SAMPLES))
        near = spread(max(centre - 1, 0.0), min(centre + 1, span), _FOCUSED_SAMPLES)
        return self.slowest + lowest * np.expm1([0.0, *everywhere, *near])
