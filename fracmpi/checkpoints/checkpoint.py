"""Checkpoints: when to save a solve's progress, when to stop it, and how to resume it.

Algorithms offer their finished work to a `Journal` under names, and call its `pause` wherever a
stop would be safe. A `Checkpoint` is the journal that writes this work to a file.
"""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from fracmpi.checkpoints.file import START_AFRESH, read_checkpoint, write_checkpoint
from fracmpi.checkpoints.fingerprint import Fingerprint
from fracmpi.errors import FracmpiError, InputError, Stopped
from fracmpi.parallel import signals
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.parallel.journal import Journal, State
from fracmpi.settings.case import Case
from fracmpi.storage.atomic import check_writable, remove_leftovers
from fracmpi.storage.claims import claiming, release, require_unclaimed

# A run that has nothing to save yet goes on this long, so that a series of short runs advances.
GRACE_SECONDS = 1.0


@contextmanager
def checkpointing(
    path: str | Path,
    case: Case,
    comm: Communicator,
    *,
    resume: bool = False,
    force: bool = False,
    time_limit: float | None = None,
    observer: Observer | None = None,
) -> Iterator["Checkpoint"]:
    """A journal kept in the file `path`, which is its output's name and a suffix. Collective.

    Within the block, USR1, TERM, INT and the passing of `time_limit` seconds make the next pause
    save the journal and raise `Stopped`. An existing file needs `resume` or `force`.
    If another running job has the same output, this raises `OutputInUse`.
    """
    with signals.catching(), ExitStack() as held:
        journal = Checkpoint(Path(path), case, comm, time_limit, observer or Observer())
        owner = comm.on_root(lambda: held.enter_context(claiming(journal.output)))
        if comm.on_root(lambda: _check_path(Path(path), resume, force)) and resume:
            journal.load()
        try:
            yield journal
        except Exception as error:
            if not isinstance(error, FracmpiError):  # the abort that follows will kill process 0
                release(journal.output, owner)
            raise


@contextmanager
def resuming(
    path: str | Path, case: Case, comm: Communicator, force: bool, time_limit: float
) -> Iterator["Checkpoint"]:
    """As `checkpointing`, but it always resumes. Only `force` discards a file that does not fit."""
    opened = partial(checkpointing, path, case, comm, time_limit=time_limit)
    with ExitStack() as stack:
        try:
            journal = stack.enter_context(opened(resume=True))
        except InputError:
            if not force:
                raise
            journal = stack.enter_context(opened(force=True))
        yield journal


class Checkpoint(Journal):
    """A journal that process 0 writes to a file every `checkpoint.every_seconds`."""

    def __init__(
        self,
        path: Path,
        case: Case,
        comm: Communicator,
        time_limit: float | None,
        observer: Observer,
    ) -> None:
        self.path, self.output = path, path.with_suffix("")
        self._comm = comm
        self._observer = observer
        self._fingerprint = Fingerprint(case, comm)
        self._interval = case.checkpoint.every_seconds
        self._saved_at = time.monotonic()
        self._deadline = self._saved_at + (math.inf if time_limit is None else time_limit)
        self._recalled: dict[str, State] = {}
        self._recorded: dict[str, Callable[[], State]] = {}
        self._on_disk = False
        self._advanced = False  # in this run
        self._unsaved = False
        self._awaiting_successor = False

    def recall(self, name: str) -> State | None:
        # A copy, as the original goes into later checkpoints whatever the caller does to this one.
        return copy.deepcopy(self._recalled.get(name))

    def holds(self, prefix: str) -> bool:
        return any(name.startswith(prefix) for name in self._recalled)

    def record(self, name: str, state: Callable[[], State]) -> None:
        self._recalled.pop(name, None)
        self._recorded[name] = state
        self._advanced = self._unsaved = True
        self._awaiting_successor = False

    def drop(self, prefix: str) -> None:
        for entries in (self._recalled, self._recorded):
            for name in [name for name in entries if name.startswith(prefix)]:
                del entries[name]
                self._awaiting_successor = True

    def wants_stop(self) -> bool:
        grace = 0 if self._advanced else GRACE_SECONDS
        return time.monotonic() >= self._stop_request().time + grace

    def pause(self) -> None:
        if self._awaiting_successor:
            return  # a checkpoint now would hold neither the dropped work nor what replaces it
        wants_stop = self.wants_stop()
        wants_save = time.monotonic() >= self._saved_at + self._interval
        stop, save = self._comm.sum(np.array([wants_stop, wants_save], dtype=float))
        if ((stop or save) and self._unsaved) or (stop and not self._on_disk):
            self._save()
        if stop:
            causes = self._comm.allgather(wants_stop and self._stop_request().cause)
            cause = next(filter(None, causes))
            raise Stopped(
                f"{cause} ended the run. The work so far is in {self.path}; "
                f"add --resume to continue it."
            )

    def load(self) -> None:
        """Take up the file's journal, or raise `InputError` if it cannot be trusted. Collective."""
        problem, states = self._comm.on_root(lambda: read_checkpoint(self.path))
        if difference := self._fingerprint.difference(problem):
            raise InputError(
                f"the checkpoint {self.path} belongs to another problem: {difference}. "
                + START_AFRESH
            )
        self._recalled, self._on_disk = states, True
        self._observer.note(f"resuming from {self.path}")

    def remove(self) -> None:
        """Delete the file, once the result is safely written. Only process 0 need call this."""
        if self._comm.process == 0:
            remove_leftovers(self.path)
            with suppress(OSError):  # a finished run must not fail over this
                self.path.unlink()

    def _stop_request(self) -> signals.StopRequest:
        limit = signals.StopRequest("the time limit", self._deadline)
        return min(signals.stop_request() or limit, limit, key=lambda request: request.time)

    def _save(self) -> None:
        problem = self._fingerprint.values
        states = self._recalled | {name: state() for name, state in self._recorded.items()}
        self._comm.on_root(lambda: require_unclaimed(self.output))  # it may have been taken over
        self._comm.on_root(lambda: write_checkpoint(self.path, problem, states))
        self._saved_at = time.monotonic()
        self._on_disk, self._unsaved = True, False


def _check_path(path: Path, resume: bool, force: bool) -> bool:
    """Make sure that this run may write `path`, and say whether it exists."""
    check_writable(path, force=True)
    if path.exists() and not (resume or force):
        raise InputError(
            f"the checkpoint {path} holds an unfinished run; "
            f"pass --resume to continue it, or --force to start afresh"
        )
    return path.exists()
