"""Sharing the tolerance among the data, the operator and the solve, and trying again if need be.

The problem amplifies errors in the first two, and what counts is their size relative to the fields,
which is known only after the solve. So the first attempt guesses how accurate each must be,
`plan.py` adds up the errors that resulted, and another follows if their sum is above the tolerance.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial

from fracmpi.control.method import Answer, Method
from fracmpi.operators.interface import Accuracies
from fracmpi.parallel.job import Job
from fracmpi.solving.plan import INPUT_SHARE, Plan, Review
from fracmpi.solving.sized_data import Compressed, SizedDatum, require_in_range
from fracmpi.tensors.truncation import Accuracy, Truncated

_ATTEMPTS = 5  # each repeats the whole solve
# A bound on capped data is far above what they do to a smooth field, so the solve must be finer.
_FINER_THAN_DATA = 1e-3
_BESIDE_ROUGH_DATA = 0.45  # of the solver's usual share


@dataclass(frozen=True, eq=False)
class Attempt:
    """One pass of compressing the `data` and solving for them, at size 1.

    `stored` holds the data as the result will store them, negligible ones too. `error` bounds the
    relative error of every field, from all causes, and `obstacle` names what kept it above the
    tolerance, if anything did.
    """

    data: Compressed
    answer: Answer
    stored: dict[str, Truncated]
    error: float = 0.0
    obstacle: str | None = None


def first_accuracy(tolerance: float, method: Method) -> float:
    """The relative accuracy at which the data are first compressed."""
    return INPUT_SHARE * tolerance / method.amplification.data


def best_attempt(
    method: Method, given: Sequence[SizedDatum], tolerance: float, rounding: float, job: Job
) -> Attempt:
    """The first attempt that meets the tolerance, or else the best one. Collective.

    `given` holds the target, and then any other data. The operator's least eigenvalue has the
    relative error `rounding`.
    """
    axes, (target, *loads) = INPUT_SHARE * tolerance / method.amplification.operator, given
    first = Plan(relative=first_accuracy(tolerance, method), absolute=0.0, axes=axes)
    plan, best = replace(first, **job.journal.recall("plan") or {}), None
    observed = cache(lambda: target.cut_down("observed"))
    acting = cache(lambda: [load.cut_down("acting") for load in loads])
    while True:
        chosen = [observed() if plan.observed_only else target]
        attempt = _attempt(
            method, plan, chosen + (acting() if plan.outside_holes else loads), tolerance, job
        )
        review = Review(method, attempt.data, attempt.answer, rounding)
        error, obstacle, better = job.comm.broadcast(review.verdict(tolerance, plan))
        if best is None or error <= best.error:
            best = replace(attempt, error=error, obstacle=obstacle)
        find_idle = partial(attempt.data.mostly_idle, INPUT_SHARE * tolerance)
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
        job.journal.record("history", job.history.state)
    if target.whole and best.data.given[0].datum is not target.whole:
        whole = replace(target, datum=target.whole).compressed(Accuracy(first.relative), job)
        return replace(best, stored=best.stored | {target.name: whole})
    return best


def _attempt(
    method: Method, plan: Plan, given: Sequence[SizedDatum], tolerance: float, job: Job
) -> Attempt:
    absolute = plan.absolute * given[0].sensitivity
    with job.phase("target"):
        every = Compressed.of(given, Accuracy(plan.relative, absolute), job)
    data = every.only(job.comm.broadcast(every.needed(absolute)))
    size = data.size or 1.0
    worthwhile = _FINER_THAN_DATA * min(data.error / size, 0.1) if data.capped else 0.0
    slack = max(worthwhile / tolerance, 1.0)
    accuracies = Accuracies(
        slack * plan.axes, Accuracy(plan.relative, absolute / size).scaled(slack)
    )
    share = method.share * (_BESIDE_ROUGH_DATA if data.rough else 1.0)
    answer = method.solve(
        data.at_size_one(), accuracies, slack * plan.solver * share * tolerance, job
    )
    for name, solved in answer.outcome.fields.items():
        require_in_range(name, solved.norm * data.size)
    return Attempt(data, answer, every.by_name)
