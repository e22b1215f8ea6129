"""Solving the cases of a sweep: a shared target with all processes, then the cases in groups."""

import math
import sys
import time
import traceback
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from fracmpi.checkpoints.checkpoint import Checkpoint, resuming
from fracmpi.errors import FracmpiError, OutputInUse, Stopped, StorageError
from fracmpi.parallel import signals
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import ActivityOnly, Job, Observer
from fracmpi.runs import solve_and_write
from fracmpi.settings.case import Case
from fracmpi.sweep.cases import Variant
from fracmpi.sweep.files import SweepFiles
from fracmpi.sweep.sharing import SharedData, family_key
from fracmpi.sweep.summary_csv import publish

_SECONDS_BETWEEN_TABLES = 10.0


def by_target(variants: Sequence[Variant]) -> list[list[Variant]]:
    """The cases, gathered by the compressed target that they can share."""
    families: dict[Hashable, list[Variant]] = {}
    for variant in variants:
        # Without a grid, each case's data lie on meshes of its own.
        key = variant.file_name if variant.case.is_continuous else family_key(variant.case)
        families.setdefault(key, []).append(variant)
    return list(families.values())


@dataclass
class Runner:
    """Solves cases with `comm`, split into at most `most_groups`. Its methods are collective.

    `deadline` is by `time.monotonic`. `troubles` gathers the exit statuses of the failures and
    stops that this process took part in.
    """

    files: SweepFiles
    comm: Communicator
    observer: Observer
    most_groups: int
    force: bool = False
    deadline: float = math.inf
    troubles: set[int] = field(default_factory=set)
    _groups: dict[int, Communicator] = field(default_factory=dict)
    _warnings: dict[str, str] = field(default_factory=dict)  # each with its first case
    _left_to_others: list[Variant] = field(default_factory=list)  # jobs, which hold their files
    _began: bool = False
    _published: float = field(default_factory=time.monotonic)

    def run(self, variants: Sequence[Variant], unfinished: set[str]) -> None:
        """Solve those of `variants` whose file names are in `unfinished`."""
        loners = []
        for family in by_target(variants):
            left = [variant for variant in family if variant.file_name in unfinished]
            if len(family) == 1:
                loners += left
            elif left and not self._must_stop(self.comm):
                self._solve_family(family, left)
        if loners:
            self._solve_in_groups(loners, SharedData({}))
        if not all(map(self.files.current, self._left_to_others)):
            self.troubles.add(OutputInUse.exit_status)
        for of_process in self.comm.allgather(dict(self._warnings)):
            for warning, label in of_process.items():
                self._warn(warning, label)

    def _warn(self, warning: str, label: str) -> None:
        """Cases share most warnings, so one process prints each once: other groups' at the end."""
        if warning not in self._warnings:
            self._warnings[warning] = label
            _say(self.comm, f"warning: {label}: {warning}")

    def _solve_family(self, family: list[Variant], left: list[Variant]) -> None:
        # The finished cases count too, so that a rerun asks for the accuracy of its checkpoint.
        cases = [variant.case for variant in family]
        path = self.files.path(family[0], ".target.ckpt")
        with self._surviving(left, self.comm), self._journal(path, cases[0], self.comm) as journal:
            self.observer.note(activity := f"compressing the target of {len(family)} cases")
            self.observer.doing(activity)
            shared = SharedData.of(cases, Job(self.comm, journal, self.observer))
            self._solve_in_groups(left, shared)
            if self.comm.any(Stopped.exit_status in self.troubles):
                journal.pause()  # saves the target for the cases that are left
            else:
                journal.remove()

    def _solve_in_groups(self, variants: list[Variant], shared: SharedData) -> None:
        count = min(self.most_groups, self.comm.size, len(variants))
        index = self.comm.process * count // self.comm.size
        if count not in self._groups:
            self._groups[count] = self.comm.split(index)
        group = self._groups[count]
        for variant in variants[index::count]:
            if self._must_stop(group):
                break
            self._began = True
            with self._surviving([variant], group):
                self._solve(variant, group, shared)
            if group.process == 0 and time.monotonic() > self._published + _SECONDS_BETWEEN_TABLES:
                with suppress(StorageError):  # the final table reports it
                    publish(self.files.directory, self.files.rows)
                self._published = time.monotonic()
        self.observer.doing("waiting for any other cases, and writing the table")

    def _solve(self, variant: Variant, group: Communicator, shared: SharedData) -> None:
        files, case = self.files, variant.case
        if group.process == 0:
            files.forget_failure(variant)
        with self._journal(files.path(variant, ".ckpt"), case, group) as journal:
            if group.on_root(lambda: files.current(variant)):
                _say(group, f"{variant.label}: another job has solved it meanwhile")
                return
            job = Job(group, journal, ActivityOnly(self.observer, variant.label))
            path, digests = files.path(variant), files.digests_of(case)
            result = solve_and_write(case, job, path, self.force, shared.for_case, digests)
            for warning in result.warnings:
                self._warn(warning, variant.label)
            journal.remove()
        _say(group, f"{variant.label}: {result.status} in {result.solve_seconds:.3g} s")

    def _journal(
        self, path: Path, case: Case, comm: Communicator
    ) -> AbstractContextManager[Checkpoint]:
        return resuming(path, case, comm, self.force, max(self.deadline - time.monotonic(), 0.0))

    @contextmanager
    def _surviving(self, variants: Sequence[Variant], comm: Communicator) -> Iterator[None]:
        """Put a failure down to `variants`, and go on."""
        try:
            yield
        except Stopped:
            self.troubles.add(Stopped.exit_status)
        except OutputInUse as error:
            for variant in variants if comm.process == 0 else ():
                _say(comm, f"{variant.label}: skipped: {error}")
                self._left_to_others.append(variant)
        except FracmpiError as error:
            self._fail(variants, comm, str(error), error.exit_status)
        except Exception as error:
            if comm.size > 1:
                raise  # the other processes may be waiting for this one
            traceback.print_exc()
            self._fail(variants, comm, f"{type(error).__name__}: {error}", 1)

    def _fail(self, variants: Sequence[Variant], comm: Communicator, why: str, status: int) -> None:
        self.troubles.add(status)
        for variant in variants if comm.process == 0 else ():
            _say(comm, f"{variant.label}: failed: {why}")
            with suppress(FracmpiError):  # a full disk may be the very failure
                self.files.record_failure(variant, why)

    def _must_stop(self, comm: Communicator) -> bool:
        """Not before a first case has had its chance, so that short runs advance."""
        asked = signals.stop_request() is not None or time.monotonic() >= self.deadline
        if comm.any((asked and self._began) or Stopped.exit_status in self.troubles):
            self.troubles.add(Stopped.exit_status)
            return True
        return False


def _say(comm: Communicator, line: str) -> None:
    if comm.process == 0:
        sys.stderr.write(f"{line}\n")  # in one piece, as other groups write too
        sys.stderr.flush()
