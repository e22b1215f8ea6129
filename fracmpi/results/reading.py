"""Reading a result file. Nothing here is collective or needs MPI."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import shape_of
from fracmpi.axes.panels import Panels
from fracmpi.errors import InputError
from fracmpi.parallel.job import Iteration
from fracmpi.results.layout import (
    OUTCOME,
    field_names,
    is_projected,
    open_result,
    optional_strings,
    scales_of,
)
from fracmpi.results.result import Field, Result, Spread, Usage
from fracmpi.settings.case import BOUNDS, Case
from fracmpi.settings.geometry import modes_of
from fracmpi.settings.loading import case_from_json
from fracmpi.storage.checksums import datasets_of, require_intact
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker

_Reader = Callable[[h5py.Dataset], Array]


def load_result(path: str | Path) -> Result:
    """Read a result file into memory, and test its checksums. Not collective, and needs no MPI.

    Args:
        path: A file that `fracmpi solve`, `fracmpi sweep` or `Result.save` wrote.

    Returns:
        A `Result`, like the one that `solve` returns.

    Raises:
        InputError: If the file is missing, damaged, of a later format, or not a result.

    Example:
        >>> import fracmpi
        >>> case = {"grid": {"n": [15, 15]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
        >>> result = fracmpi.solve(case, target=lambda x, y: x * y)
        >>> result.save("saved.h5", force=True)
        >>> fracmpi.load_result("saved.h5").objective == result.objective
        True
    """
    return _read_result(path, _loaded)


def map_result(path: str | Path) -> Result:
    """`load_result` with the factors left on disk, so that only the rows in use take memory."""
    return _read_result(path, _mapped)


def read_origin(path: str | Path) -> tuple[Case, tuple[str, ...]]:
    """A result's input and data digests, without its arrays."""
    with open_result(path) as file:
        return _read_case(file), optional_strings(file, "data_digests")


def _read_case(file: h5py.File) -> Case:
    try:
        return case_from_json(file["input"].asstr()[()])
    except InputError as error:
        raise InputError(f"{file.filename}: {error}") from None


def _read_result(path: str | Path, read_factor: _Reader) -> Result:
    with open_result(path) as file:
        for dataset in datasets_of(file):
            require_intact(dataset)
        case = _read_case(file)
        points = tuple(map(_loaded, scales_of(file)))
        panels = tuple(_read_panels(file, case, points))
        if tuple(map(len, points)) != shape_of(modes_of(case, panels)):
            raise ValueError("/grid does not match /input")
        read_once = cache(read_factor)  # hard links to one dataset compare equal
        return Result(
            case=case,
            panels=panels,
            fields={name: _read_field(file[name], points, read_once) for name in field_names(file)},
            initial=_read_field(file["initial"], points[:-1], read_once)
            if "initial" in file
            else None,
            history=_read_history(file["history"]),
            usage=_read_usage(file["usage"]),
            data_digests=optional_strings(file, "data_digests"),
            warnings=optional_strings(file, "warnings"),
            **{name: convert(file.attrs[name]) for name, convert in OUTCOME.items()},
        )


def _read_panels(file: h5py.File, case: Case, points: tuple[Array, ...]) -> Iterator[Panels]:
    """Each axis's panels, or none on a grid. The stored nodes and weights must be theirs."""
    for axis, (lower, upper) in enumerate(case.grid.domain * case.is_continuous):
        edges, weights = (_loaded(file[f"grid/{name}_{axis}"]) for name in ("edges", "weights"))
        if (edges[0], edges[-1]) != (lower, upper) or np.diff(edges).min() <= 0:
            raise ValueError(f"/grid/edges_{axis} does not rise from end to end of the domain")
        panels = Panels(edges, max(len(points[axis]) // (len(edges) - 1), 1))
        slack = 8 * ROUNDING * np.abs(edges).max()
        for stored, own in (points[axis], panels.points), (weights, panels.weights):
            if stored.shape != own.shape or np.abs(stored - own).max() > slack:
                raise ValueError(f"the nodes and weights do not match /grid/edges_{axis}")
        yield panels


def _read_field(group: h5py.Group, points: tuple[Array, ...], read_factor: _Reader) -> Field:
    if not is_projected(group):
        return Field(_read_tucker(group, points, read_factor), points)
    argument = _read_tucker(group["argument"], points, read_factor)
    lower, upper = (
        _read_tucker(group[name], points, read_factor) if name in group else None for name in BOUNDS
    )
    if not (threshold := float(group.attrs["threshold"])) >= 0:
        raise ValueError(f"the threshold of {group.name} is {threshold}")
    return Field(Projected(argument, lower, upper, threshold), points)


def _read_tucker(group: h5py.Group, points: tuple[Array, ...], read_factor: _Reader) -> Tucker:
    factors = [group[f"factor_{axis}"] for axis in range(len(points))]
    expected = [(len(x), rank) for x, rank in zip(points, group["core"].shape, strict=True)]
    if [factor.shape for factor in factors] != expected:
        raise ValueError(f"the factors of {group.name} do not match its core and the grid")
    return Tucker(_loaded(group["core"]), tuple(map(read_factor, factors)))


def _loaded(dataset: h5py.Dataset) -> Array:
    values = np.asarray(dataset[()], dtype=float)
    if not np.isfinite([values.min(), values.max()]).all():
        raise ValueError(f"{dataset.name} holds values that are not finite")
    return values


def _mapped(dataset: h5py.Dataset) -> Array:
    offset = dataset.id.get_offset()
    if offset is None or dataset.dtype != np.float64:  # h5repack may have compressed it
        return _loaded(dataset)
    try:
        return np.asarray(np.memmap(dataset.file.filename, float, "r", offset, dataset.shape))
    except OSError:  # some network file systems cannot map
        return _loaded(dataset)


def _read_history(group: h5py.Group) -> tuple[Iteration, ...]:
    names = ("iteration", "residual", "true_residual", "error_estimate", "ranks", "seconds")
    rows = zip(*(group[name][()].tolist() for name in names), strict=True)
    return tuple(
        Iteration(number, residual, true_residual, estimate, tuple(ranks), seconds)
        for number, residual, true_residual, estimate, ranks, seconds in rows
    )


def _read_usage(group: h5py.Group) -> Usage:
    phases = group["phase_seconds"].attrs
    return Usage(
        processes=int(group.attrs["processes"]),
        phase_seconds={name: Spread(*values.tolist()) for name, values in phases.items()},
        peak_memory_bytes=Spread(*group.attrs["peak_memory_bytes"].tolist()),
        bytes_reduced=Spread(*group.attrs["bytes_reduced"].tolist()),
    )
