"""Keeping the promise: how the tolerance is shared out, and what is done when a share overruns.

Errors in the target and in the reduced axes reach a field times a gain, relative to a size that is
only known after the solve. So they start from a guess, and the solve is repeated if it was wrong.
"""

import math
from dataclasses import dataclass, replace

from fracmpi.arrays import EPSILON
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.solvers.problem import History, Outcome, Problem, relative_error
from fracmpi.targets.assemble import Target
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
    target: Target,
    history: History,
    job: Job,
) -> Attempt:
    """The first attempt that meets `tolerance`, or the last with its obstacle. Collective."""
    plan = job.journal.recall("plan") or {
        "attempt": 1,
        "relative": first_accuracy(tolerance, problem),
        "absolute": 0.0,
        "axes": INPUT_SHARE * tolerance / problem.amplification.reduction,
    }
    while True:
        with job.phase("target"):
            compressed = target.compressed(Accuracy(plan["relative"], plan["absolute"]), job)
        unit = compressed.scaled(1 / (compressed.norm or 1.0))
        with job.phase("axes"):
            space = ReducedSpace.of(operator, unit.tensor, problem.functions, plan["axes"], job)
        with job.phase("solve"):
            outcome = problem.solve(space, SOLVER_SHARE * tolerance, history, job)

        ledger = _Ledger(problem, outcome, unit, space.error + operator.rounding)
        error, obstacle, better = job.comm.broadcast(ledger.verdict(tolerance, plan["axes"]))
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


@dataclass(frozen=True, eq=False)
class _Ledger:
    problem: Problem
    outcome: Outcome
    target: Truncated
    axes_error: float

    def verdict(
        self, tolerance: float, axes_accuracy: float
    ) -> tuple[float, str | None, tuple[float, float] | None]:
        """The error, the obstacle, and accuracies for the target and axes that would remove it."""
        error = self._error(self.target.bound, self.axes_error)
        if error <= tolerance:
            return error, None, None
        if self.target.capped:
            return error, "target_rank", None
        if self.outcome.obstacle:
            return error, self.outcome.obstacle, None
        if any(field.capped for field in self.outcome.fields.values()):
            return error, "max_rank", None

        fields, gains = self.outcome.fields, self.problem.gains
        share = INPUT_SHARE / 2 * tolerance
        for_target = share * min(fields[name].norm / gains[name].target for name in fields)
        for_axes = share * min(fields[name].norm / gains[name].reduction for name in fields)
        target_can = self.target.error > max(for_target, EPSILON * self.target.norm / 4)
        axes_can = self.axes_error > for_axes and axes_accuracy > max(for_axes, EPSILON / 4)
        better = for_target, min(for_axes, axes_accuracy)
        return error, "rounding", better if target_can or axes_can else None

    def _error(self, of_target: float, of_axes: float) -> float:
        errors = []
        for name, field in self.outcome.fields.items():
            gain = self.problem.gains[name]
            inherited = gain.target * of_target + gain.reduction * of_axes * self.target.norm
            errors.append(relative_error(field.bound + inherited, field.norm))
        return math.inf if any(map(math.isnan, errors)) else max(errors)
