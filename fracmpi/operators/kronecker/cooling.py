"""The matrices `U = I - exp(-t A)` of an infinite line, on n of its points, for many times t.

None is ever applied alone. A narrow kernel is diagonal in the waves of a circle, where it is zero
for all but the longest ones. A wide kernel is a polynomial on the n points. So one transform serves
all the times, and together they cost about as much as a dozen would.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from fracmpi.arrays import Array

_NEGLIGIBLE = 40.0  # an exponent of decay that leaves less than rounding
_DEGREES = 96  # reproduce any kernel that is too wide for the circle
_CHUNK = 256  # waves, whose products fit the cache


class Transformed(NamedTuple):
    """Rows on the grid, with their real Fourier coefficients and their polynomial moments."""

    rows: Array
    waves: Array
    moments: Array


@dataclass(frozen=True, eq=False)
class Cooling:
    """The matrices `I - exp(-t A)` of one axis, for ascending times t.

    The `narrow` kernels of the first times act by FFT, and the `wide` ones by their coefficients.
    """

    narrow: Array
    wide: Array
    polynomials: Array
    circle: int

    @classmethod
    def of(cls, n: int, times: Array) -> "Cooling":
        """The matrices for a line of n points and unit conductance."""
        from ducc0.fft import good_size

        circle = 2 * int(good_size(3 * n // 4 + 33, True))
        fits = 5 * _NEGLIGIBLE * times < (circle - n) ** 2  # what wraps round is below rounding
        wide = np.reshape([_wide_kernel(n, time) for time in times[~fits]], (-1, *[_DEGREES] * 2))
        polynomials = chebvander((2 * np.arange(n) + 1) / n - 1, _DEGREES - 1)
        return cls(times[fits], wide, polynomials, circle)

    def transformed(self, rows: Array) -> Transformed:
        waves = np.fft.rfft(np.ascontiguousarray(rows), self.circle, norm="ortho")
        return Transformed(rows, waves.view(float), rows @ self.polynomials)

    def between(self, left: Transformed, right: Transformed, terms: slice = slice(None)) -> Array:
        """`left U right'`, as a stack over these `terms`."""
        numbers = np.arange(len(self.narrow) + len(self.wide))[terms]
        times = self.narrow[numbers[numbers < len(self.narrow)]]
        # Each wave but the first and the last stands for its conjugate too.
        counted = np.pad(np.full(self.circle - 2, 2.0), 2, constant_values=1)
        products = np.zeros((len(times) + 1, len(left.rows), len(right.rows)))
        for chunk, cooled in self._cooled(right.waves, times):
            found = (counted[chunk] * left.waves[:, chunk]) @ cooled.reshape(-1, cooled.shape[2]).T
            found = found.reshape(len(found), *cooled.shape[:2]).swapaxes(0, 1)
            products[: len(found)] += found
            products[len(found) :] += found[-1]
        kernels = self.wide[numbers[len(times) :] - len(self.narrow)]
        heated = left.moments @ kernels @ right.moments.T
        return np.concatenate([products[:-1], products[-1] - heated])

    def mixed(self, mixes: Array, right: Transformed) -> Array:
        """The sum of `mixes[k] right U_k` over all the terms, as rows on the grid."""
        count, rows = len(self.narrow), mixes.shape[1]
        later = np.cumsum(np.concatenate([mixes, 0 * mixes[:1]])[::-1], axis=0)[::-1]
        waves = np.empty((rows, self.circle + 2))
        for chunk, cooled in self._cooled(right.waves, self.narrow):
            own = np.hstack([*mixes[: len(cooled) - 1], later[len(cooled) - 1]])
            waves[:, chunk] = own @ cooled.reshape(-1, cooled.shape[2])
        total = np.fft.irfft(waves.view(complex), norm="ortho")[:, : len(self.polynomials)]
        return total - (mixes[count:] @ right.moments @ self.wide).sum(axis=0) @ self.polynomials.T

    def _cooled(self, waves: Array, times: Array) -> Iterator[tuple[slice, Array]]:
        """Chunks of the waves, times each U that is not yet the identity there, and times that."""
        rho = 4 * np.sin(np.pi * (np.arange(self.circle + 2) // 2) / self.circle) ** 2
        for start in range(0, len(rho), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            symbols = -np.expm1(-np.outer(times[times * rho[start] < _NEGLIGIBLE], rho[chunk]))
            symbols = np.vstack([symbols, np.ones(symbols.shape[1])])
            yield chunk, symbols[:, None] * waves[:, chunk]


def _wide_kernel(n: int, time: float) -> Array:
    """`exp(-time A)` as Chebyshev coefficients in both points, from a circle long enough for it."""
    period = n + 64 + math.ceil(14.2 * math.sqrt(time))
    count = period * math.asin(math.sqrt(_NEGLIGIBLE / 4 / time)) / np.pi
    angles, nodes = np.arange(count + 1) * (2 * np.pi / period), chebpts1(_DEGREES)
    decays = np.exp(-4 * time * np.sin(angles / 2) ** 2) * np.where(angles, 2, 1) / period
    waves = chebvander(nodes, _DEGREES - 1).T @ np.exp(0.5j * n * np.outer(nodes, angles))
    waves[1:] *= 2
    return ((waves * decays) @ waves.conj().T).real / _DEGREES**2
