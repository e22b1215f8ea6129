"""Virtual HDF5 datasets. Where a part is absent, HDF5 gives a fill value without a word."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.stored import Index, Stored
from fracmpi.targets.files.hdf5_access import open_hdf5

_MOST_NESTED = 8


def with_absent_parts(array: Stored, dataset: h5py.Dataset) -> Stored:
    """The same array, in which a point is missing unless a part that exists covers it."""
    present, absent = [], []
    for part in dataset.virtual_sources():
        if _exists(dataset.file, part.file_name, part.dset_name):
            present += _products(part.vspace, dataset.shape)
        else:
            absent.append(f'"{part.dset_name}" in {part.file_name}')

    def fetch(index: Index) -> Array:
        values = array.fetch(index)
        missing = np.ones(values.shape, dtype=bool)
        for product in present:
            missing[np.ix_(*(axis[some] for axis, some in zip(product, index, strict=True)))] = (
                False
            )
        return np.ma.array(values, mask=missing)

    more = f" and {len(absent) - 1} more" if len(absent) > 1 else ""
    why = f"this virtual dataset lacks its part {absent[0]}{more}" if absent else None
    return replace(array, fetch=fetch, why_missing=why or "no part of this virtual dataset has it")


def _exists(home: h5py.File, file_name: str, name: str, depth: int = 0) -> bool:
    """Whether HDF5 will find this part, and all of its own parts."""
    if "%b" in file_name + name:  # a numbered series, which ends where its files do
        return True
    if file_name == ".":
        return _is_whole(home.get(name), depth)
    for path in filter(Path.is_file, _places(Path(home.filename), Path(file_name))):
        try:
            with open_hdf5(str(path)) as file:
                return _is_whole(file.get(name), depth)
        except (OSError, InputError):
            continue
    return False


def _is_whole(dataset: object, depth: int) -> bool:
    if not isinstance(dataset, h5py.Dataset) or depth > _MOST_NESTED:
        return False
    parts = dataset.virtual_sources() if dataset.is_virtual else []
    return all(_exists(dataset.file, part.file_name, part.dset_name, depth + 1) for part in parts)


def _places(home: Path, wanted: Path) -> Iterator[Path]:
    """Where HDF5 looks for a part's file, in its order."""
    if wanted.is_absolute():
        yield wanted
        wanted = Path(wanted.name)
    for prefix in filter(None, os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)):
        yield Path(prefix.replace("${ORIGIN}", str(home.parent))) / wanted
    yield from (home.parent / wanted, wanted, home.resolve().parent / wanted)


def _products(space: h5py.h5s.SpaceID, shape: tuple[int, ...]) -> list[list[Array]]:
    """A selection of points as a union of products, each a boolean vector per axis."""
    indices = [np.arange(n) for n in shape]
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return [[index >= 0 for index in indices]] * (space.get_select_type() == h5py.h5s.SEL_ALL)
    if space.is_regular_hyperslab():
        return [[*map(_in_pattern, indices, *space.get_regular_hyperslab())]]
    return [
        [(i >= low) & (i <= high) for i, low, high in zip(indices, *corners, strict=True)]
        for corners in space.get_select_hyper_blocklist()
    ]


def _in_pattern(index: Array, start: int, stride: int, count: int, block: int) -> Array:
    """`count` runs of `block` indices, which begin `stride` apart. Either may be unlimited."""
    offset = index - start
    run = np.minimum(offset // stride, min(count, len(index)) - 1)
    return (offset >= 0) & (offset - run * stride < min(block, len(index)))
