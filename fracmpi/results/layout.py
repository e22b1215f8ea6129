"""What the writer and the readers of a result file agree on."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.storage.checksums import checksum, require_checksum, require_intact
from fracmpi.storage.kinds import HOW_TO_RESUME, is_checkpoint
from fracmpi.storage.opening import guarding, open_hdf5

FORMAT_VERSION = 3  # the latest, which only a result without a grid needs

FIELD_NAMES = ("control", "state", "adjoint", "solution", "target", "source")

# The root attributes that are fields of a `Result`, with their types.
OUTCOME: dict[str, type] = {
    "status": str,
    "message": str,
    "iterations": int,
    "error_estimate": float,
    "objective": float,
    "misfit": float,
    "control_norm": float,
    "solve_seconds": float,
}

# The order of the three numbers that describe a figure over the processes.
SPREAD = ("minimum", "mean", "maximum")

# HDF5 keeps text apart from the metadata, where its own checksums do not reach.
_TEXT_ATTRIBUTES = ("kind", "status", "message")
_TEXT_DATASETS = ("input", "warnings", "data_digests")


@contextmanager
def open_result(path: str | Path) -> Iterator[h5py.File]:
    """A result file, open for reading, whose text is intact. Any fault becomes an `InputError`."""
    _require_hdf5(path)
    try:
        with guarding(path), open_hdf5(path) as file:
            _require_known_format(file, path)
            require_checksum(file, root_checksum(file), "the kind, status or message")
            for name in filter(file.__contains__, _TEXT_DATASETS):
                require_intact(file[name])
            yield file
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        cause = error.args[0] if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged or incomplete: {cause}") from None


def root_checksum(file: h5py.File) -> Array:
    return checksum([file.attrs[name] for name in _TEXT_ATTRIBUTES])


def field_names(file: h5py.File) -> list[str]:
    """The fields in a file, which include those that its kind of problem must have."""
    needed = ["solution"] if file.attrs["kind"] == "equation" else ["control", "state"]
    return [name for name in FIELD_NAMES if name in needed or name in file]


def optional_strings(file: h5py.File, name: str) -> tuple[str, ...]:
    """A list of strings that is stored only if it is not empty."""
    return tuple(file[name].asstr()[()]) if name in file else ()


def scale_names(axes: int, has_time: bool) -> list[str]:
    """The datasets that hold the points of each mode."""
    return [f"grid/x_{axis}" for axis in range(axes)] + ["grid/t"] * has_time


def scales_of(file: h5py.File) -> list[h5py.Dataset]:
    axes = sum(name.startswith("x_") for name in file["grid"])
    return [file[name] for name in scale_names(axes, "grid/t" in file)]


def edges_of(file: h5py.File) -> list[h5py.Dataset]:
    """The edges of each axis's panels, or none if the result has a grid."""
    axes = sum(name.startswith("edges_") for name in file["grid"])
    return [file[f"grid/edges_{axis}"] for axis in range(axes)]


def grid_shape(file: h5py.File) -> tuple[int, ...]:
    """Without time."""
    return tuple(len(scale) for scale in scales_of(file) if scale.name != "/grid/t")


def is_projected(group: h5py.Group) -> bool:
    """Whether a field is a proximal map of the Tucker groups inside it, and not one itself."""
    return "argument" in group


def _require_hdf5(path: str | Path) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a result file, not {type(path).__name__}")
    if Path(path).is_dir():
        raise InputError(f"{path} is a directory, not a result file")
    try:
        with open(path, "rb") as stream:
            stream.read(1)
    except OSError as error:
        hint = ""
        if is_checkpoint(beside := f"{path}.ckpt"):
            hint = f". Its run is unfinished, and has the checkpoint {beside}. {HOW_TO_RESUME}"
        raise InputError(f"cannot read {path}: {error.strerror}{hint}") from None
    if is_checkpoint(path):
        raise InputError(
            f"{path} is the checkpoint of an unfinished run, not a result. {HOW_TO_RESUME}"
        )
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a fracmpi result: it is not an HDF5 file")


def _require_known_format(file: h5py.File, path: str | Path) -> None:
    version = int(file.attrs.get("format_version", 0))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this fracmpi reads up to "
            f"{FORMAT_VERSION}: upgrade fracmpi"
        )
    if version < 1 or "status" not in file.attrs:
        raise InputError(f"{path} is not a fracmpi result: it lacks format_version or status")
