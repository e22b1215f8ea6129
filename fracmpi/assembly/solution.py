"""From what the numerical layers have found to the fields and figures that an input asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.adaptive.ranks import cut_to
from fracmpi.arrays import Array
from fracmpi.assembly.obstacles import explain
from fracmpi.assembly.setup import Setup
from fracmpi.axes.coordinates import as_values
from fracmpi.axes.grid import cell_volume, panels_of
from fracmpi.axes.regions import Intervals
from fracmpi.parallel.job import Iteration, Job
from fracmpi.settings.case import DATA_SECTIONS
from fracmpi.solving.attempts import Attempt, best_attempt
from fracmpi.solving.sized_data import SizedDatum
from fracmpi.tensors.deferred import changed, computed_tensor
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker

_SWAMPED = 10.0  # times the state's error, a misfit that this error may spoil


@dataclass(frozen=True, eq=False)
class Solution:
    """`misfit` is `|sqrt(weight) (state - target)|` and `control_norm` is `|control|`.

    For an equation they are NaN.
    """

    status: str
    message: str
    error_estimate: float
    misfit: float
    control_norm: float
    objective: float
    fields: dict[str, Tucker | Projected]
    history: tuple[Iteration, ...]
    initial: Tucker | None


def find_solution(setup: Setup, given: Sequence[SizedDatum], job: Job) -> Solution:
    """Solve on the setup's grid, to the input's tolerance. Collective."""
    rounding = setup.equation.operator.rounding
    return solution_of(
        setup, best_attempt(setup.method, given, setup.tolerance, rounding, job), job
    )


def solution_of(setup: Setup, attempt: Attempt, job: Job) -> Solution:
    """Collective. The fields' factors hold values, and on a uniform grid may be `Deferred`."""
    case = setup.case
    answer, unit, volume = attempt.answer, attempt.data.size or 1.0, cell_volume(setup.modes)
    with job.phase("solve"):
        misfit = math.sqrt(setup.objective.weight * volume) * _misfit(setup, attempt, job)
    with job.phase("transforms"):
        on_grid = _on_grid(setup, attempt, job)
    initial, error = on_grid.pop("initial", None), attempt.error * setup.objective.norm_ratio
    status, message = explain(attempt.obstacle, error, case, attempt.data.capped, job.max_rank)
    size = unit * math.sqrt(volume) * answer.control_norm
    objective = (misfit * misfit + case.problem.gamma * size * size) / 2
    objective += case.problem.sparsity * volume * unit * answer.magnitude
    fields: dict[str, Tucker | Projected] = {**on_grid}
    if answer.bounded:
        fields["control"] = answer.bounded
    history = tuple(job.history.steps)
    return Solution(status, message, error, misfit, size, objective, fields, history, initial)


def _misfit(setup: Setup, attempt: Attempt, job: Job) -> float:
    """What compression left out of a rough target moves no field, but is part of the misfit."""
    answer, unit, regions = attempt.answer, attempt.data.size or 1.0, setup.regions
    parts = attempt.data.given[0].datum.rough_parts
    if not parts or setup.case.time or setup.case.problem.kind != "control":
        return unit * answer.misfit
    from fracmpi.targets.rough.distance import distance

    solved = answer.outcome.fields["state"]
    state = answer.outcome.space.prolong(solved.tensor.scaled(unit), job)
    cells = regions.without_holes().observation if regions.weights is None else regions.weights**0.5
    tolerance = max(setup.tolerance, min(attempt.error, 0.1) / 100)
    elements = setup.grid if setup.case.operator.discretization == "fem" else ()

    def distance_from(tensor: Tucker) -> float:
        return distance(parts, tensor, regions.intervals, cells, elements, tolerance, job)

    found = distance_from(state)
    if job.comm.broadcast(found > _SWAMPED * unit * solved.bound):
        return found
    # The state's own error may be most of that. The solver's misfit does not have it.
    return min(found, unit * answer.misfit + distance_from(attempt.data.tensors[0].tensor))


def _on_grid(setup: Setup, attempt: Attempt, job: Job) -> dict[str, Tucker]:
    """The solved fields and then the data, all exactly zero in the holes."""
    answer, problem, regions = attempt.answer, setup.case.problem, setup.regions
    job.journal.pause()
    space, unit = answer.outcome.space, attempt.data.size or 1.0

    def outside_holes(x: Tucker, intervals: Intervals) -> Tucker:
        return cut_to(x, intervals, regions.free, job.max_rank)

    fields = {name: x.tensor.scaled(unit) for name, x in answer.outcome.fields.items()}
    for name in fields.keys() - {"control"} if answer.is_confined else fields:
        fields[name] = outside_holes(fields[name], space.cut_at(regions.intervals))
    fields = {name: space.prolong_later(x) for name, x in fields.items()}
    if panels_of(setup.grid):  # so few points are not worth deferring
        fields = {name: computed_tensor(x, job.comm) for name, x in fields.items()}
    stored = (pair for pair in attempt.stored.items() if pair[0] in DATA_SECTIONS)
    data = {name: outside_holes(x.tensor, regions.intervals) for name, x in stored}
    if answer.is_confined:
        core, factors = fields["control"].core, fields["control"].factors
        clearings = [partial(_keep_to_one_interval, own) for own in regions.intervals]
        cleared = (*map(changed, factors, clearings), *factors[len(clearings) :])
        fields["control"] = Tucker(core, cleared)
    fields, data = (
        {name: as_values(x, setup.grid) for name, x in own.items()} for own in (fields, data)
    )
    if "adjoint" in fields:
        fields["adjoint"] = fields["adjoint"].scaled(setup.objective.weight / problem.beta)
    elif "control" in fields:
        fields["adjoint"] = fields["control"].scaled(problem.gamma / problem.beta)
    return fields | data


def _keep_to_one_interval(intervals: Sequence[range], columns: Array) -> Array:
    """Clear the rounding errors that each column has outside the interval on which it lives."""
    starts = [interval.start for interval in intervals]
    for column in columns:
        home = intervals[int(np.argmax(np.add.reduceat(column**2, starts)))]
        column[: home.start] = column[home.stop :] = 0.0
    return columns
