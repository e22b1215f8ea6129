"""Whole runs: from a case to a result, in memory or in a file."""

import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fracmpi.checkpoints.checkpoint import checkpointing
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job, Observer
from fracmpi.parallel.resources import peak_memory
from fracmpi.results.result import Field, Result, Spread, Usage
from fracmpi.results.writing import write_result
from fracmpi.settings.case import Case
from fracmpi.solvers.budget import first_accuracy
from fracmpi.solvers.setup import Setup
from fracmpi.solvers.solution import find_solution
from fracmpi.storage.atomic import check_writable, same_file
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.datum import Datum
from fracmpi.tensors.truncation import Accuracy

# A shared target is compressed finer than one case asks, so that others seldom need it again.
_SHARED_MARGIN = 8


@dataclass
class TargetCache:
    """Lets cases with the same grid and target entries share one compression."""

    _targets: dict[Hashable, Datum] = field(default_factory=dict)

    def prepare(self, cases: Sequence[Case], job: Job) -> None:
        """Compress now, with all of `job`'s processes, each target that several cases share."""
        groups: dict[Hashable, list[Setup]] = {}
        for case in cases:
            groups.setdefault(target_key(case), []).append(Setup.of(case, job.comm))
        for key, setups in groups.items():
            if len(setups) > 1:
                finest = min(first_accuracy(setup.tolerance, setup.problem) for setup in setups)
                job.max_rank = setups[0].max_rank
                self._targets[key] = target_of(setups[0], job.comm)
                self._targets[key].compressed(Accuracy(finest / _SHARED_MARGIN), job)

    def get(self, setup: Setup, comm: Communicator) -> Datum:
        return self._targets.get(target_key(setup.case)) or target_of(setup, comm)


def target_key(case: Case) -> Hashable:
    """Equal for cases whose targets are the same tensor."""
    return case.grid, case.operator.boundary, case.target, case.solver.max_rank


def target_of(setup: Setup, comm: Communicator, in_memory: InMemory | None = None) -> Datum:
    """An object of the caller's, or else the input's entries. Collective."""
    target = datum_of("target", setup.case, setup.grid, comm, in_memory)
    if not target.summands:
        raise InputError("target is missing: add at least one [[target]] entry")
    return target


def solve_case(
    case: Case,
    job: Job,
    everywhere: bool,
    cache: TargetCache | None = None,
    in_memory: InMemory | None = None,
) -> Result:
    """Collective. Unless `everywhere`, only the result on process 0 has fields."""
    start, reduced_before = time.perf_counter(), job.comm.bytes_reduced
    with job.phase("setup"):
        setup = Setup.of(case, job.comm)
        target = cache.get(setup, job.comm) if cache else target_of(setup, job.comm, in_memory)
    job.max_rank = setup.max_rank
    solution = find_solution(setup, target, job, everywhere)

    own = time.perf_counter() - start, peak_memory(), job.comm.bytes_reduced - reduced_before
    seconds, memory, reduced, phases = zip(
        *job.comm.allgather((*own, job.phase_seconds)), strict=True
    )
    per_phase = {name: _spread([each[name] for each in phases]) for name in job.phase_seconds}
    points = tuple(axis.points for axis in setup.grid)
    misfit, control_norm = solution.misfit, solution.control_norm
    return Result(
        case=case,
        status=solution.status,
        message=solution.message,
        error_estimate=solution.error_estimate,
        iterations=len(solution.history),
        objective=(misfit * misfit + case.problem.gamma * control_norm * control_norm) / 2,
        misfit=misfit,
        control_norm=control_norm,
        solve_seconds=max(seconds),
        fields={name: Field(tensor, points) for name, tensor in solution.fields.items()},
        history=solution.history,
        usage=Usage(job.comm.size, per_phase, _spread(memory), _spread(reduced)),
    )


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
    """Solve with checkpoints beside `output`, and write it. Collective; may raise `Stopped`.

    Only the result on process 0 has fields.
    """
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
        result = solve_case(case, Job(comm, journal, observer), everywhere=False)

        def finish() -> None:
            write_result(result, output, options.force)
            journal.remove()

        comm.on_root(finish)
    return result


def _check_output(case: Case, output: Path, force: bool) -> None:
    check_writable(output, force)
    for key, path in case.data_paths.items():
        if same_file(output, Path(path)):
            raise InputError(f"{output} is the data of {key}: choose another output")
