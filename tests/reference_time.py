"""Full-grid solves that march in time, written from the definitions and not from fracmpi."""

import math
from fractions import Fraction

import numpy as np
from reference import (
    LETTERS,
    FullGrid,
    conjugate_gradients,
    evaluate,
    expand,
    relative_error,
)
from reference_bounds import bounds_of, has_bounds, proximal_minimum


class Marching:
    """The discrete problem of an input with `[time]`. Time is the last axis of every array.

    It marches on the operator's eigenvectors, which limits a medium to `DENSE_POINTS` points.
    """

    def __init__(self, case):
        self.case, self.grid, time = case, FullGrid(case), case["time"]
        self.steps, self.tau = time["steps"], time["end"] / time["steps"]
        end = Fraction(time["end"])  # so that each time is rounded once
        self.times = np.array([float(end * (k + 1) / self.steps) for k in range(self.steps)])
        self.shape = (*self.grid.shape, self.steps)
        self.alpha, self.beta, self.gamma = self.grid.parameters.values()

        order, lags = time.get("order", 1), np.arange(1, self.steps)
        increments = np.append(1, (lags + 1) ** (1 - order) - lags ** (1 - order))
        self.b = np.trim_zeros(increments) / (math.gamma(2 - order) * self.tau**order)
        function = case["problem"].get("function", "rho**alpha")
        self.rates = evaluate(function, rho=self.grid.rho, **self.grid.parameters)

        # The misfit at step k counts `tau * weights[k]` times.
        self.weights = np.ones(self.steps)
        if time.get("observe") == "final":
            self.weights = (np.arange(self.steps) == self.steps - 1) / self.tau
        self.controlled = self.grid.region("control_region")[..., None]
        self.observed = self.grid.observation()[..., None]

    def target(self):
        return self._sum("target")

    def source(self):
        return self._sum("source")

    def initial(self):
        return self.grid._sum("initial")

    def _sum(self, key):
        total, parameters = np.zeros(self.shape), self.grid.parameters
        mesh = {letter: x[..., None] for letter, x in zip(LETTERS, self.grid.mesh, strict=False)}
        for entry in self.case.get(key, []):
            if entry["kind"] == "formula":
                values = evaluate(entry["expression"], **mesh, t=self.times, **parameters)
            else:
                values = self.grid._entry(entry)[..., None]
            profile = evaluate(entry.get("profile", 1), t=self.times, **parameters)
            total += entry.get("weight", 1) * values * profile
        return np.where(self.grid.kept[..., None], total, 0)

    def _march(self, load, start=0.0):
        """`sum_j b[k-j] (y_j - y_{j-1}) + rates y_k = load_k`, one step after the other."""
        y, changes = np.empty((2, self.steps, *self.rates.shape))
        previous = start
        for k in range(self.steps):
            memory = self.b[1 : k + 1]
            past = np.tensordot(memory[::-1], changes[k - len(memory) : k], 1)
            y[k] = (load[..., k] + self.b[0] * previous - past) / (self.b[0] + self.rates)
            changes[k], previous = y[k] - previous, y[k]
        return np.moveaxis(y, 0, -1)

    def response(self, load):
        """The state that a load causes, from zero."""
        return self.grid.to_points(self._march(self.grid.to_modes(load)))

    def state(self, load, initial=None):
        """With the initial value and the faces' values."""
        load = self.grid.to_modes(load)
        if any(face.get("value") for face in self.case.get("face", [])):
            load = load + (self.rates * self.grid.to_modes(self.grid.lift()))[..., None]
        start = self.grid.to_modes(self.initial() if initial is None else initial)
        return self.grid.to_points(self._march(load, start))

    def adjoint(self, shortfall):
        """For `target - state`: the same march, from the end backwards."""
        load = self.weights * self.observed * self.grid.mass(self.observed * shortfall)
        return self.response(self.grid.inverse_mass(load)[..., ::-1])[..., ::-1]

    def figures(self, control, state, target=None):
        """The objective, the misfit and the control's norm, by the names that a result uses."""
        target = self.target() if target is None else target
        misfit = self.grid.squared_norm(np.sqrt(self.weights) * self.observed * (state - target))
        cost = self.grid.squared_norm(control)
        volume = math.prod(axis.h for axis in self.grid.axes)
        price = self.case["problem"].get("sparsity", 0) * volume * np.abs(control).sum()
        return {
            "objective": self.tau * ((misfit + self.gamma * cost) / 2 + price),
            "misfit": math.sqrt(self.tau * misfit),
            "control_norm": math.sqrt(self.tau * cost),
        }

    def solve(self, target=None, source=None, initial=None):
        """The exact fields by name. The arguments replace the input's entries."""
        target, problem = self.target() if target is None else target, self.case["problem"]
        source = self.source() if source is None else source
        if problem.get("kind") == "equation":
            return {"solution": self.state(target + source, initial)}
        uncontrolled = self.state(source, initial)
        if has_bounds(self.case):
            control = self._with_bounds(target - uncontrolled)
        elif (self.controlled * self.observed == 1)[self.grid.kept].all():
            control = self._mode_by_mode(target - uncontrolled)
            state = uncontrolled + self.response(self.beta * control)
            return {"control": control, "state": state, "adjoint": self.gamma / self.beta * control}
        else:
            control = self._with_regions(target - uncontrolled)
        state = uncontrolled + self.response(self.beta * control)
        return {"control": control, "state": state, "adjoint": self.adjoint(target - state)}

    def _mode_by_mode(self, wanted):
        """Least squares, with the responses to an impulse at each step as the columns."""
        n, roots = self.steps, np.sqrt(self.weights)[:, None]
        impulses = self._march(self.beta * np.eye(n)[0]).reshape(-1, n)
        wanted = self.grid.to_modes(wanted).reshape(-1, n, 1)
        lags, chunk = np.subtract.outer(np.arange(n), np.arange(n)), 1 + 2**21 // n**2
        controls = [
            _least_squares(
                roots * impulses[start : start + chunk, lags] * (lags >= 0),
                roots * wanted[start : start + chunk],
                self.gamma,
            )
            for start in range(0, len(wanted), chunk)
        ]
        return self.grid.to_points(np.vstack(controls).reshape(*self.rates.shape, n))

    def gain(self):
        """A bound on how far a control of norm 1 moves the weighted misfit.

        A Toeplitz matrix's norm is at most the sum of its column, and one row's is its length.
        """
        impulses = self._march(self.beta * np.eye(self.steps)[0])
        norms = np.linalg.norm(impulses, 1 if self.weights.all() else 2, axis=-1)
        return math.sqrt(self.weights.max()) * float(self.observed.max() * norms.max())

    def _gradient(self, u, wanted=0):
        """Of the smooth part of the objective, over tau and the cell volume."""
        pull = self.beta * self.adjoint(wanted - self.response(self.beta * u))
        return self.controlled * self.grid.mass(self.gamma * u - pull)

    def _with_regions(self, wanted):
        """The second solve removes the rounding errors of the first."""
        u = np.zeros(self.shape)
        for _ in range(2):
            u = u - conjugate_gradients(self._gradient, self._gradient(u, wanted), lambda r: r)
        return u

    def _with_bounds(self, wanted):
        return proximal_minimum(
            lambda u: self._gradient(u, wanted),
            (self.gamma, self.gamma + self.gain() ** 2),
            [bound[..., None] for bound in bounds_of(self.grid)],
            self.case["problem"].get("sparsity", 0),
            np.broadcast_to(self.controlled, self.shape),
        )


def _least_squares(s, wanted, gamma):
    """Minimise `|s u - wanted|^2 + gamma |u|^2` for a stack of matrices.

    QR suits a large s. A correction from the gradient then removes its error where s is tiny.
    """
    n, misfits = s.shape[-1], np.dstack([s, wanted])
    costs = np.broadcast_to(math.sqrt(gamma) * np.eye(n, n + 1), misfits.shape)
    triangle = np.linalg.qr(np.hstack([misfits, costs]), mode="r")[:, :n]
    r = triangle[..., :n]
    u = np.linalg.solve(r, triangle[..., n:])
    downhill = s.mT @ (wanted - s @ u) - gamma * u
    return u + np.linalg.solve(r, np.linalg.solve(r.mT, downhill))


def worst_error(fields, case, target=None, source=None, initial=None):
    """The largest relative error in a result's fields, or in an open result file."""
    exact = Marching(case).solve(target, source, initial)
    return max(relative_error(expand(fields[name]), values) for name, values in exact.items())
