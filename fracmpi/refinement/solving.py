"""Solving an input on each grid of its study: in memory, or in a directory that survives a kill."""

import math
import time
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from fracmpi.checkpoints.checkpoint import resuming
from fracmpi.errors import InputError, Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import ActivityOnly, Job, Observer
from fracmpi.provenance import digest_data, require_current
from fracmpi.refinement.transfer import DataOfInput
from fracmpi.results.reading import load_result
from fracmpi.results.result import Result
from fracmpi.runs import solve_and_write, solve_case
from fracmpi.settings.case import Case
from fracmpi.settings.units import format_shape
from fracmpi.storage.atomic import check_writable, make_directory


@dataclass(frozen=True)
class Keeping:
    """Results and checkpoints go to `directory`. `force` replaces those of another input."""

    directory: Path
    force: bool
    deadline: float


@dataclass(frozen=True)
class Solver:
    """Solves the input `case` on the grid of another, and tells the `observer`. Collective."""

    case: Case
    comm: Communicator
    observer: Observer
    keeping: Keeping | None = None

    def __call__(self, other: Case) -> Result:
        if _unknowns(other) > _unknowns(self.case):
            self.observer.note(
                f"too few coarser grids fit this problem, so also solving on {grid_in_words(other)}"
            )
        try:
            result = self._kept(other, self.keeping) if self.keeping else self._in_memory(other)
        except InputError as error:
            if other == self.case:
                raise
            raise InputError(f"on {grid_in_words(other)}: {error}") from None
        for warning in result.warnings if other == self.case else ():
            self.observer.warning(warning)
        return result

    def _in_memory(self, other: Case) -> Result:
        job = Job(self.comm, observer=self._observer_of(other))
        return self._reported(solve_case(other, job, DataOfInput(self.case)))

    def _kept(self, other: Case, keeping: Keeping) -> Result:
        comm, path = self.comm, keeping.directory / _file_name(other)
        if result := comm.on_root(partial(_finished, path, other, self._digests, keeping.force)):
            self.observer.note(f"{grid_in_words(other)}: already in {path}")
            return result
        self._solve_into(path, other, keeping)
        return comm.on_root(lambda: load_result(path))

    def _solve_into(self, path: Path, other: Case, keeping: Keeping) -> None:
        limit = max(keeping.deadline - time.monotonic(), 0.0)
        try:
            with resuming(f"{path}.ckpt", other, self.comm, keeping.force, limit) as journal:
                job, data = (
                    Job(self.comm, journal, self._observer_of(other)),
                    DataOfInput(self.case),
                )
                self._reported(
                    solve_and_write(other, job, path, keeping.force, data, self._digests)
                )
                journal.remove()
        except Stopped:
            raise Stopped("run the same command again to continue") from None

    def _observer_of(self, other: Case) -> Observer:
        return ActivityOnly(self.observer, grid_in_words(other))

    def _reported(self, result: Result) -> Result:
        outcome = f"{result.status} in {result.solve_seconds:.3g} s"
        self.observer.note(f"{grid_in_words(result.case)}: {outcome}")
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
    return f"{'x'.join(map(str, case.grid.n))}{steps}.h5"


def grid_in_words(case: Case) -> str:
    steps = f" and {case.time.steps} steps" if case.time else ""
    return f"{format_shape(case.grid.n)} points{steps}"
