"""How a command starts its processes, and how they all end. Quick to import."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from fracmpi.errors import FracmpiError, InputError, OutOfMemory
from fracmpi.parallel import signals
from fracmpi.parallel.environment import limit_accelerate
from fracmpi.parallel.interactive import without_stale_variables
from fracmpi.parallel.launcher import Launcher, find_launcher

if TYPE_CHECKING:
    from fracmpi.parallel.communicator import Communicator
    from fracmpi.parallel.mpi import World

PATIENCE_SECONDS = 10.0  # for the others to meet an error that all should have met together


def is_first_process() -> bool:
    """Whether this process is the one that prints. Works before MPI has started."""
    launcher = find_launcher()
    return launcher is None or launcher.process == 0


def catch_signals() -> None:
    """Make USR1, TERM and INT requests to stop, from now on. Call it before any slow import."""
    signals.catch_until_exit()


@contextmanager
def world() -> Iterator["Communicator"]:
    """All the processes of this command, each with its share of threads.

    A `FracmpiError` comes out on process 0 alone, and the others exit with its status. Any other
    exception ends the whole job. One process alone needs no MPI library.
    """
    launcher = find_launcher()
    limit_accelerate((launcher and launcher.size) or 1)

    from fracmpi.parallel.allocator import keep_freed_memory
    from fracmpi.parallel.communicator import Communicator
    from fracmpi.parallel.resources import sharing_cores

    keep_freed_memory()
    if launcher is None or launcher.size == 1:
        with sharing_cores(alone := Communicator(), owns_process=True):
            yield alone
    else:
        comm = _join(launcher)
        with _ending_together(comm), sharing_cores(comm, owns_process=True):
            yield comm
            # A launcher may end process 0, unheard, once another exits with a failure.
            comm.any(False)


def _join(launcher: Launcher) -> "World":
    from fracmpi.parallel.mpi import World

    try:
        with without_stale_variables():
            return World(launcher)
    except InputError as error:
        if launcher.process == 0:
            raise
        time.sleep(1)  # a launcher may kill process 0, unheard, as soon as another one exits
        sys.exit(error.exit_status)


@contextmanager
def _ending_together(comm: "World") -> Iterator[None]:
    try:
        yield
    except (SystemExit, click.exceptions.Exit):
        raise
    except (FracmpiError, click.ClickException) as error:
        status = error.exit_status if isinstance(error, FracmpiError) else error.exit_code
        if not comm.all_leave_within(PATIENCE_SECONDS):
            _abort(comm, f"error on process {comm.process}: {error}", status)
        if comm.process == 0:
            raise
        sys.exit(status)
    except MemoryError as error:
        _abort(comm, f"error on process {comm.process}: {OutOfMemory.of(error)}", 1)
    except KeyboardInterrupt:
        _abort(comm, "interrupted", 130)
    except BaseException:
        _abort(comm, f"process {comm.process} failed:\n{traceback.format_exc()}", 1)


def _abort(comm: "World", message: str, status: int) -> None:
    try:
        print(message, file=sys.stderr, flush=True)
        time.sleep(0.2)  # the launcher drops output that it has not yet passed on
    finally:
        comm.abort(status)
