"""Opening and reading HDF5, where a sound file can fail for reasons other than damage."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import h5py

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.stored import Index

Access = Callable[[], AbstractContextManager[h5py.Dataset]]
"""Opens the dataset again, for one read."""

# Whether to lock, and whether to go on where the file system cannot. Locks are best avoided, but
# HDF5 opens a file that this process already has open only with the same choice.
_LOCKING = [(False, False), (True, True), (True, False), (False, True)]
_FILTER_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32013: "ZFP", 32015: "Zstandard"}


def open_hdf5(path: str) -> h5py.File:
    """For reading, even if h5py or xarray has the file open in this process."""
    # The open files' choice comes first, since this one may link to them, and passes its own on.
    others = h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
    in_use = [tuple(map(bool, file.get_access_plist().get_file_locking())) for file in others]
    for locking in dict.fromkeys([*in_use, *_LOCKING]):
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_file_locking(*locking)
        # By default HDF5 reads 64 KiB of every row to get the few columns that a process owns.
        access.set_sieve_buf_size(0)
        try:
            return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
        except OSError as error:
            if "already open" in str(error) or "SWMR" in str(error):
                break
            if not re.search(r"\block(ing)?\b", str(error)):
                raise
    raise InputError(
        f"{path} is open for writing; close it first. If the program that wrote it was killed, "
        "run `h5clear -s` on it"
    )


@contextmanager
def dataset_in(path: str, name: str) -> Iterator[h5py.Dataset]:
    with open_hdf5(path) as file:
        yield file[name]


def read_dataset(label: str, dataset: h5py.Dataset, index: Index) -> Array:
    """The compression filters of hdf5plugin are loaded only if a plain read fails."""
    with suppress(OSError):
        return dataset[index]
    try:
        import hdf5plugin  # noqa: F401

        remedy = "put its plugin on HDF5_PLUGIN_PATH"
    except ImportError:
        remedy = "run `pip install hdf5plugin`"
    try:
        return dataset[index]
    except OSError as error:
        if "file locking" in str(error):
            raise InputError(f"{label} has parts in files that are open; close them") from None
        absent = _absent_filters(dataset)
        if not absent and not (dataset.is_virtual and "filter" in str(error)):
            raise
    which = " and ".join(absent) or "in one of its parts"
    raise InputError(
        f"{label} is compressed with an HDF5 filter that is not installed ({which}); {remedy}, or "
        "rewrite the file with gzip"
    )


def _absent_filters(dataset: h5py.Dataset) -> list[str]:
    properties = dataset.id.get_create_plist()
    codes = (properties.get_filter(k)[0] for k in range(properties.get_nfilters()))
    return [_FILTER_NAMES.get(c, f"number {c}") for c in codes if not h5py.h5z.filter_avail(c)]
