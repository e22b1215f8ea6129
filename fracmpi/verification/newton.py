"""A problem with bounds or time, on dense arrays, by Newton's method for the misfit m:

    p = K' O m,    u = P(beta p / gamma),    y = y0 + beta K u,    F(m) = m - O (target - y) = 0.

K solves the state equation, O weights what is observed, and P is a `Projection`. F is the
gradient of a convex function, and P is monotone. So whatever m is, its error is at most |F|, and
that of u at most `|F| / (2 sqrt(gamma))`. Nothing here is collective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.parallel.job import Observer
from fracmpi.settings.case import ProblemSettings
from fracmpi.tensors.linalg import norm
from fracmpi.verification.krylov import Unfinished, conjugate_gradients
from fracmpi.verification.lines import Masses
from fracmpi.verification.projections import Projection
from fracmpi.verification.verdict import relative

Solve = Callable[[Array, float], Array]  # a load, and the relative accuracy of the answer

_STEPS, _TRIALS, _PATIENCE = 100, 20, 5
_WORK = 2**32  # products with the Hessian, times unknowns
_REDUCTION = 0.01  # of F, by one step's conjugate gradients
_FINEST = 1e-14


class _Iterate(NamedTuple):
    misfit: Array
    gradient: Array
    fields: list[Array]
    derivative: Function


@dataclass(eq=False)
class Newton:
    """`forwards` is K and `backwards` K'. `wanted` is the target less `uncontrolled`, or y0.

    Arrays are zero where they are not `free`.
    """

    problem: ProblemSettings
    forwards: Solve
    backwards: Solve
    free: Array
    observed: Array
    projection: Projection
    masses: Masses
    uncontrolled: Array
    wanted: Array
    observer: Observer
    _products: int = 0
    _status: str = ""

    def solve(self, state: Array, accuracy: float, linear: bool) -> tuple[list[Array], float]:
        """The control, state and adjoint, from a guess of the `state`, and their relative slack."""
        beta, root = self.problem.beta, math.sqrt(self.problem.gamma)
        seen, everywhere = self._gain(self.observed), self.observed.min() >= 1
        spread = math.hypot(1, beta * seen / root)  # the root of the Hessian's condition
        fine, rough = (max(value / spread, _FINEST) for value in (accuracy / 10, 1e-3))
        gains = (
            1 / (2 * root),
            1.0 if everywhere else beta * self._gain(self.free) / (2 * root),
            seen,
        )

        def slack(at: _Iterate, error: float) -> float:
            """What an error in F can cause. A control of zero is compared with its argument."""
            sizes = [norm(field) for field in at.fields]
            sizes[0] = sizes[0] or beta / root**2 * sizes[2]
            return max(relative(g * error, size) for g, size in zip(gains, sizes, strict=True))

        at = self._iterate(self.observed * (self.wanted + self.uncontrolled - state), fine)
        errors: list[float] = []
        for number in range(1, _STEPS + 1):
            errors.append(norm(at.gradient))
            terms = (norm(self.uncontrolled) + norm(at.fields[1])) * self.observed.max()
            excess = slack(at, errors[-1]) / accuracy
            self._status = f"Newton step {number}, error {excess:.2g} times its goal"
            stalled = min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE], default=math.inf) / 2
            if excess <= 1 or (stalled and errors[-1] <= 100 * fine * spread**2 * terms):
                control, _, adjoint = map(norm, at.fields)
                inexact = fine * beta / root**2 * adjoint / control if control else 0.0
                return at.fields, slack(at, errors[-1] + fine * terms) + inexact
            reduction = max(0.5 / excess, 1e-6 if linear else _REDUCTION)
            at = self._along(at, self._step(at, reduction, rough), fine)
        raise Unfinished

    def _iterate(self, misfit: Array, accuracy: float) -> _Iterate:
        beta, adjoint = self.problem.beta, self._adjoint(self.observed, misfit, accuracy)
        control, derivative = self.projection(beta / self.problem.gamma * adjoint)
        response = beta * self.forwards(control, accuracy)
        gradient = misfit - self.observed * (self.wanted - response)
        fields = [control, self.uncontrolled + response, adjoint]
        return _Iterate(misfit, gradient, fields, derivative)

    def _step(self, at: _Iterate, reduction: float, accuracy: float) -> Array:
        masses, mask = self.masses, self.observed > 0
        strength = self.problem.beta**2 / self.problem.gamma

        def hessian(change: Array) -> Array:
            self._products += 1
            self.observer.reached(f"{self._status}, Hessian product {self._products}")
            if self._products > np.clip(_WORK // change.size, 400, 50_000):
                raise Unfinished
            control = at.derivative(self._adjoint(self.observed, change, accuracy))
            response = self.observed * self.forwards(strength * control, accuracy)
            return mask * masses.times(change + response)

        load = mask * masses.times(-at.gradient)
        return conjugate_gradients(hessian, lambda r: mask * masses.solve(r), load, reduction)

    def _along(self, start: _Iterate, step: Array, accuracy: float) -> _Iterate:
        """The whole step, unless the convex function then rises steeply; else near its minimum."""
        direction = self.masses.times(step) / norm(step)
        first = float(np.vdot(start.gradient, direction))
        short, long, length = (0.0, first), (1.0, 0.0), 1.0
        for _ in range(_TRIALS):
            at = self._iterate(start.misfit + length * step, accuracy)
            slope = float(np.vdot(at.gradient, direction))
            if abs(slope) <= abs(first) / 10 or (slope < 0 and length == 1) or first >= 0:
                break
            short, long = ((length, slope), long) if slope < 0 else (short, (length, slope))
            length = short[0] + (long[0] - short[0]) * np.clip(
                short[1] / (short[1] - long[1]), 0.2, 0.8
            )
        return at

    def _adjoint(self, weights: Array, misfit: Array, accuracy: float) -> Array:
        return self.backwards(self.masses.solve(weights * self.masses.times(misfit)), accuracy)

    def _gain(self, weights: Array) -> float:
        """About the norm of `K' weights`, by the power method from a constant."""
        adjoint = self._adjoint(weights, np.ones(self.wanted.shape) * (weights > 0), 0.1)
        misfit = weights * self.forwards(adjoint / (norm(adjoint) or 1.0), 0.1)
        return relative(norm(self._adjoint(weights, misfit, 0.1)), norm(misfit))
