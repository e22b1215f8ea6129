"""The L1 scheme for a Caputo derivative, which is implicit Euler for order 1:

    (D y)_k = sum_{j=1..k} b_{k-j} (y_j - y_{j-1}),    with y_0 = 0.

D is lower triangular and Toeplitz, so its transpose is D with time reversed. `D + D'` is positive
definite, and for a shift `mu >= 0` the entries of `(D + mu)^-1` are positive and fall as mu grows.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import ducc0.fft
import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.resources import fft_threads

SOLVE_ROUNDING = 2e-13  # of `solve`, relative to the size of its solution

# A solve damps time by exp(-_DAMPING) over the horizon, and wraps it round after _PADDING horizons.
# What wraps round then balances the rounding errors that undoing the damping amplifies.
_PADDING, _DAMPING = 4, 7.7
_BATCH_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class Derivative:
    """D, or if `backwards` its transpose. Arrays hold one function of time in each row.

    Each row costs `O(steps log steps)`. Nothing is collective.
    """

    steps: int
    step: float
    order: float = 1.0
    backwards: bool = False

    @cached_property
    def transposed(self) -> "Derivative":
        return replace(self, backwards=not self.backwards)

    @cached_property
    def weights(self) -> Array:
        """`b_0 .. b_(steps-1)`. They are also the load of the initial value 1."""
        m, power = np.arange(1.0, self.steps), 1 - self.order
        later = m**power * np.expm1(power * np.log1p(1 / m))
        return np.append(1.0, later) / (math.gamma(1 + power) * self.step**self.order)

    @property
    def largest(self) -> float:
        """A bound on the norm of D."""
        return 2 * float(self.weights[0])

    def gain(self, shift: float) -> float:
        """A bound on the norm of `(D + shift)^-1`: its largest row sum. It is below `1/shift`."""
        return float(self.solve(shift, np.ones((1, self.steps))).max())

    def times(self, rows: Array) -> Array:
        changes = np.diff(self._in_order(rows), prepend=0.0)
        if self.order == 1:
            return self._in_order(changes / self.step)
        length = ducc0.fft.good_size(2 * self.steps, True)
        symbol = _transform(self.weights[None], length)
        for batch in _batches(len(rows), length):
            changes[batch] = self._restored(symbol * _transform(changes[batch], length), length)
        return self._in_order(changes)

    def solve(self, shifts: Array | float, rows: Array) -> Array:
        """`(D + shift)^-1` times each row, with one shift for all or one for each."""
        length, damping, symbol = self._damped
        each, solved = np.broadcast_to(shifts, len(rows)), np.empty(rows.shape)
        for batch in _batches(len(rows), length):
            modes = _transform(self._in_order(rows[batch]) * damping, length)
            modes /= symbol + each[batch, None]
            self._in_order(solved)[batch] = self._restored(modes, length) / damping
        return solved

    @cached_property
    def _damped(self) -> tuple[int, Array, Array]:
        """A length, the powers of a radius r, and D's symbol `(1 - z) b(z)` on `|z| = r`."""
        length, rate = ducc0.fft.good_size(_PADDING * self.steps, True), _DAMPING / self.steps
        damping = np.exp(-rate * np.arange(self.steps))
        difference = -np.expm1(-rate - 2j * np.pi / length * np.arange(length // 2 + 1))
        return length, damping, difference * _transform((self.weights * damping)[None], length)

    def _in_order(self, rows: Array) -> Array:
        return rows[:, ::-1] if self.backwards else rows

    def _restored(self, modes: Array, length: int) -> Array:
        options = {"axes": (1,), "forward": False, "inorm": 2, "nthreads": fft_threads()}
        return ducc0.fft.c2r(modes, lastsize=length, **options)[:, : self.steps]


def _transform(rows: Array, length: int) -> Array:
    padded = np.zeros((len(rows), length))
    padded[:, : rows.shape[1]] = rows
    return ducc0.fft.r2c(padded, axes=(1,), nthreads=fft_threads())


def _batches(count: int, length: int) -> list[slice]:
    size = max(_BATCH_ENTRIES // length, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
