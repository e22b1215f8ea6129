"""The one optimiser, for regions, weights and bounds: Newton's method for the weighted misfit m.

    p = K' W m,    u = P(beta p / gamma),    y = y0 + beta K u,    F(m) = m - W (target - y) = 0.

K solves the state equation, W weights what is observed, and P is the proximal map that gives the
nearest admissible control. F is the gradient of a convex function, and P is monotone. So whatever
m is, its error is at most |F|, and that of u at most `|F| / (2 sqrt(gamma))`. Without bounds F is
linear, and a step is one run of conjugate gradients. Nothing here is collective.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.parallel.job import Observer
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import norm
from fracmpi.verification.axis_basis import Bases, along, constant_on, prolongations
from fracmpi.verification.bounded_control import NodalProximalMap
from fracmpi.verification.conjugate import Unfinished, conjugate_gradients
from fracmpi.verification.index_boxes import boxes_of, covered
from fracmpi.verification.state_equation import Eigenvalues, Operator, StateEquation, Window
from fracmpi.verification.verdict import relative

_STEPS, _TRIALS = 100, 20  # of Newton's method, and of the search along one step
_PATIENCE = 5  # steps that fail to halve F, before rounding is taken to be the cause
_WORK, _PRODUCTS = 2**33, (400, 50_000)  # Hessian products times unknowns; and their own range
_REDUCTION = 0.01  # of F by a step with bounds; a lower one saves steps, but each costs more
_ROUGH = 1e-3  # the accuracy of a Hessian product, and so the most that one step can gain
_COARSE_REDUCTION = 0.1  # by a coarse solve; a lower one saves fine products for coarse ones
_WELL_CONDITIONED = 10.0  # the root of a condition number at which preconditioning does not repay
_SAVING = 100.0  # in accuracy, from which fields are updated, and so keep earlier solves' errors
_ROUNDING = 1e-14


class _Iterate(NamedTuple):
    misfit: Array
    gradient: Array
    fields: dict[str, Array]
    derivative: Function


class DualNewton:
    """The control problem of `case`, restricted to the `bases`.

    Misfits are arrays on the window of the observation region. The same problem in a `coarse`
    subspace, if there are no bounds, makes a two-level preconditioner.
    """

    def __init__(
        self,
        case: Case,
        bases: Bases,
        operator: Operator,
        observer: Observer,
        coarse: "DualNewton | None" = None,
    ) -> None:
        self._case, self._bases, self._observer, self._coarse = case, bases, observer, coarse
        self._operator, self._equation = operator, StateEquation(case, bases, operator)
        self._products, self._status = 0, ""
        places = [basis.places for basis in bases[: len(case.grid.n)]]
        weights, controlled = np.array(float(not case.observation_region)), operator.free
        boxes = boxes_of(case.observation_region, case)
        for region, box in zip(case.observation_region, boxes, strict=False):
            weights = np.where(covered([box], places), math.sqrt(region.weight), weights)
        if case.control_region:
            controlled = controlled & covered(boxes_of(case.control_region, case), places)
        self._observed = Window(bases, weights * operator.free if case.hole else weights, False)
        self._controlled = Window(bases, controlled, True)
        self._weights, self._mask = self._observed.weights, self._observed.weights > 0
        if case.observes_final:  # the objective is divided by the length of a step
            last = np.arange(bases[-1].size) == bases[-1].size - 1
            self._weights = self._weights * last / math.sqrt(bases[-1].pencil.axis.spacing)
            self._mask = self._mask & last
        self._bounded = NodalProximalMap(case, bases) if case.has_bounds else None

    def solve(self, given: Mapping[str, Array], accuracy: float) -> tuple[dict[str, Array], float]:
        """The control, state and adjoint, and a bound on the relative error that is left in them.

        `given` has the "target", the "source", the load of the "faces", and a first "state".
        """
        beta, root = self._case.problem.beta, math.sqrt(self._case.problem.gamma)
        seen, strongest = self._norms
        gains = {"control": 1 / (2 * root), "state": beta * strongest / (2 * root), "adjoint": seen}
        if self._observed.shape == given["state"].shape and self._mask.all():
            gains["state"] = min(gains["state"], 1 / self._weights.min())

        def remainder(at: _Iterate, error: float) -> float:
            """What an error in F can cause. A control of zero is compared with its argument."""
            sizes = {name: norm(field) for name, field in at.fields.items()}
            sizes["control"] = sizes["control"] or beta / root**2 * sizes["adjoint"]
            return max(relative(gains[name] * error, size) for name, size in sizes.items())

        fine = self._for_operator(accuracy / 10)
        finest = max(accuracy / (10 * math.hypot(10, beta * strongest / root)), _ROUNDING)
        uncontrolled = np.add(*self._equation.uncontrolled(given["source"], given["faces"], finest))
        wanted = self._observed.crop(given["target"] - uncontrolled)
        evaluate = partial(self._iterate, uncontrolled, wanted, fine)
        at = evaluate(self._weights * self._observed.crop(given["target"] - given["state"]), None)
        errors: list[float] = []
        for number in range(1, _STEPS + 1):
            errors.append(norm(at.gradient))
            noise = fine * (norm(uncontrolled) + norm(at.fields["state"])) * self._weights.max()
            excess = remainder(at, errors[-1]) / accuracy
            self._status = f"Newton step {number}, error {excess:.2g} times its goal"
            stalled = min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE], default=math.inf) / 2
            if excess <= 1 or (stalled and errors[-1] <= 100 * noise * self._spread**2):
                control, adjoint = norm(at.fields["control"]), norm(at.fields["adjoint"])
                inexact = fine * beta / root**2 * adjoint / control if control else 0.0
                return at.fields, float(remainder(at, errors[-1] + noise) + inexact)
            most = _REDUCTION if self._bounded else 1e-6 if self._operator.is_exact else _ROUGH
            load = self._mask * self._observed.mass(-at.gradient)
            step = self._step(load, at.derivative, max(0.5 / excess, most))
            at = self._line_search(evaluate, at, step)
        raise Unfinished

    def _iterate(
        self,
        uncontrolled: Array,
        wanted: Array,
        accuracy: float,
        misfit: Array,
        near: _Iterate | None,
    ) -> _Iterate:
        """The fields and F for a `misfit`. What differs from an iterate `near` it is solved roughly."""
        problem, equation, observed = self._case.problem, self._equation, self._observed
        seen, strongest = self._norms

        def enough(most: float, name: str) -> float:
            """The accuracy for a change of a field whose norm is at `most` this."""
            share = relative(most, norm(near.fields[name])) if near else 1.0
            return accuracy / min(max(share, 10 * accuracy), 1.0)

        change = misfit - near.misfit if near else misfit
        if self._operator.is_exact or enough(seen * norm(change), "adjoint") < _SAVING * accuracy:
            near, change = None, misfit
        load, rough = self._weights * observed.mass(change), enough(seen * norm(change), "adjoint")
        adjoint = equation.transposed(load, rough, observed, equation.fields)
        if near:
            adjoint += near.fields["adjoint"]
        control, derivative = self._admissible(problem.beta / problem.gamma * adjoint, accuracy)
        load = problem.beta * (
            control - self._controlled.crop(near.fields["control"]) if near else control
        )
        state = equation.solve(
            load, enough(strongest * norm(load), "state"), self._controlled, equation.fields
        )
        if near:
            state += near.fields["state"] - uncontrolled
        gradient = misfit - self._weights * (wanted - observed.crop(state))
        state += uncontrolled
        fields = {"control": self._controlled.pad(control), "state": state, "adjoint": adjoint}
        return _Iterate(misfit, gradient, fields, derivative)

    def _admissible(self, argument: Array, accuracy: float) -> tuple[Array, Function]:
        """P on the control's window, and its derivative there as a function of `M change`."""
        window = self._controlled
        if self._bounded and (active := self._bounded(argument)):
            control, derivative = active
            return window.crop(control), lambda change: window.crop(derivative(window.pad(change)))
        load = window.crop(self._equation.fields.mass(argument))
        return self._in_region(accuracy, load), self._linear_derivative

    def _linear_derivative(self, load: Array) -> Array:
        return self._in_region(_ROUGH / self._spread**2, load)

    def _in_region(self, accuracy: float, load: Array) -> Array:
        """The control nearest to `M^-1 load`. For elements, that is not simply the masked one."""
        window, mask = self._controlled, self._controlled.weights
        if not window.masses or mask.all():
            return mask * window.inverse_mass(load)
        return conjugate_gradients(
            lambda control: mask * window.mass(control),
            lambda residual: mask * window.inverse_mass(residual),
            mask * load,
            max(accuracy, _ROUNDING),
        )

    def _step(self, load: Array, derivative: Function, reduction: float) -> Array:
        """The Hessian's inverse times `load`, by conjugate gradients."""
        problem, equation, rough = self._case.problem, self._equation, self._for_operator(_ROUGH)
        observed, controlled = self._observed, self._controlled
        most = int(np.clip(_WORK // math.prod(equation.fields.shape), *_PRODUCTS))

        def hessian(change: Array) -> Array:
            self._products += 1
            if self._status:  # a coarse problem reports nothing, and has only a limit for each run
                self._observer.reached(f"{self._status}, Hessian product {self._products}")
                if self._products > most:
                    raise Unfinished
            weighted = observed.mass(change)
            pull = equation.transposed(self._weights * weighted, rough, observed, controlled)
            response = equation.solve(derivative(pull), rough, controlled, observed)
            response *= problem.beta**2 / problem.gamma * self._weights
            return self._mask * (weighted + observed.mass(response))

        return conjugate_gradients(
            hessian, self._preconditioned, load, reduction, by_residual=True, steps=most
        )

    def _preconditioned(self, residual: Array) -> Array:
        """`_locally_inverted`, with its action on a coarse subspace replaced by a solve there."""
        found = self._locally_inverted(residual)
        if coarse := self._coarse:
            load = coarse._mask * along(
                residual, {m: up.T for m, up in self._prolongations.items()}
            )
            solved = coarse._step(load, coarse._linear_derivative, _COARSE_REDUCTION)
            found += self._mask * along(
                solved - coarse._locally_inverted(load), self._prolongations
            )
        return found

    def _locally_inverted(self, residual: Array) -> Array:
        """The Hessian is near a function of A where the control is observed, and M elsewhere."""
        problem, window, near = self._case.problem, self._observed, self._operator.preconditioner
        plain = self._mask * window.inverse_mass(residual)
        repays = near is not self._operator or self._spread > _WELL_CONDITIONED
        if self._bounded or self._case.time or not repays or not self._both.any():
            return plain
        weight = np.broadcast_to(self._weights, window.shape)[self._both].mean()

        def damped(eigenvalues: Eigenvalues, rows: Array) -> list[Array]:
            return [rows / (1 + (weight * problem.beta / eigenvalues.mu) ** 2 / problem.gamma)]

        accuracy = self._for_operator(10 * _ROUGH)
        (inside,) = near.functions(damped, self._both * residual, accuracy, window, window)
        return np.where(self._both, inside, plain)

    def _line_search(self, evaluate: "partial[_Iterate]", start: _Iterate, step: Array) -> _Iterate:
        """The whole step, unless the convex function then rises steeply; else near its minimum."""
        direction = self._observed.mass(step) / norm(step)
        first = float(np.vdot(start.gradient, direction))
        short, long, length = (0.0, first), (1.0, 0.0), 1.0
        for _ in range(_TRIALS):
            at = evaluate(start.misfit + length * step, start)
            slope = float(np.vdot(at.gradient, direction))
            if abs(slope) <= abs(first) / 10 or (slope < 0 and length == 1) or first >= 0:
                break
            short, long = ((length, slope), long) if slope < 0 else (short, (length, slope))
            share = np.clip(short[1] / (short[1] - long[1]), 0.2, 0.8)
            length = short[0] + (long[0] - short[0]) * share
        return at

    def _for_operator(self, accuracy: float) -> float:
        """The accuracy of the state equation's solves that leaves this one in the optimum."""
        return _ROUNDING if self._operator.is_exact else max(accuracy / self._spread, _ROUNDING)

    @cached_property
    def _spread(self) -> float:
        """About the root of the Hessian's condition number."""
        problem = self._case.problem
        return math.hypot(1, problem.beta * self._norms[0] / math.sqrt(problem.gamma))

    @cached_property
    def _norms(self) -> tuple[float, float]:
        """About the norms of `K' W` and of K, by the power method from a constant."""
        if self._coarse:
            return self._coarse._norms
        equation, everywhere = self._equation, self._equation.loads

        def largest(weights: Array, window: Window) -> float:
            misfit = window.crop(constant_on(self._bases)) * (weights > 0)
            adjoint = equation.transposed(weights * misfit, 0.1, window, equation.fields)
            misfit = weights * equation.solve(
                adjoint / (norm(adjoint) or 1.0), 0.1, everywhere, window
            )
            adjoint = equation.transposed(
                weights * window.mass(misfit), 0.1, window, equation.fields
            )
            return relative(norm(adjoint), norm(misfit))

        seen = largest(self._weights, self._observed)
        if not (self._case.observation_region or self._case.observes_final):
            return seen, seen
        free = Window(self._bases, self._operator.free, False)
        return seen, largest(free.weights, free)

    @cached_property
    def _both(self) -> Array:
        """Where a misfit is both observed and controlled."""
        controlled = np.broadcast_to(self._controlled.weights, self._controlled.shape)
        return self._mask & (self._observed.crop(self._controlled.pad(controlled)) > 0)

    @cached_property
    def _prolongations(self) -> dict[int, Array]:
        assert self._coarse
        whole = prolongations(self._coarse._bases, self._bases)
        sides = zip(whole, self._observed.rows, self._coarse._observed.rows, strict=True)
        return {mode: up[rows, columns] for mode, (up, rows, columns) in enumerate(sides)}
