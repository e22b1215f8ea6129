"""Keeping the promise: how the tolerance is shared out, and what is done when a share overruns.

Errors in the target and in the reduced axes reach a field times a gain, relative to a size that is
only known after the solve. So they start from a guess, and the solve is repeated if it was wrong.
"""

import math
from dataclasses import dataclass, replace

from fracmpi.arrays import EPSILON, ROUNDING
from fracmpi.errors import InputError
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.solvers.problem import History, Outcome, Problem, relative_error
from fracmpi.targets.datum import Datum
from fracmpi.tensors.truncation import Accuracy, Truncated

SOLVER_SHARE = 0.6
INPUT_SHARE = 0.25  # for the target, and again for the axes, which seldom both use theirs
_ATTEMPTS = 5


@dataclass(frozen=True, eq=False)
class Attempt:
    """`outcome` is for the target divided by its norm. `error` includes every source."""

    target: Truncated
    space: ReducedSpace
    outcome: Outcome
    error: float


def first_accuracy(tolerance: float, problem: Problem) -> float:
    """The relative accuracy at which the target is first compressed."""
    return INPUT_SHARE * tolerance / problem.amplification.target


def solve_within(
    tolerance: float,
    problem: Problem,
    operator: Operator,
    target: Datum,
    history: History,
    job: Job,
) -> Attempt:
    """The first attempt that meets `tolerance`, or the last with its obstacle. Collective."""
    plan = job.journal.recall("plan") or {
        "attempt": 1,
        "relative": first_accuracy(tolerance, problem),
        "absolute": 0.0,
        "axes": INPUT_SHARE * tolerance / problem.amplification.axes,
    }
    while True:
        with job.phase("target"):
            compressed = target.compressed(Accuracy(plan["relative"], plan["absolute"]), job)
        _require_in_range("target", compressed.norm)
        unit = compressed.scaled(1 / (compressed.norm or 1.0))
        # Solving far more accurately than the target is known would only waste time.
        slack = max(min(unit.error / 4, 0.05) / tolerance, 1.0) if unit.capped else 1.0
        with job.phase("axes"):
            accuracy = slack * plan["axes"]
            space = ReducedSpace.of(operator, unit.tensor, problem.functions, accuracy, job)
        with job.phase("solve"):
            outcome = problem.solve(space, slack * SOLVER_SHARE * tolerance, history, job)

        for name, field in outcome.fields.items():
            _require_in_range(name, field.norm * compressed.norm)

        ledger = _Ledger(problem, outcome, unit, operator.rounding)
        error, obstacle, better = job.comm.broadcast(
            ledger.verdict(tolerance, (plan["axes"], space.error))
        )
        if better is None or plan["attempt"] >= _ATTEMPTS:
            return Attempt(compressed, space, replace(outcome, obstacle=obstacle), error)
        job.observer.note("errors in the target are amplified; solving again with a finer one")
        job.journal.drop("field ")
        plan = {
            "attempt": plan["attempt"] + 1,
            "relative": 0.0,
            "absolute": better[0] * compressed.norm,
            "axes": better[1],
        }
        job.journal.record("plan", plan.copy)
        history.record()


def _require_in_range(name: str, size: float) -> None:
    if size and not 1e-290 < size < 1e305:
        raise InputError(
            f"the {name} has the norm {size:.1e}, too {'small' if size < 1 else 'large'} for "
            "double precision: rescale the target, or refine the grid if it lies between points"
        )


@dataclass(frozen=True, eq=False)
class _Ledger:
    problem: Problem
    outcome: Outcome
    target: Truncated
    operator_rounding: float

    def verdict(
        self, tolerance: float, axes: tuple[float, float]
    ) -> tuple[float, str | None, tuple[float, float] | None]:
        """The error, the obstacle, and accuracies for the target and axes that would remove it.

        `axes` holds the accuracy that was asked of the reduced axes, and what they reached.
        """
        error = self._error()
        if error <= tolerance:
            return error, None, None
        if self.target.capped:
            return error, "target_rank", None
        if self.outcome.obstacle:
            return error, self.outcome.obstacle, None
        if any(field.capped for field in self.outcome.fields.values()):
            return error, "max_rank", None

        # What each of the two may be, for every field to stay within half an input's share.
        for_target, for_axes = math.inf, math.inf
        for name, field in self.outcome.fields.items():
            allowed = INPUT_SHARE / 2 * tolerance * field.norm
            for_target = min(for_target, allowed / self.problem.gains[name])
            if self.outcome.axes_errors[name] > allowed:
                for_axes = min(for_axes, axes[1] * allowed / self.outcome.axes_errors[name] / 2)
        target_can = self.target.error > max(for_target, EPSILON * self.target.norm / 4)
        axes_can = for_axes < axes[0] / 2 and axes[0] > EPSILON / 4 and axes[1] < 10 * axes[0]
        better = for_target, min(for_axes, axes[0])
        return error, "rounding", better if target_can or axes_can else None

    def _error(self) -> float:
        target, errors = self.target, []
        cancelling = target.rounding > 4 * ROUNDING * target.norm
        for name, field in self.outcome.fields.items():
            gain = self.problem.gains[name]
            rounding_gain = gain if cancelling else self.outcome.rounding_gains.get(name, gain)
            bound = field.bound + gain * target.error + rounding_gain * target.rounding
            bound += (self.outcome.axes_errors[name] + gain * self.operator_rounding) * target.norm
            errors.append(relative_error(bound, field.norm))
        return math.inf if any(map(math.isnan, errors)) else max(errors)
