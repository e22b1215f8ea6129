"""Targets that are tensors in files. A file's format is told from its content."""

import os
import stat

from fracmpi.axes.grid import shape_of
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import FileTarget
from fracmpi.settings.text import read_text
from fracmpi.targets.files.forms import Shape, dense_summand
from fracmpi.targets.files.matlab import matlab_tree
from fracmpi.targets.files.netcdf import classic_tree
from fracmpi.targets.files.npy import npy_array, npz_tree
from fracmpi.targets.files.stored import reading
from fracmpi.targets.files.toolbox import text_summand
from fracmpi.targets.files.tree import Tree, summand_in
from fracmpi.targets.summand import Destination, Summand

__all__ = ["file_summand"]

TEXT_LIMIT_BYTES = 2**29

_UNREADABLE = {
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"CDF\x05": "is in NetCDF's CDF-5 format; convert it with `nccopy -k nc4`",
    b"\x80\x02": "is a pickle, which could run any code; save the array with numpy.save",
}
_UNREADABLE |= dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), _UNREADABLE[b"\x80\x02"])


def file_summand(entry: FileTarget, destination: Destination, comm: Communicator) -> Summand:
    """Open a file and check its shapes against the grid. Collective.

    HDF5, NetCDF and `.npy` data are read later, each process reading only the terms it owns.
    """
    with comm.failing_together():
        summand = _opened(entry.path, entry.dataset, shape_of(destination.grid))
    return summand


def _opened(path: str, dataset: str | None, shape: Shape) -> Summand:
    with reading(path):
        start = _first_bytes(path)
        tree = _tree(path, start)
    if tree is not None:
        return summand_in(tree, path, dataset, shape)
    if dataset is not None:
        raise InputError(f'{path} has no named parts, so `dataset = "{dataset}"` does not apply')
    if not start.startswith(b"\x93NUMPY"):
        return text_summand(path, read_text(path, TEXT_LIMIT_BYTES), shape)
    with reading(path):
        array = npy_array(path)
    return dense_summand(array, shape)


def _first_bytes(path: str) -> bytes:
    if not stat.S_ISREG(os.stat(path).st_mode):  # opening a pipe would wait for ever
        raise InputError(f"{path} is not a regular file")
    with open(path, "rb") as stream:
        return stream.read(128)


def _tree(path: str, start: bytes) -> Tree | None:
    """The named arrays of a file, or None if its format has no names."""
    import h5py

    from fracmpi.targets.files.hdf5 import hdf5_tree

    for signature, cause in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"{path} {cause}")
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return classic_tree(path)
    if start.startswith(b"PK\x03\x04"):
        return npz_tree(path)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")) or h5py.is_hdf5(path):
        return hdf5_tree(path, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB"):
        return matlab_tree(path)
    return None
