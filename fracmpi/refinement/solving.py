"""Solving an input on each grid of its study: in memory, or in a directory that survives a kill."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from fracmpi.checkpoints.checkpoint import resuming
from fracmpi.errors import InputError, Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import ActivityOnly, Job, Observer
from fracmpi.parallel.journal import Journal, State
from fracmpi.provenance import digest_data, require_current
from fracmpi.refinement.transfer import DataOfInput
from fracmpi.results.reading import load_result
from fracmpi.results.result import Result
from fracmpi.runs import solve_and_write, solve_case
from fracmpi.settings.case import Case
from fracmpi.settings.units import format_shape
from fracmpi.storage.atomic import check_writable, make_directory

_PATIENCE, _TIMES_OWN = 30.0, 5  # for a continuous solve: in seconds, and in solves on the grid

Solve = Callable[[Case], Result]
"""Solves the input on another grid or on none, or raises `Refused`. Collective."""


class Refused(InputError):
    """The input cannot be solved on the grid of `other`, for some `cause`."""

    def __init__(self, other: Case, cause: str) -> None:
        super().__init__(f"on {grid_in_words(other)}: {cause}")
        self.cause = cause


@dataclass(frozen=True)
class Keeping:
    """Results and checkpoints go to `directory`. `force` replaces those of another input."""

    directory: Path
    force: bool
    deadline: float


@dataclass(frozen=True)
class _Impatient(Journal):
    """A `journal` whose pauses give up the solve after a `deadline` on the monotonic clock."""

    journal: Journal
    deadline: float
    comm: Communicator

    def recall(self, name: str) -> State | None:
        return self.journal.recall(name)

    def holds(self, prefix: str) -> bool:
        return self.journal.holds(prefix)

    def record(self, name: str, state: Callable[[], State]) -> None:
        self.journal.record(name, state)

    def drop(self, prefix: str) -> None:
        self.journal.drop(prefix)

    def wants_stop(self) -> bool:
        return self.journal.wants_stop()

    def pause(self) -> None:
        self.journal.pause()
        if self.comm.any(time.monotonic() > self.deadline):
            raise InputError("it takes too long")


@dataclass
class Solver:
    """Solves the input `case` on the grid of another, and tells the `observer`. Collective.

    Without that grid, a solve may take hours. It is refused once it has far outlasted the input's.
    """

    case: Case
    comm: Communicator
    observer: Observer
    keeping: Keeping | None = None
    _own_seconds: float = 0.0

    def __call__(self, other: Case) -> Result:
        if _unknowns(other) > _unknowns(self.case):
            self.observer.note(
                f"too few coarser grids fit this problem, so also solving on {grid_in_words(other)}"
            )
        if self.keeping:
            result = self._kept(other, self.keeping)
        else:
            result = self._solved(other, solve_case, Job(self.comm))
        if other == self.case:
            self._own_seconds = result.solve_seconds
            for warning in result.warnings:
                self.observer.warning(warning)
        return result

    def _kept(self, other: Case, keeping: Keeping) -> Result:
        comm, path = self.comm, keeping.directory / _file_name(other)
        if result := comm.on_root(partial(_finished, path, other, self._digests, keeping.force)):
            self.observer.note(f"{grid_in_words(other)}: already in {path}")
            return result
        limit = max(keeping.deadline - time.monotonic(), 0.0)
        write = partial(solve_and_write, path=path, force=keeping.force, data_digests=self._digests)
        try:
            with resuming(f"{path}.ckpt", other, comm, keeping.force, limit) as journal:
                self._solved(other, write, Job(comm, journal))
                journal.remove()
        except Stopped:
            raise Stopped("run the same command again to continue") from None
        return comm.on_root(lambda: load_result(path))

    def _solved(self, other: Case, solve: Callable[..., Result], job: Job) -> Result:
        job.observer = ActivityOnly(self.observer, grid := grid_in_words(other))
        if other.is_continuous and not self.case.is_continuous:
            deadline = time.monotonic() + max(_PATIENCE, _TIMES_OWN * self._own_seconds)
            job.journal = _Impatient(job.journal, deadline, self.comm)
        try:
            result = solve(other, job, data=DataOfInput(self.case))
        except InputError as error:
            raise error if other == self.case else Refused(other, str(error)) from None
        self.observer.note(f"{grid}: {result.status} in {result.solve_seconds:.3g} s")
        return result

    @cached_property
    def _digests(self) -> tuple[str, ...]:
        by_path = digest_data([self.case], self.comm)
        return tuple(by_path[path] for path in self.case.data_paths.values())


def _finished(path: Path, case: Case, digests: tuple[str, ...], force: bool) -> Result | None:
    """The result of an earlier run, or None if it must be solved."""
    make_directory(path.parent)
    check_writable(path, force=True)
    if not path.exists():
        return None
    try:
        require_current(path, case, digests)
        return load_result(path)
    except InputError as error:
        if force:
            return None
        raise InputError(f"{error}; pass --force to solve it again") from None


def _unknowns(case: Case) -> int:
    return math.prod(case.grid.n) * (case.time.steps if case.time else 1)


def _file_name(case: Case) -> str:
    steps = f"_{case.time.steps}_steps" if case.time else ""
    grid = "x".join(map(str, case.grid.n)) or f"continuous_{case.solver.tolerance:g}"
    return f"{grid}{steps}.h5"


def grid_in_words(case: Case) -> str:
    steps = f" and {case.time.steps} steps" if case.time else ""
    if case.is_continuous:
        return f"a mesh for {case.solver.tolerance:g}{steps}"
    return f"{format_shape(case.grid.n)} points{steps}"
