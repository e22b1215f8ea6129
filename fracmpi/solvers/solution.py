"""From the solution of the reduced problem to fields on the grid, and their objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fracmpi.axes.grid import cell_volume
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Iteration, Job
from fracmpi.settings.case import ENTRY_SECTIONS
from fracmpi.solvers.budget import Attempt, solve_within
from fracmpi.solvers.data import Given
from fracmpi.solvers.masks import Mask, confined
from fracmpi.solvers.obstacles import explain
from fracmpi.solvers.problem import History
from fracmpi.solvers.setup import Setup
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_CONFINEMENT_SHARE = 0.05  # of the tolerance


@dataclass(frozen=True, eq=False)
class Solution:
    """`misfit` is `|O (state - target)|` and `control_norm` is `|control|`; NaN for an equation."""

    status: str
    message: str
    error_estimate: float
    misfit: float
    control_norm: float
    fields: dict[str, Tucker]
    history: tuple[Iteration, ...]


def find_solution(setup: Setup, given: Sequence[Given], job: Job, everywhere: bool) -> Solution:
    """Collective. Unless `everywhere`, only process 0 receives the fields."""
    history = History(job)
    history.resume()
    reserved = 0.0 if setup.regions.control is None else _CONFINEMENT_SHARE * setup.tolerance
    attempt = solve_within(
        setup.tolerance - reserved, setup.problem, setup.reduction, given, history, job
    )
    with job.phase("solve"):
        misfit, control_norm = _norms(setup, attempt, job)
    with job.phase("transforms"):
        fields = _on_grid(setup, attempt, reserved, job, everywhere)
    error = (attempt.error + reserved) * setup.norm_ratio
    status, message = explain(
        attempt.obstacle, error, setup.case, attempt.data.capped, job.max_rank
    )
    return Solution(status, message, error, misfit, control_norm, fields, tuple(history.steps))


def _norms(setup: Setup, attempt: Attempt, job: Job) -> tuple[float, float]:
    if setup.case.problem.kind != "control":
        return math.nan, math.nan
    space, fields, problem = attempt.reduced.space, attempt.outcome.fields, setup.case.problem
    target = Truncated(attempt.reduced.target.tensor)
    difference = exact_sum([target.tensor, fields["state"].tensor.scaled(-1)], job)
    observation = Mask.of(setup.regions.observation, space, setup.norm_ratio)
    if observation.products:
        difference = observation.times_sum([difference], Accuracy(setup.tolerance), job).tensor
    misfit = job.comm.broadcast(norm(difference.core))

    if not setup.regions.restrict and 0 < misfit < 0.03 * target.norm:
        # The state's error would swamp so small a difference, but it has a formula of its own.
        rest = SpectralFunction.between(
            lambda rho: 1 / (1 + problem.beta**2 / problem.gamma * rho ** (-2 * problem.alpha)),
            setup.operator.lowest,
            setup.operator.highest,
        )
        direct = space.multiplier(rest).times(target, Accuracy(setup.tolerance), job)
        misfit = direct.norm if direct.bound < fields["state"].bound else misfit
    scale = attempt.data.size * math.sqrt(cell_volume(setup.grid))
    return scale * misfit, scale * fields["control"].norm


def _on_grid(
    setup: Setup, attempt: Attempt, reserved: float, job: Job, everywhere: bool
) -> dict[str, Tucker]:
    fields = {}
    for name, field in attempt.fields.items():
        job.journal.pause()
        lifted = attempt.reduced.space.lift_to(
            field.tensor.scaled(attempt.data.size), job, everywhere
        )
        if lifted is not None:
            fields[name] = lifted
    if not fields:
        return fields
    if setup.regions.control is not None:
        allowed = reserved * norm(fields["control"].core) / setup.norm_ratio
        exact = confined(fields["control"], setup.regions.control, setup.regions.intervals, allowed)
        if max(exact.ranks) <= job.max_rank:
            fields["control"] = exact
    if "control" in fields and "adjoint" not in fields:
        problem = setup.case.problem
        fields["adjoint"] = fields["control"].scaled(problem.gamma / problem.beta)
    data = attempt.data.by_name
    return fields | {name: data[name].tensor for name in ENTRY_SECTIONS if name in data}
