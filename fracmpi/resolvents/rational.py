"""Several functions on a spectrum, as sums of resolvents that share their poles.

The weights come from least squares. The error is measured afterwards, so nothing rests on how good
the poles are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Spectrum
from fracmpi.resolvents.poles import pole_sets

_SAMPLES, _CHECKS = 320, 4096
_FINEST = 3e-14
_REWEIGHTINGS = 6  # which bring least squares close to the least largest error
_CANCELLATION = 30.0  # a term this much larger than the functions would amplify the solves' errors
_OFFSET = 0.125  # of a shift. With less, a residual's norm would weigh its smooth part too much
_RING = 1 / 6  # of a pole's distance from the spectrum


@dataclass(frozen=True, eq=False)
class Rational:
    """Function i is `constants[i] + Re sum_j weights[i, j]/(rho + shifts[j])`, to `errors[i]`.

    That holds for rho in `[lowest, highest]`. A complex shift stands for its conjugate too.
    """

    shifts: Array
    weights: Array
    constants: Array
    errors: Array
    lowest: float
    highest: float

    @classmethod
    def of(
        cls, functions: Sequence[SpectralFunction], spectrum: Spectrum, accuracy: float
    ) -> "Rational":
        """The fewest shifts that bring each error below `accuracy` times the function's gain."""
        lowest, highest, accuracy = spectrum.lowest, spectrum.highest, max(accuracy, _FINEST)
        gains = np.array([function.gain for function in functions])
        rho, fine = (_points(lowest, highest, count) for count in (_SAMPLES, _CHECKS))
        values, exact = (np.array([f.normalised(x) for f in functions]) for x in (rho, fine))
        if np.allclose(exact * fine, lowest * exact[:, :1], rtol=_FINEST, atol=0):  # the inverse
            weights, none = gains[:, None] * lowest * exact[:, :1], np.zeros(len(gains))
            return cls(np.zeros(1, complex), weights, none, none, lowest, highest)
        fits = []
        for poles in pole_sets(rho, values, accuracy):
            shifts = _shifts(poles, lowest, highest)
            weights = _least_squares(shifts, rho, values)
            sizes = np.abs(weights[:, 1:]).max(axis=0) / _gaps(shifts, lowest, highest)
            if (crowded := sizes > _CANCELLATION).any():
                shifts = _spread(shifts, crowded, lowest, highest, accuracy)
                weights = _least_squares(shifts, rho, values)
            errors = 1.05 * np.abs((weights @ _terms(shifts, fine)).real - exact).max(axis=1)
            fits.append((errors, shifts, gains[:, None] * weights))
            if errors.max() <= accuracy:
                break
        errors, shifts, weights = min(fits, key=lambda fit: fit[0].max())
        return cls(shifts, weights[:, 1:], weights[:, 0].real, gains * errors, lowest, highest)

    def in_bands(self, width: int) -> list["Rational"]:
        """The resolvents alone, at most `width` neighbours at a time."""
        none = np.zeros(len(self.weights))
        bands = (slice(start, start + width) for start in range(0, len(self.shifts), width))
        return [
            Rational(self.shifts[own], self.weights[:, own], none, none, self.lowest, self.highest)
            for own in bands
        ]

    @property
    def typical_shift(self) -> float:
        """Positive, so that it can be compared by ratios."""
        return float(np.abs(self.shifts).mean()) + self.lowest

    @property
    def offsets(self) -> Array:
        """Residual j is measured in the norm of `(H + offsets[j])^-1`."""
        return _OFFSET * np.abs(self.shifts)

    @cached_property
    def reach(self) -> Array:
        """Entry (i, j) is the most that residual j adds to error i, for each unit of its size."""
        return np.abs(self.weights) * self._transfers.max(axis=1)

    def bound(self, residuals: Array) -> Array:
        """On each function's error, from the sizes of the residuals.

        Residual j does most harm at eigenvalues near its own shift, so they cannot all do their
        worst at once. Cauchy's inequality, with the weights `reach * residuals`, says how far.
        """
        parts, peaks = self.reach * residuals, self._transfers.max(axis=1, keepdims=True)
        return np.sqrt((parts @ (self._transfers / peaks) ** 2).max(axis=1)) * np.sqrt(parts.sum(1))

    @property
    def rounding(self) -> Array:
        """For a load of norm 1."""
        return ROUNDING * self.magnitude

    @cached_property
    def sensitivity(self) -> Array:
        """The most that each function of H changes by, per relative change in H."""
        rho = self._near_poles
        return np.abs(self.weights) @ (rho / abs(rho + self.shifts[:, None]) ** 2).max(axis=1)

    @cached_property
    def magnitude(self) -> Array:
        """The sum of the terms' sizes, which sets the rounding errors."""
        gaps = _gaps(self.shifts, self.lowest, self.highest)
        return abs(self.constants) + abs(self.weights) @ (1 / gaps)

    @cached_property
    def _transfers(self) -> Array:
        """From each residual to its resolvent's error, along the spectrum."""
        rho = self._near_poles
        return np.sqrt(rho + self.offsets[:, None]) / abs(rho + self.shifts[:, None])

    @cached_property
    def _near_poles(self) -> Array:
        nearest = np.append(np.abs(self.shifts), -self.shifts.real).clip(self.lowest, self.highest)
        return np.append(_points(self.lowest, self.highest, _SAMPLES), nearest)


