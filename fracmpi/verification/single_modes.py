"""The problem without regions or bounds, on single eigenvectors of A. Nothing is collective.

Where `A^alpha` is the number mu, the state obeys `mu y = load`, or with time `(D + mu) y = load`.
D is lower triangular and Toeplitz, so marching is a convolution with the response to a first step.
"""

import math

import numpy as np
import scipy.fft

from fracmpi.arrays import Array
from fracmpi.settings.case import Case, ProblemSettings, TimeSettings
from fracmpi.settings.formula import Formula
from fracmpi.tensors.linalg import NEGLIGIBLE
from fracmpi.verification.conjugate import conjugate_gradients


def spatial_operator(problem: ProblemSettings, rho: Array, checked: bool = True) -> Array:
    """mu: `A^alpha` or `problem.function` at the eigenvalues `rho`, `checked` to be finite."""
    if problem.kind == "control":
        return rho**problem.alpha
    function = Formula(problem.function, ["rho"], "problem.function", problem.parameters)
    return function.finite(rho=rho) if checked else function(rho=rho)


def steady_fields(
    problem: ProblemSettings, mu: Array, target: Array | float, load: Array | float
) -> dict[str, Array]:
    """The exact fields by name, for modes with this `target` and this uncontrolled `load`."""
    if problem.kind == "equation":
        return {"solution": (target + load) / mu}
    s, gamma, uncontrolled = problem.beta / mu, problem.gamma, load / mu
    with np.errstate(over="ignore"):
        control = (target - uncontrolled) / (s + gamma / s)
        # This is `uncontrolled + s control`, without the cancellation between the two.
        state = target / (1 + gamma / s / s) + uncontrolled / (1 + s / gamma * s)
    return {"control": control, "state": state, "adjoint": gamma / problem.beta * control}


class Scheme:
    """The L1 scheme for the derivative in time D, whose first column is `column`.

    Functions of time are rows. `mu` is a column: one number for each row, or one for all.
    """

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
        """The Fourier transform of rows that are padded, so that no convolution wraps around."""
        return scipy.fft.rfft(rows, self._length)

    def convolved(self, transform: Array, rows: Array) -> Array:
        """`rows` convolved with a kernel, given by its `transform`. Its conjugate reverses time."""
        return scipy.fft.irfft(transform * self.transform(rows), self._length)[..., : self.steps]

    def fields(self, case: Case, mu: Array, target: Array, load: Array) -> dict[str, Array]:
        """The fields by name for each mode's `target` and `load`, to 1e-4 of the tolerance."""
        beta, gamma, kernel = case.problem.beta, case.problem.gamma, self.kernel(mu)
        forwards = self.transform(kernel)
        if case.problem.kind == "equation":
            return {"solution": self.convolved(forwards, target + load)}
        uncontrolled, backwards = self.convolved(forwards, load), forwards.conj()
        if case.observes_final:
            misfit = target[:, -1:] - np.sum(kernel[:, ::-1] * load, axis=1, keepdims=True)
            gramian = beta**2 * np.sum(kernel**2, axis=1, keepdims=True)
            control = beta * kernel[:, ::-1] * misfit / (gamma * self.tau + gramian)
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
