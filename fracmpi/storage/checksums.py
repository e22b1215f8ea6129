"""Checksums of the data in an HDF5 file, of which HDF5 itself protects only the metadata.

Number the 64-bit words of an array in row-major order. Entry j of its checksum is the sum, modulo
2^64, of the words whose number is j modulo 61. One flipped bit always changes it. It is computed at
the speed of memory, and the checksums of an array's pieces add up to that of the whole.
"""

import math
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError

ATTRIBUTE = "fracmpi_checksum"
_LANES = 61  # a prime, so that a misplaced page or sector falls into other lanes
_BLOCK_ENTRIES = 2**17


def checksum(values: Any, start: int = 0) -> Array:
    """Of an array, or of the piece of one that begins at its word `start`. Text counts as UTF-8."""
    values = np.asarray(values)
    if values.dtype.kind in "OSU":
        text = b"\0".join(map(_bytes_of, values.flat))
        words = np.frombuffer(text + bytes(-len(text) % 8), "<u8")
    else:
        words = values.astype(f"<{values.dtype.kind}8", copy=False).ravel().view("<u8")
    whole = len(words) - len(words) % _LANES
    sums = words[:whole].reshape(-1, _LANES).sum(axis=0, dtype=np.uint64)
    sums[: len(words) - whole] += words[whole:]
    return sums[(np.arange(_LANES) - start) % _LANES]


def add_checksums(file: h5py.File) -> None:
    """Give a checksum to each dataset that has none yet, by reading it back."""
    for dataset in datasets_of(file):
        if ATTRIBUTE not in dataset.attrs:
            dataset.attrs[ATTRIBUTE] = _stored_checksum(dataset)


def require_intact(dataset: h5py.Dataset) -> None:
    """Raise `InputError` if a dataset has a checksum and differs from it. It is read in blocks."""
    if ATTRIBUTE in dataset.attrs:
        require_checksum(dataset, _stored_checksum(dataset), dataset.name)


def require_checksum(holder: h5py.HLObject, found: Array, subject: str) -> None:
    """Raise `InputError` if a dataset or a group has a checksum other than the one `found`."""
    if not np.array_equal(holder.attrs.get(ATTRIBUTE, found), found):
        raise InputError(
            f"{holder.file.filename} is damaged: {subject} does not match its checksum. If you "
            f"changed it on purpose, delete the attribute {ATTRIBUTE} of {holder.name}"
        )


def datasets_of(file: h5py.File) -> Iterable[h5py.Dataset]:
    """Each dataset once, however many names it has."""
    names: list[str] = []
    file.visit(names.append)
    return (item for name in names if isinstance(item := file[name], h5py.Dataset))


def _stored_checksum(dataset: h5py.Dataset) -> Array:
    if not dataset.shape or not dataset.size or dataset.dtype.kind not in "iuf":
        return checksum(dataset[()])
    width = math.prod(dataset.shape[1:])
    step = max(1, _BLOCK_ENTRIES // width)
    pieces = [checksum(dataset[i : i + step], i * width) for i in range(0, len(dataset), step)]
    return np.sum(pieces, axis=0)


def _bytes_of(item: Any) -> bytes:
    return item.encode(errors="surrogateescape") if isinstance(item, str) else bytes(item)
