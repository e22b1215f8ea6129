"""The Python entry point."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.parallel.resources import sharing_cores
from fracmpi.results.result import Result
from fracmpi.runs import data_of, solve_case
from fracmpi.settings.case import Placement
from fracmpi.settings.loading import load_case, load_placement
from fracmpi.targets.assemble import InMemory


def solve(
    case: str | Path | Mapping[str, Any],
    comm: Any = None,
    *,
    target: object = None,
    source: object = None,
    initial: object = None,
    resample: str | None = None,
    extent: Sequence[Any] | None = None,
    fill: float | None = None,
    select: Mapping[Any, int] | None = None,
) -> Result:
    """Solve the problem in a TOML file, or in a dictionary of the same layout.

    `comm` is an mpi4py communicator, or None for this process alone. The call is collective, and
    every process gets the whole result.

    `target`, `source` and `initial` replace the input's entries of those names. Each is a
    function of one coordinate array per axis, an array, a field of an earlier result, or an
    xarray, TensorLy or pyttb object, the same on every process. With `[time]`, a target or a
    source may have time as its last argument or dimension. `resample`, `extent`, `fill` and
    `select` bring these objects onto the grid, as the same keys of a `file` entry do.

    Bad input raises `InputError` on every process. A tolerance out of reach does not raise: the
    best result is returned with `converged` false, and `message` says why and what to do.
    """
    communicator = as_communicator(comm)
    loaded = communicator.on_root(lambda: load_case(case))
    given = {"target": target, "source": source, "initial": initial}
    objects = {name: value for name, value in given.items() if value is not None}
    if "initial" in objects and loaded.time is None:
        raise InputError("the argument initial applies only to an input with a [time] section")
    keys = {"resample": resample, "extent": extent, "fill": fill, "select": select}
    placement = load_placement(keys, len(loaded.grid.n), loaded.time is not None)
    if placement != Placement() and not objects:
        raise InputError(
            "resample, extent, fill and select apply to the arguments target, source and initial; "
            "for a file, put them in its entry"
        )
    loaded = msgspec.structs.replace(loaded, **dict.fromkeys(objects, ()))
    data = partial(data_of, in_memory=InMemory(objects, placement))
    with sharing_cores(communicator):
        return solve_case(loaded, Job(communicator), data)
