"""The adaptive loop of every iterative method: enrich, solve, estimate.

Each cycle aims for an error some way below the last one. It first enriches whatever the method
approximates with, such as its bases, as far as that aim needs. It then solves there, and bounds the
true error of every field. So most of the work is done on bases much smaller than the final ones.

The loop ends when the tolerance is met, or with an "obstacle": the name of what prevents that.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from fracmpi.adaptive.budget import Budget
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State

F = TypeVar("F")

# Shares of the tolerance for lowering the ranks of the result. The loop aims to leave 25%, and
# stops once it has left 8%: another cycle would cost more than slightly higher ranks do.
_USUALLY_LEFT, _ALWAYS_LEFT = 0.25, 0.08
_SPENT = 0.95  # of what is left, since truncation also lowers the norm that errors are relative to
_SECOND_TRY = 0.7  # of an aim at which each cause was within its share, yet not their sum
_NEAR_AIM = 1.2  # an aim within this factor of the last one is not worth a cycle of its own
_LAST_STEP = 50.0  # a factor on the error that the last cycle can be trusted to gain
_FAST_REDUCTION = 2.0  # a cycle that does not lower the best bound by this factor is slow
# The iteration has stagnated if this many cycles in a row do not together lower it by this factor.
_IDLE_CYCLES, _PROGRESS = 3, 1.2
_CREEPING = 0.25  # what a cycle counts for if it gains at all: growing bases cross plateaus
_NEAR_FLOOR = 4.0  # a bound within this factor of its rounding errors can hardly improve
_NOISE_OVER_FLOOR = 16.0  # measuring the other errors has rounding errors too, up to this large


@dataclass(frozen=True, eq=False)
class Estimate(Generic[F]):
    """The `fields` of an iterate, with the `budget` of their errors and its relative `residual`.

    `resolved` is the least aim that the present bases, and whatever else is enriched, are good for.
    One cycle can multiply that by `reduction`, or by anything if that is 0. `limit` names the
    obstacle if the ranks, the memory or the precision may not suffice.
    """

    fields: F
    budget: Budget
    residual: float
    resolved: float = 0.0
    reduction: float = 0.0
    limit: str | None = None


class Iterate(NamedTuple):
    """One iteration: its relative residual, its ranks, and whether it is the last of its cycle."""

    residual: float
    ranks: tuple[int, ...]
    last: bool


class Step(Protocol[F]):
    """A method that holds its own iterate. Aims are relative errors. Every method is collective.

    `adapt` calls `start` once, and then `enrich`, `solve` and `estimate` in each cycle. The first
    two go by the last estimate. `solve` may yield nothing, and is left after a `last` iterate.
    """

    def start(self, saved: State | None, tolerance: float) -> Estimate[F]:
        """Set out for `tolerance`, from zero or from the `state` in a checkpoint."""

    def enrich(self, aim: float) -> None:
        """Refine the approximation by what the last estimate found, as far as `aim` needs."""

    def solve(self, aim: float) -> Iterator[Iterate]:
        """Iterate until the algebraic error is well within `aim`."""

    def estimate(self) -> Estimate[F]:
        """Bound the true errors of the present iterate."""

    def state(self) -> State:
        """What a checkpoint should keep: the iterate on the grid, and any accuracies learnt."""


class Reached(NamedTuple, Generic[F]):
    """The best `fields` and their `budget`, the tolerance `left` to spend, and any obstacle."""

    fields: F
    budget: Budget
    left: float
    obstacle: str | None


def adapt(
    step: Step[F], tolerance: float, job: Job, name: str, estimate_always: bool = False
) -> Reached[F]:
    """Cycle until every field's relative error is within `tolerance`, if it can be. Collective.

    Checkpoints keep the iterate under its `name`. With `estimate_always` the history has the true
    error of every iteration, and not only of the last in each cycle.
    """
    goal, last_aim = (1 - _ALWAYS_LEFT) * tolerance, (1 - _USUALLY_LEFT) * tolerance
    agreed, entry = job.comm.broadcast, f"field {name}"
    saved = job.journal.recall(entry)
    best = milestone = found = step.start(saved, last_aim)
    aim, idle, obstacle = (saved or {}).get("aim", math.inf), 0.0, None
    while agreed(best.budget.bound > goal) and not obstacle:
        aim = agreed(_next_aim(found, aim, last_aim))
        found = _cycle(step, aim, job, entry, estimate_always)
        error, least = agreed((found.budget.bound, best.budget.bound))
        slow = not agreed(_improves(found, best, _FAST_REDUCTION))
        idle += _CREEPING if error < least else 1
        if agreed(_improves(found, milestone, _PROGRESS)):
            milestone, idle = found, 0.0
        best = found if error <= least or least >= 1 else best
        if min(error, least) > goal:
            obstacle = agreed(_obstacle(found, goal, slow, idle, job))
    left = agreed(max(tolerance - best.budget.bound, _ALWAYS_LEFT * tolerance))
    return Reached(best.fields, best.budget, _SPENT * left, obstacle)


def _next_aim(found: Estimate[F], aim: float, last_aim: float) -> float:
    """The next of as few steps as reach `last_aim`, from an estimate that had `aim`."""
    if aim <= last_aim:
        is_near = found.resolved <= aim and found.budget.bound < 2 * last_aim
        return aim * (_SECOND_TRY if is_near else 1.0)
    if not (found.reduction and last_aim < found.resolved < math.inf):
        return last_aim
    rest = last_aim / found.resolved
    steps = math.ceil(math.log(rest, found.reduction))
    following = found.resolved * rest ** (1 / steps)
    if steps == 2:  # on bases nearly as large as the last ones, a cycle would cost nearly as much
        trusted = min(_LAST_STEP, 0.5 / found.reduction)
        following = max(following, last_aim * min(rest ** (-2 / 3), trusted))
    return last_aim if following < _NEAR_AIM * last_aim else min(following, aim)


def _cycle(step: Step[F], aim: float, job: Job, entry: str, estimate_always: bool) -> Estimate[F]:
    if _is_exhausted(job):
        return step.estimate()
    step.enrich(aim)
    for iterate in step.solve(aim):
        last = job.comm.broadcast(iterate.last or _is_exhausted(job, after=1))
        found = step.estimate() if last or estimate_always else None
        true_residual, error = (found.residual, found.budget.bound) if found else (math.nan,) * 2
        job.history.add(iterate.residual, true_residual, error, iterate.ranks)
        job.journal.record("history", job.history.state)
        job.journal.record(entry, lambda: step.state() | {"aim": aim})
        job.journal.pause()
        if found and last:
            return found
    return step.estimate()


def _obstacle(found: Estimate[F], goal: float, slow: bool, idle: float, job: Job) -> str | None:
    error, floor = found.budget.bound, found.budget.floor
    if _is_exhausted(job):
        return found.limit or "max_iterations"
    if floor > goal and (error < _NEAR_FLOOR * floor or (slow and error < 1)):
        return "rounding"
    if slow and found.limit:
        return found.limit
    if idle >= _IDLE_CYCLES:
        return "rounding" if _NOISE_OVER_FLOOR * floor > goal else "stagnation"
    return None


def _is_exhausted(job: Job, after: int = 0) -> bool:
    return len(job.history.steps) + after >= job.max_iterations


def _improves(found: Estimate[F], earlier: Estimate[F], factor: float) -> bool:
    """Whether an estimate is better than an earlier one by `factor`.

    A bound above 1 compares with the size of an iterate that is still far off, so then the
    residual counts too.
    """
    if earlier.budget.bound >= 1 and found.residual < earlier.residual / factor:
        return True
    return found.budget.bound < earlier.budget.bound / factor
