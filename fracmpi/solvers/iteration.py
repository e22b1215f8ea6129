"""PCG that stops on a bound of the true error.

The updated residual only says when a check is worth its cost. A check recomputes the residual
from the iterate; if the bound that it gives is too large, PCG restarts from that residual.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.settings.case import SolverSettings
from fracmpi.solvers.pcg import LinearMap, Thresholds, pcg_steps
from fracmpi.solvers.problem import History, relative_error
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

DEFAULT_MAX_ITERATIONS = 500
_FIRST_REDUCTION = 3e-4  # of the residual, before the fields' sizes are known well enough
_UNSEEN = 1e-13  # a right-hand side this far below its bound is rounding error
_PATIENCE = 60  # steps without a new least residual
_PATIENCE_WHEN_CAPPED = 4
_FAILED_CHECKS = 3
_FINAL_TRUNCATION = 0.25  # of the tolerance


@dataclass(frozen=True, eq=False)
class Check:
    """The true residual of an iterate, and the fields with bounds on their errors.

    A residual of norm s adds at most `sensitivity * s` to any field's relative error.
    """

    residual: Truncated
    fields: dict[str, Truncated]
    sensitivity: float

    @property
    def error(self) -> float:
        return max(relative_error(field.bound, field.norm) for field in self.fields.values())


class System(Protocol):
    """`K x = b`, where the eigenvalues of K lie in `[least, greatest]` and `|b| <= load`."""

    least: float
    greatest: float
    load: float
    precondition: LinearMap

    def apply(self, x: Truncated, accuracy: Accuracy) -> Truncated: ...

    def residual(self, x: Truncated, allowed: float) -> Truncated:
        """`b - K x` to about `allowed`, for less than a check costs."""

    def check(self, x: Truncated, allowed: float) -> Check:
        """With the residual computed to within `allowed`."""


def iterate(
    system: System,
    settings: SolverSettings,
    space: ReducedSpace,
    tolerance: float,
    history: History,
    job: Job,
) -> tuple[dict[str, Truncated], str | None]:
    """The fields to a relative `tolerance`, or the best found and the obstacle. Collective."""
    limit = settings.max_iterations or DEFAULT_MAX_ITERATIONS
    run = _Run(system, space, history, job, limit, check_every_step=settings.method == "paper")
    check, obstacle = run.until((1 - _FINAL_TRUNCATION) * tolerance)
    # Checks keep the fields at higher ranks than a result needs.
    final = Accuracy(0.95 * _FINAL_TRUNCATION * tolerance)
    fields = {
        name: hosvd(Truncated(field.tensor), final, job).inheriting(field)
        for name, field in check.fields.items()
    }
    return fields, obstacle


@dataclass
class _Run:
    system: System
    space: ReducedSpace
    history: History
    job: Job
    max_iterations: int
    check_every_step: bool = False
    _load: float = math.nan
    _tightness: float = 1.0

    def until(self, tolerance: float) -> tuple[Check, str | None]:
        """The best check, and the obstacle if its error is above `tolerance`."""
        x = Truncated(Tucker.zeros(self.space.shape))
        best = self._first_check(x)
        self._load = best.residual.norm
        if self._load <= max(2 * best.residual.bound, _UNSEEN * self.system.load):
            return best, "max_rank" if best.residual.capped else "rounding"
        if saved := self.job.journal.recall("field iterate"):
            x = self.space.restrict(Tucker.from_state(saved), self.job)
            best = self.system.check(x, _FIRST_REDUCTION / 8 * self._load)
        else:
            x, best = self._cycle(x, best.residual, max(_FIRST_REDUCTION, tolerance) * self._load)

        check, failures, agreed = best, 0, self.job.comm.broadcast
        while agreed(best.error > tolerance):
            goal = agreed(max(tolerance / check.sensitivity, check.residual.rounding))
            exhausted = len(self.history.steps) >= self.max_iterations
            r = self.system.residual(x, goal / 3)
            if agreed(exhausted or r.norm <= goal):
                check = self.system.check(x, goal / 3)
            if not exhausted and agreed(check.error > tolerance):
                x, check = self._cycle(x, r, goal)
            failures += agreed(check.error > best.error / 2)
            self._tightness /= 4
            best = check if agreed(check.error < best.error) else best
            obstacle = self._obstacle(check, tolerance, exhausted, failures)
            if obstacle := agreed(obstacle if best.error > tolerance else None):
                return best, obstacle
        return best, None

    def _first_check(self, zero: Truncated) -> Check:
        """The right-hand side, to a small fraction of its own size, which is not yet known."""
        allowed = _FIRST_REDUCTION / 64 * self.system.load
        while True:
            check = self.system.check(zero, allowed)
            wanted = _FIRST_REDUCTION / 8 * check.residual.norm
            if self.job.comm.broadcast(allowed <= max(wanted, check.residual.rounding)):
                return check
            allowed = max(wanted / 2, allowed * 1e-6)

    def _cycle(self, start: Truncated, residual: Truncated, goal: float) -> tuple[Truncated, Check]:
        """Step until the updated residual is safely below `goal`, then check."""
        system, least, since = self.system, math.inf, 0
        keep = self._thresholds(goal)
        for x, r in pcg_steps(system.apply, system.precondition, start, residual, keep, self.job):
            least, since = (r.norm, 0) if r.norm < least else (least, since + 1)
            finished = self.job.comm.broadcast(
                r.norm <= self._tightness * goal / 2
                or len(self.history.steps) + 1 >= self.max_iterations
                or since >= (_PATIENCE_WHEN_CAPPED if r.capped else _PATIENCE)
                or (x.capped and r.norm < system.least * x.error / 10)
            )
            measured = system.check(x, goal / 3) if finished or self.check_every_step else None
            self._record(x, r, measured)
            if measured and finished:
                return x, measured
            start = x
        return start, system.check(start, goal / 3)

    def _thresholds(self, goal: float) -> Thresholds:
        residual = self._tightness * goal / 6
        # An error in a direction counts up to sqrt(condition) times more in the energy norm.
        direction = min(0.2 * math.sqrt(self.system.least / self.system.greatest), 0.03)
        return Thresholds(
            solution=Accuracy(absolute=residual / self.system.least),
            residual=Accuracy(absolute=residual),
            direction=Accuracy(self._tightness * direction),
        )

    def _record(self, x: Truncated, r: Truncated, check: Check | None) -> None:
        true_residual, error = (check.residual.norm, check.error) if check else (math.nan, math.nan)
        self.history.add(r.norm / self._load, true_residual / self._load, error, x)
        self.history.record()
        self.job.journal.record("field iterate", partial(self._on_grid, x))
        self.job.journal.pause()

    def _on_grid(self, x: Truncated) -> State:
        return self.space.lift(x.tensor, self.job).state()

    @staticmethod
    def _obstacle(check: Check, tolerance: float, exhausted: bool, failures: int) -> str | None:
        fields = check.fields.values()
        floor = max(relative_error(field.rounding, field.norm) for field in fields)
        capped = any(field.capped for field in fields)
        if exhausted:
            return "max_rank" if capped else "max_iterations"
        if floor > tolerance and (failures or check.error < 4 * floor):
            return "rounding"
        if failures >= _FAILED_CHECKS or (failures and capped):
            return "max_rank" if capped else "rounding" if 4 * floor > tolerance else "stagnation"
        return None


def with_solver_error(field: Truncated, residual: Truncated, gain: float) -> Truncated:
    """`field`, also charged with `gain` times the largest that the residual can be."""
    largest = replace(residual, error=residual.norm + residual.error)
    return field.inheriting(largest, gain)
