"""Solving an input without a grid: on finer meshes, until their error fits into the tolerance too.

A mesh is just a grid to the layers below. It is first split until it resolves the data, which needs
no solve. After a solve, the fields' polynomials show the error of each panel (`discretisation`).
For a separable problem that is the whole error, and one solve usually does. Any other is also
compared with the solve before (`comparison`).

Data are of three kinds. Smooth ones are resolved. Rough ones, such as a ball, are "projected" on
the polynomials where that can be done. Any others are "aliased": the mesh has only samples of them,
whose error does not show in any polynomial, and they need the comparison too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from fracmpi.assembly.capacity import TooLarge
from fracmpi.assembly.discrete_problem import DiscreteProblem, MakeData
from fracmpi.assembly.obstacles import explain
from fracmpi.assembly.solution import Solution
from fracmpi.axes.mesh import Powers
from fracmpi.continuum.coefficients import require_continuous_conductivity
from fracmpi.continuum.discretisation import Discretisation
from fracmpi.continuum.level import Level
from fracmpi.continuum.solved import Solved, solve_share
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.units import format_shape
from fracmpi.solving.attempts import first_accuracy
from fracmpi.targets.datum import Sorted
from fracmpi.tensors.truncation import Accuracy

_TAIL_OVERSTATES = 4.0  # the error in the data, so it may exceed their accuracy by this factor
_FIRST_FOR_ROUGH_DATA = 1e-2  # an aim
_ALIASED_FROM = 0.15  # of the tolerance, in data that splitting cannot resolve
# Without a solve, a mesh may grow to this share of the most points, and beyond that by this factor.
_FOR_DATA_ALONE, _LOCAL_GROWTH = 1 / 8, 1.5


def solve_continuous(case: Case, data: MakeData, job: Job) -> tuple[DiscreteProblem, Solution]:
    """The best solution, and the problem on its mesh. Collective."""
    saved, best = job.journal.recall("mesh"), None
    level = Level.from_state(saved) if saved else _begun(Level.first(case, data, job.comm), job)
    while True:
        try:
            problem = DiscreteProblem.of(case, data, job, level.panels)
        except TooLarge:
            if not best:
                raise
            return best.problem, _explained(best, "memory", job)
        if level.aliased is None and (level := _for_the_data(problem, level, job)).aliased is None:
            continue
        solved = Solved.of(problem, level, job)
        if not best or job.comm.broadcast(solved.improves_on(best)):
            best = solved
        if not (finer := job.comm.on_root(solved.next_level)):
            return best.problem, _explained(best, solved.obstacle, job)
        shape = format_shape([own.size for own in finer.panels])
        job.observer.note(f"solving again on a finer mesh, of {shape} points")
        level = _begun(finer, job)


def _begun(level: Level, job: Job) -> Level:
    """Start a level's checkpoint afresh, since work on another mesh is of no use."""
    job.journal.drop("")
    job.journal.record("history", job.history.state)
    job.journal.record("mesh", level.state)
    return level


def _for_the_data(problem: DiscreteProblem, level: Level, job: Job) -> Level:
    """A finer level if the data need one, or else this one with its `aliased` known. Collective."""
    accuracy = first_accuracy(solve_share(problem.setup.case) * level.aim, problem.setup.method)
    with job.phase("target"):
        found = [each.datum.sorted(Accuracy(accuracy), job) for each in problem.given]
    examined = job.comm.on_root(partial(_examined, problem, level, found, accuracy))
    if examined.aliased is None:
        return _begun(examined, job)
    is_first = level.number == 1 and any(own.rough for own in found)
    if is_first or (examined.aliased and not level.coarser):
        examined = replace(examined, aim=max(level.aim, _FIRST_FOR_ROUGH_DATA))
    job.journal.record("mesh", examined.state)
    return examined


def _examined(
    problem: DiscreteProblem, level: Level, found: Sequence[Sorted], accuracy: float
) -> Level:
    """A finer level if the mesh misses over `accuracy` of the data, or else this one examined."""
    require_continuous_conductivity(problem.setup.case, problem.setup.grid)
    was_aliased = level.coarser and level.coarser.aliased
    if was_aliased or any(each.datum.is_aliased for each in problem.given):
        return replace(level, aliased=True)
    mesh = Discretisation(problem.setup, level.meshes)
    pairs = [*zip(problem.given, found, strict=True)]
    size = sum(each.sensitivity * own.low_rank.norm for each, own in pairs)
    errors = mesh.of_data((each, own.low_rank.tensor) for each, own in pairs)
    errors = errors.scaled(1 / (size or 1.0)) + mesh.of_coefficients()
    if errors.size <= _TAIL_OVERSTATES * accuracy:
        return replace(level, aliased=False)
    finer = level.split(errors, accuracy, Powers())
    room = min(max(_FOR_DATA_ALONE, _LOCAL_GROWTH * level.fullness), 1)
    if finer.panels != level.panels and finer.fullness <= room and not level.coarser:
        return finer
    return replace(level, aliased=errors.size > _ALIASED_FROM * problem.setup.tolerance)


def _explained(best: Solved, obstacle: str | None, job: Job) -> Solution:
    """The solution with its whole error, and with the history of all the levels. Collective."""
    error, obstacle = job.comm.broadcast((best.error, obstacle))
    case, capped = best.problem.setup.case, best.attempt.data.capped
    status, message = explain(obstacle, error, case, capped, job.max_rank)
    found = replace(best.solution, status=status, message=message, error_estimate=error)
    return replace(found, history=tuple(job.history.steps))
