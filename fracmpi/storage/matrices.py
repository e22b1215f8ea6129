"""Writing large matrices into room that an HDF5 file keeps for them.

Their bytes bypass the library, so several processes can write without a parallel build of it.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
from h5py import h5d, h5p

from fracmpi.arrays import Array
from fracmpi.storage.checksums import checksum

_BLOCK_ENTRIES = 2**16  # a block is transposed, summed and written while it is in the cache
_STRETCH_BYTES = 2**24  # that are sent on to the disk at a time


def reserve_matrix(group: h5py.Group, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
    """A dataset of doubles that has its place in the file, and nothing written there yet."""
    creation = h5p.create(h5p.DATASET_CREATE)
    creation.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5d.FILL_TIME_NEVER)
    return group.create_dataset(name, shape, float, dcpl=creation)


def write_matrix(path: Path, offset: int, matrix: Array) -> Array:
    """Write a matrix of any memory order by rows, from byte `offset` on. Returns its checksum."""
    width, total = matrix.shape[1], checksum([])
    step = (_BLOCK_ENTRIES // width) | 1
    # Columns that lie a power of two apart evict each other, so they are gathered first.
    columns, rows = np.empty((step, width), order="F"), np.empty((step, width))
    with path.open("r+b") as stream:
        stream.seek(offset)
        for start in range(0, len(matrix), step):
            count = min(step, len(matrix) - start)
            columns[:count] = matrix[start : start + count]
            rows[:count] = columns[:count]
            stream.write(rows[:count].data)
            total += checksum(rows[:count], start * width)
            if stream.tell() >= offset + _STRETCH_BYTES:
                offset = _send_to_disk(stream, offset)
    return total


def _send_to_disk(stream: BinaryIO, start: int) -> int:
    """Let the disk work while we compute, so that the final sync finds little to wait for."""
    end = stream.tell()
    with suppress(AttributeError, OSError):  # it is only advice, and macOS takes none
        os.posix_fadvise(stream.fileno(), start, end - start, os.POSIX_FADV_DONTNEED)
    return end
