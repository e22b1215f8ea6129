"""Solve an input, and print the seconds in all, the seconds in pauses, and the saves."""

import sys
import time
from pathlib import Path

from fracmpi.checkpoints.checkpoint import Checkpoint
from fracmpi.cli.session import world
from fracmpi.parallel.job import Observer
from fracmpi.runs import RunOptions, solve_to_file
from fracmpi.settings.loading import load_case


def watch(name: str) -> list[float]:
    """The duration of each call of a method, from now on."""
    method, durations = getattr(Checkpoint, name), []

    def watched(journal: Checkpoint) -> None:
        start = time.perf_counter()
        method(journal)
        durations.append(time.perf_counter() - start)

    setattr(Checkpoint, name, watched)
    return durations


if __name__ == "__main__":
    source, pauses, saves = Path(sys.argv[1]), watch("pause"), watch("_save")
    with world() as comm:
        output, options = source.with_name("watched.h5"), RunOptions(force=True)
        result = solve_to_file(load_case(source), output, comm, options, Observer())
        paused = max(comm.allgather(sum(pauses)))
        if comm.process == 0:
            print(result.solve_seconds, paused, len(saves))
