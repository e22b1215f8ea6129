"""The public `verify`: its arguments, and their checks."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.parallel.resources import sharing_cores
from fracmpi.results.reading import load_result
from fracmpi.results.result import Result
from fracmpi.targets.in_memory import checked_in_memory
from fracmpi.verification.routes import measure
from fracmpi.verification.verdict import Verification


def verify(
    result: Result | str | Path,
    comm: Any = None,
    *,
    target: object = None,
    source: object = None,
    initial: object = None,
    resample: str | None = None,
    extent: Sequence[Any] | None = None,
    fill: float | None = None,
    select: Mapping[Any, int] | None = None,
    calibration: str | None = None,
    time_unit: str | None = None,
) -> Verification:
    """Measure a result's error by a method that shares no approximation with the solver.

    For each field, the error is `|stored - exact| / |exact|` in the L2 norm, where `exact`
    solves the discrete problem, or without a grid the continuous one. Except on a small grid, it
    is an estimate. Data files are read again. Data that `solve` took from memory should be passed
    again, or else the result's compressed copy stands in for them.

    The call is collective over `comm`. Every process passes the same arguments, holds the whole
    result and gets the same answer.

    Args:
        result: A `Result`, or the path of a result file.
        comm: An mpi4py communicator, or None for this process alone.
        target: The `target` that was passed to `solve`, if any.
        source: The `source` that was passed to `solve`, if any.
        initial: The `initial` that was passed to `solve`, if any.
        resample: As it was passed to `solve`.
        extent: As it was passed to `solve`.
        fill: As it was passed to `solve`.
        select: As it was passed to `solve`.
        calibration: As it was passed to `solve`.
        time_unit: As it was passed to `solve`.

    Returns:
        A `Verification`. An error above the tolerance does not raise: it makes `passed` false.

    Raises:
        InputError: On every process, if an argument is wrong or a file cannot be read.

    Example:
        >>> import numpy as np
        >>> import fracmpi
        >>> values = np.random.default_rng(0).random((30, 20))
        >>> case = {"grid": {"n": [30, 20]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
        >>> result = fracmpi.solve(case, target=values)
        >>> fracmpi.verify(result, target=values).confirmed
        True
        >>> fracmpi.verify(result, target=values + 0.01).passed
        False
    """
    job = Job(as_communicator(comm))
    with job.comm.failing_together():
        loaded = _as_result(result)
        given = {"target": target, "source": source, "initial": initial}
        in_memory = checked_in_memory(
            loaded.case,
            given,
            resample=resample,
            extent=extent,
            fill=fill,
            select=select,
            calibration=calibration,
            time_unit=time_unit,
        )
    with sharing_cores(job.comm):
        return measure(loaded, in_memory, job)


def _as_result(given: Result | str | Path) -> Result:
    if isinstance(given, Result):
        return given
    if isinstance(given, str | PathLike):
        return load_result(given)
    raise InputError(
        f"result must be a Result or the path of a result file, not {type(given).__name__}"
    )
