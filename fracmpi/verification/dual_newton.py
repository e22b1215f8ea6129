"""The one optimiser, for regions, weights and bounds: Newton's method for the weighted misfit m.

    p = K' W m,    u = P(beta p / gamma),    y = y0 + beta K u,    F(m) = m - W (target - y) = 0.

K solves the state equation, W weights what is observed, and P is the proximal map that gives the
nearest admissible control. F is the gradient of a convex function, and P is monotone. So whatever
m is, its error is at most |F|, and that of u at most `|F| / (2 sqrt(gamma))`. Without bounds F is
linear, so one or two steps are enough. Nothing here is collective.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import ROUNDING, Array, Function
from fracmpi.tensors.linalg import norm
from fracmpi.verification.bounded_control import NodalProximalMap
from fracmpi.verification.conjugate import Unfinished
from fracmpi.verification.newton_step import ROUGH, Hessian
from fracmpi.verification.verdict import relative

_STEPS, _TRIALS = 100, 20  # the most of Newton's method, and of the search along one step
_PATIENCE = 5  # steps that fail to halve F, before rounding is taken to be the cause
_REDUCTION = 0.01  # of F by a step with bounds; a lower one saves steps, but each costs more
_SMALL_CHANGE = 0.01  # up to which fields are updated, and so keep the errors of earlier solves
_WILD = 1e6  # times the misfit without control: a start that is worse than none


class _Iterate(NamedTuple):
    """A misfit m, the gradient F(m), the fields u, y and p, and the derivative of P there."""

    misfit: Array
    gradient: Array
    fields: dict[str, Array]
    derivative: Function


def optimum(
    hessian: Hessian, given: Mapping[str, Array], accuracy: float
) -> tuple[dict[str, Array], float]:
    """The control, state and adjoint, and a bound on the relative error that is left in them.

    `given` has the "target", the "source", the load of the "faces", and a first "state".
    """
    problem, observed, weights = hessian.case.problem, hessian.observed, hessian.weights
    (observed_norm, solve_norm), scale = hessian.norms, problem.beta / problem.gamma
    gain = min(1 / (2 * math.sqrt(problem.gamma)), scale * observed_norm)
    gains = {"control": gain, "state": problem.beta * solve_norm * gain, "adjoint": observed_norm}
    if observed.shape == given["state"].shape and weights.all():
        gains["state"] = min(gains["state"], 1 / weights.min())

    def remainder(at: _Iterate, error: float) -> float:
        """The relative error that this `error` in F can cause in any of the fields."""
        sizes = {name: norm(field) for name, field in at.fields.items()}
        sizes["control"] = sizes["control"] or scale * sizes["adjoint"]  # zero has no scale
        return max(relative(gains[name] * error, size) for name, size in sizes.items())

    dual = _Dual(hessian, given, accuracy)
    guess = weights * observed.crop(given["target"] - given["state"])
    if not norm(guess) < _WILD * norm(weights * dual.wanted):  # also where zero is the answer
        guess = np.zeros(guess.shape)
    at, most = dual.at(guess), _REDUCTION
    if not hessian.case.has_bounds:
        most = 1e-6 if hessian.equation.operator.is_exact else ROUGH
    errors: list[float] = []
    for number in range(1, _STEPS + 1):
        errors.append(norm(at.gradient))
        noise = dual.accuracy * (norm(dual.uncontrolled) + norm(at.fields["state"])) * weights.max()
        excess = remainder(at, errors[-1]) / accuracy
        hessian.status = f"Newton step {number}, error {excess:.2g} times its goal"
        stalled = min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE], default=math.inf) / 2
        if excess <= 1 or (stalled and errors[-1] <= 100 * noise * hessian.root_condition**2):
            control, adjoint = norm(at.fields["control"]), norm(at.fields["adjoint"])
            inexact = dual.accuracy * scale * adjoint / control if control else 0.0
            return at.fields, float(remainder(at, errors[-1] + noise) + inexact)
        at = dual.line_search(
            at, hessian.solve(-at.gradient, at.derivative, max(0.5 / excess, most))
        )
    raise Unfinished


class _Dual:
    """F for the `given` data. `wanted` is the target less y0, on the observation's window."""

    def __init__(self, hessian: Hessian, given: Mapping[str, Array], accuracy: float) -> None:
        case, self._hessian = hessian.case, hessian
        self.accuracy = hessian.for_operator(accuracy / 10)
        amplification = case.problem.beta * hessian.norms[1] / math.sqrt(case.problem.gamma)
        finest = max(accuracy / (10 * math.hypot(10, amplification)), ROUNDING)
        self.uncontrolled = np.add(
            *hessian.equation.uncontrolled(given["source"], given["faces"], finest)
        )
        self.wanted = hessian.observed.crop(given["target"] - self.uncontrolled)
        self._bounded = NodalProximalMap(case, hessian.bases) if case.has_bounds else None

    def at(self, misfit: Array, near: _Iterate | None = None) -> _Iterate:
        """F and the fields. What the `misfit` adds to an iterate `near` it is solved alone.

        That needs less accuracy, and keeps the rounding errors from changing at every step.
        """
        hessian, problem = self._hessian, self._hessian.case.problem
        observed_norm, solve_norm = hessian.norms
        equation, observed, controlled = hessian.equation, hessian.observed, hessian.controlled

        def enough(most: float, name: str) -> float:
            """The accuracy for a change of a field, if its norm is at `most` this."""
            share = relative(most, norm(near.fields[name])) if near else 1.0
            return self.accuracy / min(max(share, 10 * self.accuracy), 1.0)

        change = misfit - near.misfit if near else misfit
        if near and observed_norm * norm(change) > _SMALL_CHANGE * norm(near.fields["adjoint"]):
            near, change = None, misfit
        load = hessian.weights * observed.mass(change)
        rough = enough(observed_norm * norm(change), "adjoint")
        adjoint = equation.transposed(load, rough, observed, equation.fields)
        if near:
            adjoint += near.fields["adjoint"]
        control, derivative = self._admissible(problem.beta / problem.gamma * adjoint)
        before = controlled.crop(near.fields["control"]) if near else 0.0
        load = problem.beta * (control - before)
        rough = enough(solve_norm * norm(load), "state")
        state = equation.solve(load, rough, controlled, equation.fields)
        if near:
            state += near.fields["state"] - self.uncontrolled
        gradient = misfit - hessian.weights * (self.wanted - observed.crop(state))
        state += self.uncontrolled
        fields = {"control": controlled.pad(control), "state": state, "adjoint": adjoint}
        return _Iterate(misfit, gradient, fields, derivative)

    def line_search(self, start: _Iterate, step: Array) -> _Iterate:
        """The iterate after the whole `step`, or if that overshoots, near the line's minimum."""
        direction = self._hessian.observed.mass(step) / norm(step)
        first = float(np.vdot(start.gradient, direction))
        short, long, length = (0.0, first), (1.0, 0.0), 1.0
        for _ in range(_TRIALS):
            at = self.at(start.misfit + length * step, start)
            slope = float(np.vdot(at.gradient, direction))
            if abs(slope) <= abs(first) / 10 or (slope < 0 and length == 1) or first >= 0:
                break
            short, long = ((length, slope), long) if slope < 0 else (short, (length, slope))
            share = np.clip(short[1] / (short[1] - long[1]), 0.2, 0.8)
            length = short[0] + (long[0] - short[0]) * share
        return at

    def _admissible(self, argument: Array) -> tuple[Array, Function]:
        """P on the control's window, and its derivative there, as `Hessian.solve` takes it."""
        hessian, window = self._hessian, self._hessian.controlled
        if self._bounded and (active := self._bounded(argument)):
            control, derivative = active
            return window.crop(control), lambda change: window.crop(derivative(window.pad(change)))
        load = window.crop(hessian.equation.fields.mass(argument))
        return hessian.nearest_control(load, self.accuracy), hessian.nearest_control
