"""Entries that are tensors in files. A file's format is told from its content."""

import os
import stat

from fracmpi.axes.grid import shape_of
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.entries import FileTarget
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.placing import PlacedData, placed
from fracmpi.targets.data.pointwise import SampledData
from fracmpi.targets.data.stored import Stored, reading
from fracmpi.targets.files.foreign import explained_by_suffix, refuse_foreign
from fracmpi.targets.files.images import IMAGE_SIGNATURES, image_array
from fracmpi.targets.files.matlab import is_version_4, matlab_tree
from fracmpi.targets.files.netcdf import classic_tree
from fracmpi.targets.files.npy import npy_array, npz_tree
from fracmpi.targets.files.text import text_data
from fracmpi.targets.files.tiff import TIFF_SIGNATURES, tiff_content
from fracmpi.targets.files.tree import Tree, data_in
from fracmpi.targets.summand import Destination

__all__ = ["file_summand", "format_of"]

_SIGNATURES: dict[str, tuple[bytes, ...]] = {
    "NumPy .npy": (b"\x93NUMPY",),
    "NumPy .npz": (b"PK\x03\x04",),
    "classic NetCDF": (b"CDF\x01", b"CDF\x02"),
    "PNG or JPEG": IMAGE_SIGNATURES,
    "TIFF": TIFF_SIGNATURES,
    "MATLAB 7.3": (b"MATLAB 7.3",),
}


def file_summand(
    entry: FileTarget, destination: Destination, comm: Communicator
) -> PlacedData | SampledData:
    """Open a file and check it against the grid. Collective.

    HDF5, NetCDF, TIFF and `.npy` data are read later, each process reading only the terms it owns.
    """
    with comm.failing_together():
        summand = placed(_data(entry, destination), destination, entry.placement)
    return summand


def _data(entry: FileTarget, destination: Destination) -> Data:
    shape, steps = (
        shape_of(destination.in_space.grid),
        destination.time.n if destination.time else 0,
    )
    with reading(entry.path):
        content = _binary_content(entry, shape, steps)
    if content is not None and entry.layout:
        raise InputError(f"{entry.path} is not a text file, so `layout` does not apply")
    if isinstance(content, dict):
        return data_in(content, entry, shape, steps)
    if entry.dataset is not None:
        raise InputError(
            f'{entry.path} has no named parts, so `dataset = "{entry.dataset}"` does not apply'
            + ('; `layout` tells a "matrix" from sparse "entries"' if content is None else "")
        )
    if content is not None:
        return dense_data(content)
    with explained_by_suffix(entry.path):
        return text_data(entry, shape, steps)


def format_of(path: str) -> str:
    """The name of a file's format. What has no other format's signature can only be "text"."""
    import h5py

    start = _first_bytes(path)
    for name, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return name
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return "HDF5 or NetCDF-4"
    refuse_foreign(path)
    return "MATLAB" if start.startswith(b"MATLAB") or is_version_4(start) else "text"


def _binary_content(entry: FileTarget, shape: tuple[int, ...], steps: int) -> Tree | Stored | None:
    """The named arrays of a file, or its only array, or None for text."""
    from fracmpi.storage.opening import guarding
    from fracmpi.targets.files.hdf5 import hdf5_tree

    match name := format_of(path := entry.path):
        case "NumPy .npy":
            return npy_array(path)
        case "NumPy .npz":
            return npz_tree(path)
        case "classic NetCDF":
            return classic_tree(path)
        case "PNG or JPEG":
            return image_array(path, entry.fill)
        case "TIFF":
            return tiff_content(entry, shape, steps)
        case "HDF5 or NetCDF-4" | "MATLAB 7.3":
            with guarding(path):
                return hdf5_tree(path, matlab=name == "MATLAB 7.3")
        case "MATLAB":
            return matlab_tree(path)
    return None


def _first_bytes(path: str) -> bytes:
    if not stat.S_ISREG(os.stat(path).st_mode):  # opening a pipe would wait for ever
        with explained_by_suffix(path):  # some formats are directories
            raise InputError(f"{path} is not a regular file")
    with open(path, "rb") as stream:
        return stream.read(128)
