"""Writing a result file."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import astuple
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Iteration, Job
from fracmpi.results.coordinates import mode_names
from fracmpi.results.factors import write_factors
from fracmpi.results.field import Field
from fracmpi.results.layout import OUTCOME, root_checksum, scale_names
from fracmpi.results.record import Record, Usage, format_version
from fracmpi.settings.formula import TIME_NAME
from fracmpi.settings.loading import case_to_json
from fracmpi.storage.atomic import atomic_write, reporting_failure
from fracmpi.storage.atomic_hdf5 import create_hdf5
from fracmpi.storage.checksums import ATTRIBUTE, add_checksums
from fracmpi.storage.matrices import reserve_matrix
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import parts_of
from fracmpi.tensors.tucker import Tucker
from fracmpi.version import __version__

R = TypeVar("R", bound=Record)


def write_result(
    result: R,
    path: str | Path,
    force: bool = False,
    job: Job | None = None,
    completed: Callable[[R], R] = lambda result: result,
) -> R:
    """Write the whole file or nothing, replacing one only if `force`. Collective over a `job`.

    Deferred factors are computed on the way. Then `completed` may bring the result's costs up to
    date, and what it gives is written and returned.
    """
    fields = result.fields | ({"initial": result.initial} if result.initial else {})
    job, factors = job or Job(), _distinct_factors(fields)
    with ExitStack() as opened:
        file: h5py.File
        datasets: list[h5py.Dataset]

        def begin() -> tuple[Path, list[int]]:
            nonlocal file, datasets
            temporary = opened.enter_context(atomic_write(Path(path), force))
            with reporting_failure(path):
                file = opened.enter_context(create_hdf5(temporary))
                datasets = _write_fields(file, fields)
            return temporary, [dataset.id.get_offset() for dataset in datasets]

        def end() -> None:
            with opened:
                for dataset, checksum in zip(datasets, checksums, strict=True):
                    dataset.attrs[ATTRIBUTE] = checksum
                _write_description(file, result)
                add_checksums(file)

        temporary, offsets = job.comm.on_root(begin)
        checksums = write_factors(factors, offsets, temporary, Path(path), job)
        result = completed(result)
        job.comm.on_root(end)
    return result


def _write_description(file: h5py.File, result: Record) -> None:
    """All but the fields."""
    file.attrs["format_version"] = format_version(result)
    file.attrs["kind"] = result.case.problem.kind
    file.attrs["tolerance"] = result.case.solver.tolerance
    for name, convert in OUTCOME.items():
        value = convert(getattr(result, name))
        file.attrs[name] = _storable(value) if convert is str else value
    file.attrs[ATTRIBUTE] = root_checksum(file)
    file["input"] = case_to_json(result.case)
    for axis, panels in enumerate(result.panels):
        file[f"grid/edges_{axis}"], file[f"grid/weights_{axis}"] = panels.edges, panels.weights
    if result.data_digests:
        file["data_digests"] = list(result.data_digests)
    if result.warnings:
        file["warnings"] = [*map(_storable, result.warnings)]
    _write_history(file.create_group("history"), result.history, len(result.case.mode_names))
    _write_usage(file.create_group("usage"), result.usage)
    file.create_group("versions").attrs.update(_versions())


def write_grid(file: h5py.File, points: dict[str, Array]) -> list[h5py.Dataset]:
    """`/grid/x_0` and so on, and any `/grid/t`, as dimension scales that bear the axes' names."""
    scales, has_time = [], TIME_NAME in points
    paths = scale_names(len(points) - has_time, has_time)
    for path, (name, coordinates) in zip(paths, points.items(), strict=True):
        scales.append(file.create_dataset(path, data=coordinates))
        scales[-1].make_scale(name)
    return scales


def _tucker_groups(fields: dict[str, Field]) -> dict[str, Tucker]:
    """By their paths in the file."""
    return {
        f"{name}/{label}".rstrip("/"): part
        for name, field in fields.items()
        for label, part in parts_of(field.tensor).items()
    }


def _distinct_factors(fields: dict[str, Field]) -> list[Array]:
    """Fields may have the same factor on an axis, and then share its dataset."""
    pairs = (pair for part in _tucker_groups(fields).values() for pair in enumerate(part.factors))
    return [*{(axis, id(factor)): factor for axis, factor in pairs}.values()]


def _write_fields(file: h5py.File, fields: dict[str, Field]) -> list[h5py.Dataset]:
    """Write the grid and the cores, and return an empty dataset for each distinct factor."""
    first = next(iter(fields.values()))
    names = mode_names(len(first.points), first.has_time)
    scales = write_grid(file, dict(zip(names, first.points, strict=True)))
    for name, field in fields.items():
        if isinstance(bounded := field.tensor, Projected):
            file.create_group(name).attrs.update(
                format="projected", threshold=float(bounded.threshold)
            )
    written: dict[tuple[int, int], h5py.Dataset] = {}
    for name, part in _tucker_groups(fields).items():
        group = file.create_group(name)
        group.attrs["format"] = "tucker"
        group["core"] = part.core
        for axis, factor in enumerate(part.factors):
            key, label = (axis, id(factor)), f"factor_{axis}"
            if key in written:
                group[label] = written[key]
            else:
                written[key] = reserve_matrix(group, label, factor.shape)
                written[key].dims[0].attach_scale(scales[axis])
    return [*written.values()]


def _write_history(group: h5py.Group, history: Sequence[Iteration], dimension: int) -> None:
    group["iteration"] = np.array([step.number for step in history], dtype=np.int64)
    for name in ("residual", "true_residual", "error_estimate", "seconds"):
        group[name] = np.array([getattr(step, name) for step in history], dtype=float)
    ranks = np.array([step.ranks for step in history], dtype=np.int64)
    group["ranks"] = ranks if history else ranks.reshape(0, dimension)


def _write_usage(group: h5py.Group, usage: Usage) -> None:
    group.attrs["processes"] = usage.processes
    group.attrs["peak_memory_bytes"] = np.array(astuple(usage.peak_memory_bytes), dtype=float)
    group.attrs["bytes_reduced"] = np.array(astuple(usage.bytes_reduced), dtype=float)
    phases = group.create_group("phase_seconds", track_order=True)
    for name, spread in usage.phase_seconds.items():
        phases.attrs[name] = np.array(astuple(spread), dtype=float)


def _versions() -> dict[str, str]:
    """The versions of the libraries that this run loaded. Asking others would slow every solve."""
    versions = {
        "fracmpi": __version__,
        "python": sys.version.split()[0],
        "hdf5": h5py.version.hdf5_version,
    }
    for name in ("numpy", "scipy", "h5py", "ducc0", "mpi4py"):
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions[name] = str(version)
    if mpi := sys.modules.get("mpi4py.MPI"):
        vendor, release = mpi.get_vendor()
        versions["mpi"] = f"{vendor} {'.'.join(map(str, release))}"
    return versions


def _storable(text: str) -> str:
    """The text with anything escaped that is not valid UTF-8, as a file's name may be."""
    return text.encode(errors="backslashreplace").decode()
