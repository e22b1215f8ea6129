"""The L1 scheme from its definition, and the problem in time of single modes. Not collective.

A mode on which the spatial operator is the number mu obeys `(D + mu) y = load`. D is lower
triangular and Toeplitz, so marching is a convolution with the response to a unit first load.
"""

import math

import numpy as np
import scipy.fft

from fracmpi.arrays import Array
from fracmpi.settings.case import Case, TimeSettings
from fracmpi.tensors.linalg import NEGLIGIBLE
from fracmpi.verification.krylov import conjugate_gradients


class Scheme:
    """Functions of time are rows. `mu` is a column: one number for each row, or one for all."""

    def __init__(self, time: TimeSettings) -> None:
        self.steps, self.tau = time.steps, time.end / time.steps
        m, power = np.arange(1.0, time.steps), 1 - time.order
        increments = np.append(1.0, m**power * np.expm1(power * np.log1p(1 / m)))
        # The weights b of the scheme are also the load that the initial value 1 leaves.
        self.initial_load = increments / (math.gamma(2 - time.order) * self.tau**time.order)
        self.column = np.diff(self.initial_load, prepend=0.0)
        self._length = scipy.fft.next_fast_len(2 * time.steps, real=True)

    def derivative(self, rows: Array) -> Array:
        """`D rows`, for a zero initial value."""
        return self.convolved(self.transform(self.column), rows)

    def kernel(self, mu: Array) -> Array:
        """The first column of `(D + mu)^-1`. Each round marches as far as all those before it."""
        known = 1 / (self.column[0] + mu)
        if not self.column[2:].any():  # with no memory it fades fast, below a transform's rounding
            ratio = -self.column[1:2].sum() * known
            kernel = known * ratio ** np.arange(self.steps)
            return np.where(np.abs(kernel) > NEGLIGIBLE * np.abs(known), kernel, 0.0)
        while (n := known.shape[1]) < self.steps:
            past = scipy.fft.rfft(known, 2 * n)
            memory = scipy.fft.irfft(scipy.fft.rfft(self.column[1 : 2 * n], 2 * n) * past)
            later = scipy.fft.irfft(scipy.fft.rfft(memory[:, n - 1 : -1], 2 * n) * past)
            known = np.hstack([known, -later[:, :n]])
        return known[:, : self.steps]

    def transform(self, rows: Array) -> Array:
        return scipy.fft.rfft(rows, self._length)

    def convolved(self, transform: Array, rows: Array) -> Array:
        """With the conjugate of a `transform`, this runs backwards in time."""
        return scipy.fft.irfft(transform * self.transform(rows), self._length)[..., : self.steps]

    def fields(self, case: Case, mu: Array, target: Array, load: Array) -> dict[str, Array]:
        """The exact fields without regions or bounds, to 1e-4 of the tolerance."""
        beta, gamma, kernel = case.problem.beta, case.problem.gamma, self.kernel(mu)
        forwards = self.transform(kernel)
        if case.problem.kind == "equation":
            return {"solution": self.convolved(forwards, target + load)}
        uncontrolled, backwards = self.convolved(forwards, load), forwards.conj()
        if case.observes_final:
            misfit = target[:, -1:] - np.sum(kernel[:, ::-1] * load, axis=1, keepdims=True)
            reach = beta**2 * np.sum(kernel**2, axis=1, keepdims=True)
            control = beta * kernel[:, ::-1] * misfit / (gamma * self.tau + reach)
        else:
            squares = np.abs(self.transform(self.column) + mu) ** 2
            periodic = squares / (gamma * squares + beta**2)  # the inverse, if time were a ring
            control = conjugate_gradients(
                lambda u: (
                    gamma * u + beta**2 * self.convolved(backwards, self.convolved(forwards, u))
                ),
                lambda residual: self.convolved(periodic, residual),
                beta * self.convolved(backwards, target - uncontrolled),
                max(1e-4 * case.solver.tolerance, 1e-14),
                lambda a, b: np.sum(a * b, axis=1, keepdims=True),
            )
        state = uncontrolled + beta * self.convolved(forwards, control)
        return {"control": control, "state": state, "adjoint": gamma / beta * control}
