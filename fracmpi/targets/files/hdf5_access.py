"""Reading HDF5 datasets, where a sound file can fail for reasons other than damage."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import h5py

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.storage.opening import open_hdf5
from fracmpi.targets.data.stored import Index

Access = Callable[[], AbstractContextManager[h5py.Dataset]]
"""Opens the dataset again, for one read."""

_FILTER_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32013: "ZFP", 32015: "Zstandard"}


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
