"""Adding up the errors of an attempt, and planning a better one if they are too large."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from fracmpi.adaptive.budget import Budget, Error
from fracmpi.arrays import EPSILON, ROUNDING
from fracmpi.control.method import Answer, Method
from fracmpi.solving.sized_data import Compressed

INPUT_SHARE = 0.25  # of the tolerance, for the data and again for the operator: both seldom use it
_LEAST_SOLVER_TOLERANCE = 1e-14
_MOST_FOR_OTHERS = 0.9  # of the tolerance


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How accurate each step of an attempt must be. Checkpoints hold it under these names.

    The data get `relative`, or `absolute` in the first datum's units, and the operator gets `axes`.
    The method gets `solver` times its usual share, which is below 1 if the offset cancels its
    answer or rounding is large. With `observed_only`, the target is cut down to the observation
    region before it is compressed, and with `outside_holes` the source to what the holes leave.
    """

    relative: float
    absolute: float
    axes: float
    solver: float = 1.0
    observed_only: bool = False
    outside_holes: bool = False
    attempt: int = 1


@dataclass(frozen=True, eq=False)
class Review:
    """The errors of the `answer` that a `method` has found for the `data` at size 1.

    The operator's least eigenvalue has the relative error `rounding`.
    """

    method: Method
    data: Compressed
    answer: Answer
    rounding: float

    def verdict(self, tolerance: float, plan: Plan) -> tuple[float, str | None, Plan | None]:
        """The error, the obstacle, and a plan that may remove it."""
        error, outcome = self.budget.bound, self.answer.outcome
        if error <= tolerance:
            return error, None, None
        if self.data.capped:
            return error, "data_rank", None
        if outcome.obstacle == "not_rational":  # a rough table in time may be what defies a fit
            return error, outcome.obstacle, self._better(plan, tolerance)
        if outcome.obstacle:
            return error, outcome.obstacle, None
        if any(field.capped for field in outcome.fields.values()):
            return error, "max_rank", None
        return error, "rounding", self._better(plan, tolerance)

    @cached_property
    def budget(self) -> Budget:
        """Every cause of error in every field."""
        data, outcome, unit = self.data, self.answer.outcome, 1 / (self.data.size or 1.0)
        gains, is_some = self.method.gains(len(data.given) > 1), float(data.size > 0)
        # Rounding that has survived a cancellation is not just that of the factors.
        is_plain = all(x.rounding <= 4 * ROUNDING * x.norm for x in data.tensors)
        of_rounding = {**gains, **outcome.rounding_gains} if is_plain else gains
        norms = {name: self.answer.sizes.get(name, x.norm) for name, x in outcome.fields.items()}
        budget = (
            Budget(norms)
            .charged("data", outcome.load_error.plus(unit * data.error), gains)
            .charged("data's rounding", Error(rounding=unit * data.rounding), of_rounding)
            .charged("omitted data", Error(unit * data.omitted), self.method.gains(True))
            .charged("operator", Error(is_some), outcome.operator_errors)
            .charged("least eigenvalue", Error(rounding=is_some * self.rounding), gains)
        )
        for name, field in outcome.fields.items():
            budget = budget.charged(name, Error.of(field), {name: 1.0})
        return budget

    def _better(self, plan: Plan, tolerance: float) -> Plan | None:
        """A plan that leaves every field well within each share, if any step can do better."""
        budget, outcome, share = self.budget, self.answer.outcome, INPUT_SHARE / 2 * tolerance
        (from_data, gains), reached = budget.causes["data"], outcome.operator_error
        sizes = [budget.norms[name] / gain for name, gain in gains.items() if gain]
        data, axes = share * min(sizes, default=math.inf), math.inf
        for name, error in outcome.operator_errors.items():
            if error > share * budget.norms[name]:
                axes = min(axes, reached * share * budget.norms[name] / error / 2)
        # Computing an offset, and taking it from the target, cause errors as large again.
        has_offset = bool(outcome.load_error.size or outcome.load_error.rounding)
        allowed = data * self.data.size / (3 if has_offset else 1)
        absolute = allowed / self.data.given[0].sensitivity
        asked_before = 0 < plan.absolute < 1.1 * absolute  # rough data take more than that
        data_can = from_data.size > max(data, EPSILON / 4) and not asked_before
        axes_can = axes < plan.axes / 2 and plan.axes > EPSILON / 4 and reached < 10 * plan.axes
        solver = self._solver_factor(plan, tolerance, others_improve=data_can or axes_can)
        fewer_loads = self.data.only(self.data.needed(allowed)).omitted > self.data.omitted
        if not (data_can or axes_can or fewer_loads or solver < plan.solver):
            return None
        return replace(
            plan, relative=0.0, absolute=absolute, axes=min(axes, plan.axes), solver=solver
        )

    def _solver_factor(self, plan: Plan, tolerance: float, others_improve: bool) -> float:
        """The method must fit into what the other errors will leave, if they leave anything."""
        budget, factor = self.budget, plan.solver
        for name, size in budget.norms.items():
            whole, own = tolerance * size, budget[name].size
            if not (bound := budget.error(name) + budget.rounding(name)):
                continue
            others = INPUT_SHARE * whole if others_improve else bound - own
            if not others < _MOST_FOR_OTHERS * whole:
                return plan.solver
            if own + others > whole:
                asked = max(own, plan.solver * self.method.share * whole)
                factor = min(factor, plan.solver * (whole - others) / asked / 2)
        return min(max(factor, _LEAST_SOLVER_TOLERANCE / tolerance), plan.solver)
