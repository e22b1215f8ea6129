"""The Python entry point."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.parallel.resources import sharing_cores
from fracmpi.results.result import Result
from fracmpi.runs import data_of, solve_case
from fracmpi.settings.loading import load_case
from fracmpi.targets.in_memory import checked_in_memory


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
    calibration: str | None = None,
    time_unit: str | None = None,
) -> Result:
    """Solve an optimal control problem or an equation. Nothing is written or printed.

    The call is collective over `comm`. Every process passes the same arguments and gets the
    whole result.

    Args:
        case: The path of a TOML input file, or a dictionary with the same sections and keys.
        comm: An mpi4py communicator, or None for this process alone.
        target: Replaces the input's `[[target]]` entries. It is a function of one coordinate
            array per axis, a NumPy array, a `Field` of an earlier result, or an xarray, TensorLy
            or pyttb object. In a problem with time, its last argument or dimension may be time.
        source: Replaces the `[[source]]` entries, in the same way.
        initial: Replaces the `[[initial]]` entries of a problem with time. It depends on space
            alone.
        resample: `"nearest"`, `"linear"` or `"cubic"`, to interpolate these three from other
            points than the grid's.
        extent: The coordinates `[first, last]` of their outermost points, for each axis.
        fill: The value to use where they have none: at missing values, and outside their extent.
        select: An index for each dimension of theirs that is to be left out, like `{"time": 3}`.
        calibration: `"apply"` or `"ignore"`, for a scale or the like that their attributes state
            and that is otherwise only reported in a warning.
        time_unit: The unit of the problem's time, such as `"days"`. Their times are converted to
            it from dates, durations or the unit that they state.

    Returns:
        A `Result`. If it is `converged`, each solved field obeys
        `|field - exact| <= tolerance * |exact|` in the grid's L2 norm, where `exact` solves the
        discrete problem. Without `grid.n` the norm is an integral, and `exact` solves the
        continuous problem. A tolerance that is out of reach does not raise: the best result is
        returned, and its `message` says what to do.

    Raises:
        InputError: On every process, if the input, a data file or an argument is wrong.

    Example:
        >>> import fracmpi
        >>> case = {"grid": {"n": [63, 63]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
        >>> result = fracmpi.solve(case, target=lambda x, y: 16 * x * (1 - x) * y * (1 - y))
        >>> result.converged
        True
        >>> print(f"{result.state.at(0.5, 0.5):.2f}")
        0.85
    """
    communicator = as_communicator(comm)
    loaded = communicator.on_root(lambda: load_case(case))
    given = {"target": target, "source": source, "initial": initial}
    with communicator.failing_together():
        in_memory = checked_in_memory(
            loaded,
            given,
            resample=resample,
            extent=extent,
            fill=fill,
            select=select,
            calibration=calibration,
            time_unit=time_unit,
        )
    loaded = msgspec.structs.replace(loaded, **dict.fromkeys(in_memory.objects, ()))
    with sharing_cores(communicator):
        return solve_case(loaded, Job(communicator), partial(data_of, in_memory=in_memory))
