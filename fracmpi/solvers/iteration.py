"""The outer loop of every iterative solver: iterate, check the true error, and start again.

With truncated tensors, the residual that conjugate gradients (PCG) update drifts from the true one,
so it only says when a check is worth its cost. A check computes the true residual of the iterate,
and from it a bound on each field's error. If that is too large, a new "cycle" of steps starts from
the true residual, with larger bases or finer truncation. The loop ends when the tolerance is met,
or with an "obstacle": the name of what prevents that, which `obstacles.py` explains to the user.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from fracmpi.operators.space import Space
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.solvers.problem import History
from fracmpi.tensors.tucker import Tucker

F = TypeVar("F")

DEFAULT_MAX_ITERATIONS = 500

# Of the tolerance, PCG aims to leave the first for lowering the ranks of the result, and must
# leave the second: another cycle would cost more than slightly higher ranks do.
_USUALLY_LEFT, _ALWAYS_LEFT = 0.25, 0.08
_FAST_REDUCTION = 2.0  # a cycle that does not lower the best bound by this factor is slow
# The iteration has stagnated if this many cycles in a row do not together lower it by this factor.
_IDLE_CYCLES, _PROGRESS = 3, 1.2
_CREEPING = 0.25  # what a cycle counts for if it gains at all: growing bases cross plateaus
_NEAR_FLOOR = 4.0  # a bound within this factor of its rounding errors can hardly improve
_NOISE_OVER_FLOOR = 16.0  # measuring the other errors has rounding errors too, up to this large


@dataclass(frozen=True, eq=False)
class Check(Generic[F]):
    """What a check has found out about an iterate, whose `fields` it keeps. Figures are relative.

    `error` bounds the error of every field. `floor` is the part of it that rounding causes, which
    no further step can remove. `limit` names the obstacle if the ranks, the memory or the precision
    may not suffice.
    """

    residual: float
    error: float
    floor: float
    limit: str | None
    fields: F


@dataclass(frozen=True)
class Step:
    """One step of PCG: its updated residual, relative, and whether it ends its cycle."""

    residual: float
    ranks: tuple[int, ...]
    last: bool


class Reached(NamedTuple, Generic[F]):
    """The fields of the best check, the tolerance that is `left` to spend, and any obstacle."""

    fields: F
    left: float
    obstacle: str | None


class System(Protocol[F]):
    """A linear system that holds its own iterate. Every method is collective."""

    def start(self, saved: Tucker | None, tolerance: float) -> Check[F]:
        """Set out for `tolerance`, from zero or from the iterate of a checkpoint."""

    def cycle(self) -> Iterator[Step]:
        """Run PCG from the last check, for as long as its updated residual can be trusted."""

    def check(self) -> Check[F]:
        """Compute the true residual of the present iterate, and bound its errors."""

    def iterate(self) -> Tucker:
        """The present iterate, in the reduced space."""


@dataclass(frozen=True, eq=False)
class Restarts:
    """The limits of one solve, and where its steps are recorded. `name` is its iterate's."""

    space: Space
    history: History
    job: Job
    max_iterations: int
    check_every_step: bool = False
    name: str = "iterate"

    def solve(self, system: System[F], tolerance: float) -> Reached[F]:
        """Cycle and check until `tolerance` is met, or something stands in the way. Collective."""
        goal, agreed = (1 - _ALWAYS_LEFT) * tolerance, self.job.comm.broadcast
        best = system.start(self._saved(), (1 - _USUALLY_LEFT) * tolerance)
        milestone, idle, obstacle = best, 0.0, None
        while agreed(best.error > goal) and not obstacle:
            check = self._cycle(system)
            slow = not agreed(_improves(check, best, _FAST_REDUCTION))
            moved = agreed(_improves(check, milestone, _PROGRESS))
            idle += _CREEPING if agreed(check.error < best.error) else 1
            milestone, idle = (check, 0.0) if moved else (milestone, idle)
            best = check if agreed(check.error <= best.error or best.error >= 1) else best
            obstacle = agreed(
                self._obstacle(check, goal, slow, idle) if best.error > goal else None
            )
        left = agreed(max(tolerance - best.error, _ALWAYS_LEFT * tolerance))
        return Reached(best.fields, 0.95 * left, obstacle)

    def _cycle(self, system: System[F]) -> Check[F]:
        for step in () if self._exhausted() else system.cycle():
            last = self.job.comm.broadcast(step.last or self._exhausted(after=1))
            check = system.check() if last or self.check_every_step else None
            self._record(system, step, check)
            if check and last:
                return check
        return system.check()

    def _obstacle(self, check: Check[F], goal: float, slow: bool, idle: float) -> str | None:
        near_floor = check.error < _NEAR_FLOOR * check.floor
        if self._exhausted():
            return check.limit or "max_iterations"
        if check.floor > goal and (near_floor or (slow and check.error < 1)):
            return "rounding"
        if slow and check.limit:
            return check.limit
        if idle >= _IDLE_CYCLES:
            return "rounding" if _NOISE_OVER_FLOOR * check.floor > goal else "stagnation"
        return None

    def _exhausted(self, after: int = 0) -> bool:
        return len(self.history.steps) + after >= self.max_iterations

    def _saved(self) -> Tucker | None:
        if saved := self.job.journal.recall(f"field {self.name}"):
            return self.space.restrict(Tucker.from_state(saved), self.job).tensor
        return None

    def _record(self, system: System[F], step: Step, check: Check[F] | None) -> None:
        def on_grid() -> State:
            # Reduced coordinates would mean nothing to a run whose LAPACK picks other signs.
            return self.space.lift(system.iterate(), self.job).state()

        true_residual, error = (check.residual, check.error) if check else (math.nan, math.nan)
        self.history.add(step.residual, true_residual, error, step.ranks)
        self.history.record()
        self.job.journal.record(f"field {self.name}", on_grid)
        self.job.journal.pause()


@dataclass(frozen=True)
class Growth:
    """The bases grew in order to lower the error that they cause from `before` by `factor`."""

    before: float = math.inf
    factor: float = 1.0

    def fell_short(self, after: float) -> bool:
        """Whether that won under half of the digits that it aimed for."""
        return after > math.sqrt(self.factor) * self.before


def equal_stride(missed: float, wanted: float, longest: float) -> float:
    """The factor by which to lower the error `missed` now, to reach `wanted` in equal steps.

    There are as few steps as possible, if none may lower it by more than the factor `longest`.
    """
    return (wanted / missed) ** (1 / math.ceil(math.log(wanted / missed, longest)))


def _improves(check: Check[F], earlier: Check[F], factor: float) -> bool:
    """Whether a check is better than an earlier one by `factor`.

    A bound above 1 compares with the size of an iterate that is still far off, so then the
    residual counts too.
    """
    if earlier.error >= 1 and check.residual < earlier.residual / factor:
        return True
    return check.error < earlier.error / factor
