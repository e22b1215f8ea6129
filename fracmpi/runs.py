"""One whole solve, from a validated input to a result in memory or in a file.

The steps are: build the operator, a solver and the data (`DiscreteProblem`), solve
(`find_solution`), and bring the fields back to the grid. Without a grid, `solve_continuous` takes
them on its own meshes.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fracmpi.assembly.discrete_problem import DiscreteProblem, MakeData
from fracmpi.assembly.solution import find_solution
from fracmpi.axes.grid import Grid, panels_of
from fracmpi.checkpoints.checkpoint import checkpointing
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import History, Job, Observer
from fracmpi.parallel.resources import peak_memory
from fracmpi.results.result import Field, Result, Spread, Usage
from fracmpi.results.writing import write_result
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.storage.atomic import check_writable, same_file
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.datum import Datum
from fracmpi.tensors.deferred import computed
from fracmpi.tensors.some_entries import mapped
from fracmpi.tensors.tucker import Tucker


def data_of(
    case: Case, grid: Grid, comm: Communicator, in_memory: InMemory | None = None
) -> list[Datum]:
    """The target, the source and the initial value. Some may have no summands. Collective."""
    require_data(case, in_memory)
    return [datum_of(name, case, grid, comm, in_memory) for name in DATA_SECTIONS]


def require_data(case: Case, in_memory: InMemory | None = None) -> None:
    given = {name for name in DATA_SECTIONS if getattr(case, name)}
    given.update(in_memory.objects if in_memory else ())
    if case.problem.kind == "control" and "target" not in given:
        raise InputError(
            "target is missing: add at least one [[target]] entry. For a target of zero, add:\n"
            f'[[target]]\nkind = "product"\nfactors = {[0] * case.dimension}'
        )
    if not given and not any(face.value for face in case.face):
        kinds = "[[target]], [[source]] or [[initial]]" if case.time else "[[target]] or [[source]]"
        raise InputError(f"target is missing: add a {kinds} entry, or a [[face]] with a value")


def solve_case(case: Case, job: Job, data: MakeData = data_of) -> Result:
    """A result with its fields on every process. Collective."""
    result, costs = _solve(case, job, data)
    fields, known = {}, {}

    def finished(part: Tucker) -> Tucker:
        for factor in part.factors:
            if id(factor) not in known:
                known[id(factor)] = computed(factor, job.comm)
        return Tucker(part.core, tuple(known[id(factor)] for factor in part.factors))

    with job.phase("transforms"):
        for name, field in result.fields.items():
            job.journal.pause()
            fields[name] = replace(field, tensor=mapped(field.tensor, finished))
    return costs.added_to(replace(result, fields=fields))


def solve_and_write(
    case: Case,
    job: Job,
    path: Path,
    force: bool,
    data: MakeData = data_of,
    data_digests: tuple[str, ...] = (),
) -> Result:
    """Collective. The factors go straight to the file, so the fields returned hold only cores."""
    result, costs = _solve(case, job, data)
    result = replace(result, data_digests=data_digests)
    return write_result(result, path, force, job, costs.added_to)


def _solve(case: Case, job: Job, data: MakeData) -> tuple[Result, "_Costs"]:
    """A result whose factors may be `Deferred`, and whose costs are therefore still open."""
    start, reduced_before = time.perf_counter(), job.comm.bytes_reduced
    job.history = History.resumed(job.observer, job.journal.recall("history"))
    if case.is_continuous:
        from fracmpi.continuum.loop import solve_continuous

        problem, solution = solve_continuous(case, data, job)
    else:
        problem = DiscreteProblem.of(case, data, job)
        solution = find_solution(problem.setup, problem.given, job)
    points = tuple(axis.points for axis in problem.setup.modes)
    result = Result(
        case=case,
        status=solution.status,
        message=solution.message,
        error_estimate=solution.error_estimate,
        iterations=len(solution.history),
        objective=solution.objective,
        misfit=solution.misfit,
        control_norm=solution.control_norm,
        solve_seconds=0.0,
        fields={name: Field(tensor, points) for name, tensor in solution.fields.items()},
        history=solution.history,
        usage=Usage(job.comm.size, {}, _spread([0]), _spread([0])),
        warnings=problem.warnings,
        panels=panels_of(problem.setup.grid),
        initial=Field(solution.initial, points[:-1]) if solution.initial else None,
    )
    seconds = time.perf_counter() - start - job.phase_seconds["transforms"]
    return result, _Costs(job, seconds, reduced_before)


@dataclass(frozen=True)
class _Costs:
    """A solve's time is that of its transforms and `other_seconds`, but not that of writing."""

    job: Job
    other_seconds: float
    reduced_before: int

    def added_to(self, result: Result) -> Result:
        """The result with the time, memory and traffic of all processes. Collective."""
        job = self.job
        own_seconds = self.other_seconds + job.phase_seconds["transforms"]
        own = own_seconds, peak_memory(), job.comm.bytes_reduced - self.reduced_before
        seconds, memory, reduced, phases = zip(
            *job.comm.allgather((*own, job.phase_seconds)), strict=True
        )
        per_phase = {name: _spread([each[name] for each in phases]) for name in job.phase_seconds}
        usage = Usage(job.comm.size, per_phase, _spread(memory), _spread(reduced))
        return replace(result, solve_seconds=max(seconds), usage=usage)


def _spread(values: Sequence[float]) -> Spread:
    return Spread(min(values), sum(values) / len(values), max(values))


@dataclass(frozen=True)
class RunOptions:
    resume: bool = False
    force: bool = False
    time_limit: float | None = None


def solve_to_file(
    case: Case,
    output: Path,
    comm: Communicator,
    options: RunOptions,
    observer: Observer,
) -> Result:
    """Solve with checkpoints beside `output`, and write it. Collective; may raise `Stopped`."""
    comm.on_root(lambda: _check_output(case, output, options.force))
    with checkpointing(
        f"{output}.ckpt",
        case,
        comm,
        resume=options.resume,
        force=options.force,
        time_limit=options.time_limit,
        observer=observer,
    ) as journal:
        result = solve_and_write(case, Job(comm, journal, observer), output, options.force)
        comm.on_root(journal.remove)
    return result


def _check_output(case: Case, output: Path, force: bool) -> None:
    check_writable(output, force)
    for key, path in case.data_paths.items():
        if same_file(output, Path(path)):
            raise InputError(f"{output} is the data of {key}: choose another output")
