"""Adding up the errors of an attempt, and planning a better one if they are too large."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from fracmpi.arrays import EPSILON, ROUNDING
from fracmpi.solvers.data import Compressed
from fracmpi.solvers.posed import Posed
from fracmpi.solvers.problem import Outcome, Problem, relative_error
from fracmpi.tensors.truncation import Truncated

INPUT_SHARE = 0.25  # of the tolerance, for the data and again for the axes: both seldom use it
_LEAST_SOLVER_TOLERANCE = 1e-14
_MOST_FOR_OTHERS = 0.9  # of the tolerance


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How accurate each step of an attempt must be. Checkpoints hold it under these names.

    The data get `relative` or `absolute`, and the reduced axes `axes`. The solver gets `solver`
    times its usual share, which is below 1 if the offset cancels its answer or rounding is large.
    With `observed_only`, the target is cut down to the observation region before it is compressed,
    and with `outside_holes` the source is cut down to what the holes leave.
    """

    relative: float
    absolute: float
    axes: float
    solver: float = 1.0
    observed_only: bool = False
    outside_holes: bool = False
    attempt: int = 1


@dataclass(frozen=True, eq=False)
class Estimate:
    """The errors of the fields of `outcome`, which solves `posed` for the `data` at size 1."""

    problem: Problem
    data: Compressed
    posed: Posed[Any]
    outcome: Outcome

    def verdict(self, tolerance: float, plan: Plan) -> tuple[float, str | None, Plan | None]:
        """The error, the obstacle, and a plan that may remove it."""
        fields = self._fields
        errors = [relative_error(self._bound(name), self.outcome.size(name)) for name in fields]
        error = math.inf if any(map(math.isnan, errors)) else max(errors, default=0.0)
        if error <= tolerance:
            return error, None, None
        if self.data.capped:
            return error, "data_rank", None
        if self.outcome.obstacle:
            return error, self.outcome.obstacle, None
        if self._target.capped or any(field.capped for field in fields.values()):
            return error, "max_rank", None
        return error, "rounding", self._better(plan, tolerance)

    @property
    def _fields(self) -> dict[str, Truncated]:
        """Those that may have an error."""
        return {n: own for n, own in self.outcome.fields.items() if n not in self.outcome.exact}

    @cached_property
    def _target(self) -> Truncated:
        """With the errors of all the data, as if they were its own."""
        target, size = self.outcome.made or self.posed.target, self.data.size or 1.0
        return target.inheriting(
            Truncated(target.tensor, self.data.error, self.data.rounding), 1 / size
        )

    def _gain(self, name: str) -> float:
        """The offset reaches the state twice: through the control, and directly."""
        return self.problem.gains[name] + (name == "state" and self.posed.has_offset)

    def _from_axes(self, name: str) -> float:
        direct = self._gain(name) - self.problem.gains[name]
        return self.outcome.axes_errors[name] + direct * self.posed.space.error

    def _bound(self, name: str) -> float:
        target, gain = self._target, self._gain(name)
        cancelling = target.rounding > 4 * ROUNDING * target.norm or self.posed.has_offset
        rounding_gain = gain if cancelling else self.outcome.rounding_gains.get(name, gain)
        from_data = gain * target.error + rounding_gain * target.rounding
        omitted = self.data.omitted / (self.data.size or 1.0)
        from_data += (self.problem.gains[name] + (name == "state")) * omitted
        from_operator = self._from_axes(name) + gain * self.posed.space.operator.rounding
        return self.outcome.fields[name].bound + from_data + from_operator * bool(self.data.size)

    def _better(self, plan: Plan, tolerance: float) -> Plan | None:
        """One that leaves every field well within each share, if any step can do better."""
        reached, data, axes = self.posed.space.error, math.inf, math.inf
        for name in self._fields:
            allowed = INPUT_SHARE / 2 * tolerance * self.outcome.size(name)
            if gain := self._gain(name):
                data = min(data, allowed / gain)
            if self._from_axes(name) > allowed:
                axes = min(axes, reached * allowed / self._from_axes(name) / 2)
        # Computing the offset, and taking it from the target, cause errors as large again.
        absolute = data * self.data.size / (3 if self.outcome.made else 1)
        asked_before = 0 < plan.absolute < 1.1 * absolute  # rough data take more than that
        data_can = self._target.error > max(data, EPSILON / 4) and not asked_before
        axes_can = axes < plan.axes / 2 and plan.axes > EPSILON / 4 and reached < 10 * plan.axes
        solver = self._solver_factor(plan, tolerance, others_improve=data_can or axes_can)
        fewer_loads = self.data.only(self.data.needed(absolute)).omitted > self.data.omitted
        if not (data_can or axes_can or fewer_loads or solver < plan.solver):
            return None
        return replace(
            plan, relative=0.0, absolute=absolute, axes=min(axes, plan.axes), solver=solver
        )

    def _solver_factor(self, plan: Plan, tolerance: float, others_improve: bool) -> float:
        """The solver must fit into what the other errors will leave, if they leave anything."""
        factor = plan.solver
        for name, field in self._fields.items():
            whole = tolerance * self.outcome.size(name)
            others = INPUT_SHARE * whole if others_improve else self._bound(name) - field.error
            if not others < _MOST_FOR_OTHERS * whole:
                return plan.solver
            if field.error + others > whole:
                asked = max(field.error, plan.solver * self.problem.share * whole)
                factor = min(factor, plan.solver * (whole - others) / asked / 2)
        return min(max(factor, _LEAST_SOLVER_TOLERANCE / tolerance), plan.solver)