def _points(lowest: float, highest: float, count: int) -> Array:
    return lowest * (highest / lowest) ** (np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


def _terms(shifts: Array, rho: Array) -> Array:
    """A row for the constant, and one for each resolvent."""
    return np.vstack([np.ones(len(rho)), 1 / np.add.outer(shifts, rho)])


def _gaps(shifts: Array, lowest: float, highest: float) -> Array:
    """From each pole to the spectrum."""
    return np.abs(np.clip(-shifts.real, lowest, highest) + shifts)


def _shifts(poles: Array, lowest: float, highest: float) -> Array:
    """One of each conjugate pair, ascending in size. A real pole must lie below the spectrum."""
    real = np.abs(poles.imag) < 1e-7 * _gaps(-poles, lowest, highest) + 1e-12 * np.abs(poles)
    below = np.where(poles.real < lowest, poles.real, -poles.real)[real]
    shifts = -np.append(below, poles[~real & (poles.imag < 0)])
    return shifts[np.argsort(np.abs(shifts))]


def _spread(shifts: Array, crowded: Array, lowest: float, highest: float, accuracy: float) -> Array:
    """With rings in place of poles that nearly coincide, such as the two of `rho^-2`."""
    kept, rest = [*shifts[~crowded]], shifts[crowded]
    count = 2 * math.ceil(math.log(accuracy, _RING) / 2 + 0.5)
    while len(rest):
        radius = _RING * _gaps(rest[:1], lowest, highest)[0]
        near = np.abs(rest - rest[0]) < radius
        centre, rest = rest[near].mean(), rest[~near]
        if near.sum() == 1 and not 0 < centre.imag < radius:
            kept.append(centre)
            continue
        centre = centre.real if centre.imag < radius else centre
        ring = centre + radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        kept += [*ring[ring.imag > 0]]
    return np.array(sorted(kept, key=abs), complex)


def _least_squares(shifts: Array, rho: Array, values: Array) -> Array:
    """For each function, the constant and then the weights."""
    terms = _terms(shifts, rho).T
    paired = np.append(False, shifts.imag != 0)
    columns = np.hstack([terms.real, -terms.imag[:, paired]])
    scales = np.abs(columns).max(axis=0)
    columns /= scales
    weights = np.zeros((len(values), terms.shape[1]), complex)
    for own, wanted in zip(weights, values, strict=True):
        emphasis, least = np.ones(len(rho)), math.inf
        for _ in range(_REWEIGHTINGS):
            found = np.linalg.lstsq(emphasis[:, None] * columns, emphasis * wanted, rcond=1e-15)[0]
            errors = np.abs(columns @ found - wanted)
            if errors.max() < least:
                least, found = errors.max(), found / scales
                own[:] = found[: len(own)]
                own[paired] += 1j * found[len(own) :]
            emphasis *= np.sqrt(errors / (errors.max() or 1) + 1e-3)
    return weights
