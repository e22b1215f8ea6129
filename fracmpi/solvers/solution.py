"""From the solution of the reduced problem to fields on the grid, and their objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import cell_volume
from fracmpi.parallel.job import Iteration, Job
from fracmpi.settings.case import ENTRY_SECTIONS
from fracmpi.settings.geometry import modes_of
from fracmpi.solvers.budget import Attempt, Budget
from fracmpi.solvers.data import Given
from fracmpi.solvers.diagonal import Response
from fracmpi.solvers.lowering import without_holes
from fracmpi.solvers.obstacles import explain
from fracmpi.solvers.problem import History
from fracmpi.solvers.responses import untracked
from fracmpi.solvers.setup import Setup
from fracmpi.targets.rough.parts import Parts
from fracmpi.tensors.deferred import changed
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Solution:
    """`misfit` is `|O (state - target)|` and `control_norm` is `|control|`; NaN for an equation."""

    status: str
    message: str
    error_estimate: float
    misfit: float
    control_norm: float
    objective: float
    fields: dict[str, Tucker | Projected]
    history: tuple[Iteration, ...]
    initial: Tucker | None


def find_solution(setup: Setup, given: Sequence[Given], job: Job) -> Solution:
    """Collective. The fields' factors may be `Deferred`."""
    history = History(job)
    history.resume()
    attempt = Budget(setup.tolerance, setup.problem, setup.posing, history, job).solve(given)
    with job.phase("solve"):
        misfit, control_norm = _norms(setup, attempt, job)
    with job.phase("transforms"):
        fields: dict[str, Tucker | Projected] = {**_on_grid(setup, attempt, job)}
    error = attempt.error * setup.norm_ratio
    status, message = explain(
        attempt.obstacle, error, setup.case, attempt.data.capped, job.max_rank
    )
    objective = (misfit * misfit + setup.case.problem.gamma * control_norm * control_norm) / 2
    if bounded := attempt.outcome.bounded:
        fields["control"], volume = bounded.control, cell_volume(modes_of(setup.case))
        objective += setup.case.problem.sparsity * volume * attempt.posed.unit * bounded.magnitude
    steps = tuple(history.steps)
    initial = attempt.stored["initial"].tensor if "initial" in attempt.stored else None
    return Solution(status, message, error, misfit, control_norm, objective, fields, steps, initial)


def _norms(setup: Setup, attempt: Attempt, job: Job) -> tuple[float, float]:
    if setup.case.problem.kind != "control":
        return math.nan, math.nan
    misfit = attempt.outcome.misfit
    scale = attempt.posed.unit * math.sqrt(cell_volume(modes_of(setup.case)))
    if not setup.case.time and (parts := attempt.data.given[0].datum.rough_parts):
        misfit = _misfit_of_rough_target(parts, setup, attempt, job) / attempt.posed.unit
    elif misfit is None:
        misfit = _misfit_without_regions(setup, attempt, job)
    control = attempt.outcome.bounded or attempt.outcome.fields["control"]
    return scale * misfit, scale * control.norm


def _misfit_of_rough_target(parts: Parts, setup: Setup, attempt: Attempt, job: Job) -> float:
    """What compression left out of it moves no field, but is part of the misfit."""
    from fracmpi.targets.rough.distance import distance

    state = attempt.outcome.fields["state"].tensor.scaled(attempt.posed.unit)
    regions, tolerance = setup.regions, max(setup.tolerance, min(attempt.error, 0.1) / 100)
    cells = regions.free if regions.observation is None else regions.observation
    on_grid = attempt.posed.space.lift(state, job)
    return distance(parts, on_grid, regions.intervals, cells, tolerance, job)


def _misfit_without_regions(setup: Setup, attempt: Attempt, job: Job) -> float:
    posed, state = attempt.posed, attempt.outcome.fields["state"]
    difference = exact_sum([posed.target.tensor, state.tensor.scaled(-1)], job)
    misfit = job.comm.broadcast(norm(difference.core))
    if not 0 < misfit < 0.03:
        return misfit
    # The state's error would swamp so small a difference, but it has a formula of its own.
    rest = untracked(setup.case.problem, setup.operator)
    direct = Response(rest, rest, -1.0).to(posed, setup.tolerance, job)
    return direct.norm if direct.bound < state.bound else misfit


def _on_grid(setup: Setup, attempt: Attempt, job: Job) -> dict[str, Tucker]:
    reduced = {name: field.tensor for name, field in attempt.outcome.fields.items()}
    if confined := attempt.outcome.confined:
        reduced["control"] = confined
    job.journal.pause()
    lift = attempt.posed.space.lift_later
    fields = {name: lift(tensor.scaled(attempt.posed.unit)) for name, tensor in reduced.items()}
    fields |= {
        name: attempt.stored[name].tensor for name in ENTRY_SECTIONS if name in attempt.stored
    }
    for name in fields.keys() - {"control"} if confined else fields:
        fields[name] = without_holes(fields[name], setup.regions, job.max_rank)
    if confined:
        core, factors = fields["control"].core, fields["control"].factors
        clearings = [partial(_keep_to_one_interval, own) for own in setup.regions.intervals]
        cleared = (*map(changed, factors, clearings), *factors[len(clearings) :])
        fields["control"] = Tucker(core, cleared)
    if "control" in fields and "adjoint" not in fields:
        problem = setup.case.problem
        fields["adjoint"] = fields["control"].scaled(problem.gamma / problem.beta)
    return dict(sorted(fields.items(), key=lambda item: item[0] in ENTRY_SECTIONS))


def _keep_to_one_interval(intervals: Sequence[range], columns: Array) -> Array:
    """Clear the rounding errors that each column has outside the interval on which it lives."""
    starts = [interval.start for interval in intervals]
    for column in columns:
        home = intervals[int(np.argmax(np.add.reduceat(column**2, starts)))]
        column[: home.start] = column[home.stop :] = 0.0
    return columns
