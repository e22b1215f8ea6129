"""Entries that are tensors in files. A file's format is told from its content."""

import os
import stat
from collections.abc import Callable
from typing import NamedTuple

from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.entries import FileTarget
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.placing import PlacedData, placed, require_resampling
from fracmpi.targets.data.pointwise import SampledData
from fracmpi.targets.data.stored import Stored, printable_refusals, reading
from fracmpi.targets.files.foreign import explained_by_suffix, refuse_foreign
from fracmpi.targets.files.matlab import is_version_4, matlab_tree
from fracmpi.targets.files.netcdf import classic_tree
from fracmpi.targets.files.npy import npy_array, npz_tree
from fracmpi.targets.files.pictures import IMAGE_SIGNATURES, image_array
from fracmpi.targets.files.text_arrays import text_data
from fracmpi.targets.files.tiff import TIFF_SIGNATURES, tiff_content
from fracmpi.targets.files.tree import Tree, data_in
from fracmpi.targets.summand import Destination

__all__ = ["file_summand", "format_of"]

_HDF5, _MATLAB, _TEXT = "HDF5 or NetCDF-4", "MATLAB", "text"


class _Format(NamedTuple):
    """How a file may begin, and what reads its named arrays or its only array.

    `read` takes the entry, the shape of the grid in space, and the number of steps in time.
    """

    signatures: tuple[bytes, ...]
    read: Callable[[FileTarget, tuple[int, ...], int], Tree | Stored]


# The first format whose signature matches counts.
_BINARY_FORMATS = {
    "NumPy .npy": _Format((b"\x93NUMPY",), lambda entry, *_: npy_array(entry.path)),
    "NumPy .npz": _Format((b"PK\x03\x04",), lambda entry, *_: npz_tree(entry.path)),
    "classic NetCDF": _Format((b"CDF\x01", b"CDF\x02"), lambda entry, *_: classic_tree(entry.path)),
    "PNG or JPEG": _Format(IMAGE_SIGNATURES, lambda entry, *_: image_array(entry.path, entry.fill)),
    "TIFF": _Format(TIFF_SIGNATURES, tiff_content),
    "MATLAB 7.3": _Format((b"MATLAB 7.3",), lambda entry, *_: _hdf5(entry.path, matlab=True)),
    _HDF5: _Format((b"\x89HDF",), lambda entry, *_: _hdf5(entry.path, matlab=False)),
    _MATLAB: _Format((b"MATLAB",), lambda entry, *_: matlab_tree(entry.path)),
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


@printable_refusals()
def _data(entry: FileTarget, destination: Destination) -> Data:
    shape, steps = destination.shape, destination.time.n if destination.time else 0
    with reading(entry.path):
        name = format_of(entry.path)
        if name != _HDF5:  # which may be a result without a grid
            require_resampling(entry.path, destination, entry.placement)
        content = None if name == _TEXT else _BINARY_FORMATS[name].read(entry, shape, steps)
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
    for name, (signatures, _) in _BINARY_FORMATS.items():
        if start.startswith(signatures):
            return name
    if h5py.is_hdf5(path):  # its signature may follow a block of the user's
        return _HDF5
    refuse_foreign(path)
    return _MATLAB if is_version_4(start) else _TEXT


def _hdf5(path: str, matlab: bool) -> Tree:
    from fracmpi.storage.opening import guarding
    from fracmpi.targets.files.hdf5 import hdf5_tree

    with guarding(path):
        return hdf5_tree(path, matlab)


def _first_bytes(path: str) -> bytes:
    if not stat.S_ISREG(os.stat(path).st_mode):  # opening a pipe would wait for ever
        with explained_by_suffix(path):  # some formats are directories
            raise InputError(f"{path} is not a regular file")
    with open(path, "rb") as stream:
        return stream.read(128)
