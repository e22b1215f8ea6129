"""The optimality condition with bounds, in terms of the misfit m, and Newton's method for it:

    m = O (target - S (C u + source)),    u = prox(C' S' O' m / gamma).

This says that the gradient of a strongly convex function of m is zero: the dual problem. So a line
search makes Newton's method converge from anywhere. Whatever residual is left, u is the exact
optimal control for a target that differs by it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from fracmpi.axes.rule import Rule
from fracmpi.control.newton.at_nodes import Applied, Nodes
from fracmpi.control.penalty import Bounds
from fracmpi.control.problem import Problem
from fracmpi.operators.interface import Solution
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.sliced import Sliced

_LEFT_OF_SLOPE = 0.1  # what a line search may leave
_TRIALS = 30
_ROUGH_SOLVE = 0.01  # the error that a solve may put into the Hessian, relative to a step


@dataclass(frozen=True, eq=False)
class Point:
    """A `misfit`, and what follows from it in turn. The `load` includes the source."""

    misfit: Sliced
    adjoint: Solution
    argument: Sliced
    control: Applied
    load: Sliced
    state: Solution
    residual: Sliced

    def norms(self) -> dict[str, float]:
        """The norms of the control, the state and the adjoint. Collective."""
        fields = {"state": self.state.state, "adjoint": self.adjoint.state}
        return {"control": self.control.norm} | {name: own.norm() for name, own in fields.items()}


@dataclass(frozen=True, eq=False)
class Dual(Problem):
    """The `proximal` map is applied at the nodes of `rules`, and states are solved to `rtol`.

    If the problem `is_mild`, the state's rough part hardly moves the control, so the bases do
    without it.
    """

    proximal: Projected
    rules: Sequence[Rule]
    rtol: float
    is_mild: bool

    @property
    def bounds(self) -> Bounds:
        assert self.penalty.bounds
        return self.penalty.bounds

    @property
    def rough_rtol(self) -> float:
        """The `rtol` for solves within the Hessian, whose errors only slow the iteration."""
        return max(_ROUGH_SOLVE / math.sqrt(self.condition), self.rtol)

    def with_gamma_times(self, factor: float) -> "Dual":
        """The problem with gamma times `factor`, whose kinks are that much gentler."""
        proximal = replace(self.proximal, threshold=self.proximal.threshold / factor)
        penalty = replace(self.penalty, gamma=factor * self.gamma)
        return replace(self, penalty=penalty, proximal=proximal)

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.proximal, self.rules, self.bases, self.controlled.rows, self.job)

    def at(self, misfit: Sliced, near: Point | None) -> Point:
        """The point of a misfit. One that is `near` may speed up its two solves."""
        adjoint = self.adjoint_of(misfit, self.rtol, start=near.adjoint if near else None)
        argument = self.controlled.restrict(adjoint.state).scaled(1 / self.gamma)
        control = self.nodes.apply(argument)
        load = self.load_of(control.load)
        state = self.galerkin.solve(load, self.rtol, start=near.state if near else None)
        residual = self.misfit_of(state.state).plus(-1, misfit)
        return Point(misfit, adjoint, argument, control, load, state, residual)

    def after(self, point: Point, reduction: float, rtol: float) -> Point:
        """One step of Newton's method, which aims to multiply the residual by `reduction`.

        The solves within the Hessian are to `rtol`.
        """
        hessian = partial(self._hessian, point.control, rtol)
        load = point.residual.scaled(self.gamma)
        step, _ = self.solve_roughly(hessian, lambda r: r.scaled(1 / self.gamma), load, reduction)
        return self._along(point, step)

    def _hessian(self, at: Applied, rtol: float, direction: Sliced) -> Sliced:
        """`gamma + O S C F C' S' O'`, where F is the indicator of the control's free set."""
        controlled, observed = self.controlled, self.observed
        argument = controlled.restrict(self.adjoint_of(direction, rtol, controlled.rows).state)
        load = controlled.extend(self.nodes.derivative(at, argument))
        state = self.galerkin.solve(load, rtol, observed.rows).state
        return observed.restrict(state).plus(self.gamma, direction)

    def _along(self, start: Point, direction: Sliced) -> Point:
        """The whole step, unless it goes well past the least of the dual function on its line."""
        size = direction.norm() or 1.0

        def descent(point: Point) -> float:
            return self.job.comm.broadcast(point.residual.dot(direction.scaled(1 / size)))

        first, length, point = descent(start), 1.0, start
        short, long = (0.0, first), (math.inf, 0.0)
        for _ in range(_TRIALS):
            point = self.at(start.misfit.plus(length, direction), point)
            slope = descent(point)
            if first <= 0 or abs(slope) <= _LEFT_OF_SLOPE * first or (slope > 0 and length == 1):
                break
            short, long = ((length, slope), long) if slope > 0 else (short, (length, slope))
            share = short[1] / (short[1] - long[1])
            length = short[0] + min(max(share, 0.1), 0.9) * (long[0] - short[0])
        return point
