"""Sharing the tolerance among the three sources of error, and solving again if one overruns.

They are the compression of the data, the reduction of the axes, and the solve itself. The problem
amplifies the first two, and what counts is their size relative to the fields, which is known only
after the solve. So the first attempt guesses how accurate each must be, `estimate.py` adds up the
errors that resulted, and a further attempt follows if their sum is above the tolerance.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from typing import Any

from fracmpi.parallel.job import Job
from fracmpi.solvers.data import Compressed, Given, require_in_range
from fracmpi.solvers.estimate import INPUT_SHARE, Estimate, Plan
from fracmpi.solvers.posed import Posed
from fracmpi.solvers.problem import History, Outcome, Problem
from fracmpi.solvers.reduction import Posing
from fracmpi.tensors.truncation import Accuracy, Truncated

_ATTEMPTS = 5
# A bound on capped data is far above what they do to a smooth field, so the solve must be finer.
_FINER_THAN_DATA = 1e-3
_BESIDE_ROUGH_DATA = 0.45  # of the solver's usual share


@dataclass(frozen=True, eq=False)
class Attempt:
    """One pass of compressing the `data`, posing the problem and solving it.

    `posed` and `outcome` are for the data divided by their norm. `stored` holds the data as the
    result will store them, negligible ones too. `error` bounds the relative error of every field,
    from all causes, and `obstacle` names what kept it above the tolerance, if anything did.
    """

    data: Compressed
    posed: Posed[Any]
    outcome: Outcome
    stored: dict[str, Truncated]
    error: float = 0.0
    obstacle: str | None = None


def first_accuracy(tolerance: float, problem: Problem) -> float:
    """The relative accuracy at which the data are first compressed."""
    return INPUT_SHARE * tolerance / problem.amplification.target


@dataclass(frozen=True, eq=False)
class Budget:
    """Spends `tolerance` on the data, the axes and the solve of `problem`."""

    tolerance: float
    problem: Problem
    posing: Posing
    history: History
    job: Job

    def solve(self, given: Sequence[Given]) -> Attempt:
        """The first attempt that meets the tolerance, or else the best one. Collective.

        `given` holds the target, and then any other data.
        """
        job, first, (target, *loads) = self.job, self._first_plan(), given
        plan = replace(first, **job.journal.recall("plan") or {})
        observed = cache(lambda: target.cut_down("observed"))
        acting = cache(lambda: [load.cut_down("acting") for load in loads])
        best = None
        while True:
            chosen = observed() if plan.observed_only else target
            attempt = self._attempt(plan, [chosen, *(acting() if plan.outside_holes else loads)])
            estimate = Estimate(self.problem, attempt.data, attempt.posed, attempt.outcome)
            error, obstacle, better = job.comm.broadcast(estimate.verdict(self.tolerance, plan))
            if best is None or error <= best.error:
                best = replace(attempt, error=error, obstacle=obstacle)
            find_idle = partial(attempt.data.mostly_idle, INPUT_SHARE * self.tolerance)
            if obstacle and (idle := job.comm.on_root(find_idle)):
                better = replace(
                    first,
                    observed_only=plan.observed_only or target.name in idle,
                    outside_holes=plan.outside_holes or any(load.name in idle for load in loads),
                )
            if better is None or plan.attempt >= _ATTEMPTS:
                break
            job.observer.note("the problem amplifies errors; solving again more accurately")
            plan = replace(better, attempt=plan.attempt + 1)
            job.journal.drop("field ")
            job.journal.record("plan", partial(asdict, plan))
            self.history.record()
        if target.whole and best.data.given[0].datum is not target.whole:
            whole = replace(target, datum=target.whole).compressed(Accuracy(first.relative), job)
            return replace(best, stored=best.stored | {target.name: whole})
        return best

    def _first_plan(self) -> Plan:
        axes = INPUT_SHARE * self.tolerance / self.problem.amplification.axes
        return Plan(relative=first_accuracy(self.tolerance, self.problem), absolute=0.0, axes=axes)

    def _attempt(self, plan: Plan, given: Sequence[Given]) -> Attempt:
        job = self.job
        with job.phase("target"):
            every = Compressed.of(given, Accuracy(plan.relative, plan.absolute), job)
        data = every.only(job.comm.broadcast(every.needed(plan.absolute)))
        size = data.size or 1.0
        unit = data.scaled(1 / size)
        worthwhile = _FINER_THAN_DATA * min(unit.error, 0.1) if unit.capped else 0.0
        slack = max(worthwhile / self.tolerance, 1.0)
        with job.phase("axes"):
            accuracy = Accuracy(slack * plan.relative, slack * plan.absolute / size)
            posed = replace(self.posing.posed(unit, slack * plan.axes, accuracy, job), unit=size)
        with job.phase("solve"):
            share = self.problem.share * (_BESIDE_ROUGH_DATA if data.rough else 1.0)
            tolerance = slack * plan.solver * share * self.tolerance
            outcome = self.problem.solve(posed, tolerance, self.history, job)
        for name, solved in outcome.fields.items():
            require_in_range(name, solved.norm * data.size)
        return Attempt(data, posed, outcome, every.by_name)
