"""The Python entry point."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.parallel.resources import sharing_cores
from fracmpi.results.result import Result
from fracmpi.runs import solve_case
from fracmpi.settings.loading import load_case
from fracmpi.targets.assemble import InMemory


def solve(
    case: str | Path | Mapping[str, Any], comm: Any = None, *, target: object = None
) -> Result:
    """Solve the problem in a TOML file, or in a dictionary of the same layout.

    `comm` is an mpi4py communicator, or None for this process alone. The call is collective, and
    every process gets the whole result. `target` replaces the input's `[[target]]` entries: a
    function of one coordinate array per axis, an array, a field of an earlier result, or a
    TensorLy or pyttb tensor, the same on every process.

    Bad input raises `InputError` on every process. A tolerance out of reach does not raise: the
    best result is returned with `converged` false, and `message` says why and what to do.
    """
    communicator = as_communicator(comm)
    loaded = communicator.on_root(lambda: load_case(case))
    if target is not None:
        loaded = msgspec.structs.replace(loaded, target=())
    with sharing_cores(communicator):
        return solve_case(
            loaded, Job(communicator), everywhere=True, in_memory=InMemory({"target": target})
        )
