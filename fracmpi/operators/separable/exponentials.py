"""Separable approximations of `f(lam_0 + lam_1 + ...)`, with a checked relative error.

`exp(-t rho)` is a product over the axes, so a sum of exponentials is a canonical tensor in any
dimension. It is fitted on the one-dimensional range of `rho`, whatever the grid's size.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import decay, triangular_factor

_MAX_POWER = 4
_RAY = np.exp(0.36j * np.pi)  # oscillating rates lie on it; it fits poles up to 45 degrees


@dataclass(frozen=True, eq=False)
class ExponentialSum:
    """`(rho/unit)^power Re sum_k weights[k] exp(-rates[k] rho/unit)`, within a relative `error`."""

    weights: Array
    rates: Array
    unit: float = 1.0
    power: int = 0
    error: float = math.inf

    def __call__(self, rho: Array) -> Array:
        scaled = rho / self.unit
        return scaled**self.power * (_exponentials(scaled, self.rates) @ self.weights).real

    def on(self, spectra: Sequence[Array]) -> Canonical:
        """The tensor of its values at `rho = spectra[0][i] + spectra[1][j] + ...`."""
        scaled = [spectrum / self.unit for spectrum in spectra]
        real = self.rates.imag == 0
        decaying = tuple(_exponentials(lam, self.rates[real].real) for lam in scaled)
        pieces = [Canonical(self.weights[real].real, decaying)]
        pieces += _oscillating(self.weights[~real], self.rates[~real], scaled)
        return _joined(
            [
                _times(monomial, piece)
                for monomial in _expanded_power(self.power, scaled)
                for piece in pieces
            ]
        )


def fit(function: Function, lowest: float, highest: float, tolerance: float) -> ExponentialSum:
    """A short sum within a relative `tolerance` of a positive function on `[lowest, highest]`.

    Returns the best one found if none is. The error is measured between the fitted samples, and
    includes the rounding that cancelling weights cause.
    """
    span = max(highest / lowest, 1 + 1e-9)

    def sample(rho: Array) -> Array:
        return function(lowest * rho)

    best = ExponentialSum(np.zeros(1), np.zeros(1))
    for power, rates in _candidates(sample, span, tolerance):
        attempt = _least_squares(sample, span, rates, power, sample)
        if attempt.error < best.error:
            best = attempt
        if best.error <= tolerance:
            break
    return replace(best, unit=lowest)


def fit_of_falling(
    function: Function, lowest: float, highest: float, tolerance: float
) -> ExponentialSum:
    """A sum within `tolerance` of a function that falls from 1, or else its `fit`.

    That error is not relative, so the rates thin out as the function fades, and half as many do.
    """
    span = max(highest / lowest, 1 + 1e-9)

    def sample(rho: Array) -> Array:
        return function(lowest * rho)

    for density in (0.8, 1.0, 1.3):
        # The steps are those of `_candidates`, for the digits that the function still has there.
        rates = [-0.7 * math.log(tolerance)]
        while (size := sample(np.clip([1 / rates[-1]], 1, span)).item()) > tolerance / 2:
            if rates[-1] * span < 1:
                break
            digits = math.log(2 * size / tolerance) * (1 + rates[-1]) ** 0.3
            rates.append(rates[-1] * math.exp(-9.9 / (density * digits + 3)))
        found = _least_squares(sample, span, np.array([*rates, 0]), 0, np.ones_like)
        if found.error <= tolerance:
            return replace(found, unit=lowest)
    return fit(function, lowest, highest, tolerance)


def _candidates(function: Function, span: float, tolerance: float) -> Iterator[tuple[int, Array]]:
    """Powers and rates to try on `[1, span]`, cheapest first."""
    rho = np.geomspace(1, span, 256)
    logs = np.log(function(rho))
    slopes = np.gradient(logs, np.log(rho))
    digits = max(-math.log(tolerance), 3.0)

    # Decaying exponentials can only grow by cancelling, so a steep rise is divided out.
    affordable = max(math.log(tolerance / (30 * EPSILON)), 1.0)
    for power in range(_MAX_POWER + 1):
        rest = logs - power * np.log(rho)
        if np.max(rest - np.minimum.accumulate(rest)) <= affordable:
            break
    fall = max(power - slopes.min(), 0.0)

    def real_rates(density: float) -> Array:
        # Log-spaced, as in a sinc quadrature, but crowding like Chebyshev points towards zero.
        unit = 0.1 * digits / span
        reach = math.acosh(1 + (0.7 * digits + fall + 1) / unit)
        count = math.ceil(density * (reach * (digits + 3 * fall + 1) / 9.9 + 1))
        return unit * (np.cosh(np.linspace(0, reach, count + 1)) - 1)

    for density in (1.0, 1.15, 1.5, 2.1):
        yield power, real_rates(density)

    # A sharp bend means poles near the real axis, which need damped oscillations.
    bend = np.abs(np.gradient(slopes, np.log(rho)))
    bent = rho[bend >= 0.3 * bend.max()]
    slowest, fastest = 0.2 / bent[-1], 2 * digits / bent[0]
    for density in (0.25, 0.45, 0.7):
        count = min(math.ceil(density * digits * math.log(fastest / slowest)), 400)
        yield power, np.append(real_rates(1.5), _RAY * np.geomspace(slowest, fastest, count))


def _least_squares(
    function: Function, span: float, rates: Array, power: int, unit: Function
) -> ExponentialSum:
    """The weights of least error relative to `unit`, kept small by a ridge, and that error."""
    oscillating = rates.imag != 0
    unknowns = len(rates) + int(oscillating.sum())

    def relative_terms(count: int) -> tuple[Array, Array]:
        units = unit(rho := _samples(span, count))
        return _exponentials(rho, rates) * (rho**power / units)[:, None], function(rho) / units

    samples = max(3 * unknowns + 16, math.ceil(4 * math.log(span)))
    if oscillating.any():
        step = np.diff(np.log(np.abs(rates[oscillating]))).min()
        samples = max(samples, math.ceil(4 * math.log(span) / step))
    terms, wanted = relative_terms(samples)
    columns = np.hstack([terms.real, -terms.imag[:, oscillating]])
    scale = np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
    ridge = EPSILON * math.sqrt(samples) * np.eye(unknowns, unknowns + 1)
    augmented = np.vstack([np.column_stack([columns / scale, wanted]), ridge])
    triangle = triangular_factor(augmented)[:unknowns]
    solution = np.linalg.solve(triangle[:, :-1], triangle[:, -1]) / scale
    weights = solution[: len(rates)].astype(rates.dtype)
    if oscillating.any():
        weights[oscillating] += 1j * solution[len(rates) :]

    terms, wanted = relative_terms(4 * samples)
    terms = terms * weights
    # An oscillating term becomes real ones that are up to 8 times larger together, in 4D.
    rounding = EPSILON * (32 + np.abs(terms) @ np.where(oscillating, 16, 1))
    error = 1.1 * float(np.max(np.abs(terms.real.sum(axis=1) - wanted) + rounding))
    return ExponentialSum(weights, rates, power=power, error=error)


def _samples(span: float, count: int) -> Array:
    """Log-spaced, and closer at both ends, where the error peaks."""
    even = np.linspace(0, 1, count)
    return span ** (even - np.sin(2 * np.pi * even) / (2.2 * np.pi))


def _exponentials(rho: Array, rates: Array) -> Array:
    values = decay(np.multiply.outer(rho, -rates.real))
    if np.iscomplexobj(rates):
        return values * np.exp(-1j * np.multiply.outer(rho, rates.imag))
    return values


def _oscillating(weights: Array, rates: Array, spectra: Sequence[Array]) -> list[Canonical]:
    """`Re sum_k weights[k] exp(-rates[k] rho)` as d real terms for each k, by the identity

    `cos(a_1 + .. + a_d) = 2^(d-1)/d sum_j (-1)^j prod_l cos(a_l + j pi/d)`.
    """
    d = len(spectra)
    waves = [_exponentials(lam, rates) * np.exp(1j * np.angle(weights) / d) for lam in spectra]
    return [
        Canonical(
            (-1) ** j * 2 ** (d - 1) / d * np.abs(weights),
            tuple((wave * np.exp(1j * np.pi * j / d)).real for wave in waves),
        )
        for j in range(d if len(weights) else 0)
    ]


def _expanded_power(power: int, spectra: Sequence[Array]) -> Iterator[Canonical]:
    """The terms of `(lam_0 + lam_1 + ...)^power`."""
    for exponents in itertools.product(range(power + 1), repeat=len(spectra)):
        if sum(exponents) == power:
            multinomial = math.factorial(power) / math.prod(map(math.factorial, exponents))
            factors = (lam[:, None] ** k for lam, k in zip(spectra, exponents, strict=True))
            yield Canonical(np.array([multinomial]), tuple(factors))


def _times(term: Canonical, tensor: Canonical) -> Canonical:
    factors = (a * b for a, b in zip(term.factors, tensor.factors, strict=True))
    return Canonical(term.weights * tensor.weights, tuple(factors))


def _joined(pieces: Sequence[Canonical]) -> Canonical:
    factors = zip(*(piece.factors for piece in pieces), strict=True)
    return Canonical(np.hstack([piece.weights for piece in pieces]), tuple(map(np.hstack, factors)))
