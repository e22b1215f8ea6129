"""Writing large matrices to HDF5, which stores rows."""

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.storage.checksums import ATTRIBUTE, checksum

# A block is transposed, summed and written while it is in the cache.
_BLOCK_ENTRIES = 2**16


def write_matrix(group: h5py.Group, name: str, matrix: Array) -> h5py.Dataset:
    """Write a matrix in any memory order, with its checksum, a few rows at a time."""
    dataset = group.create_dataset(name, matrix.shape, matrix.dtype)
    width, total = matrix.shape[1], checksum([])
    step = (_BLOCK_ENTRIES // width) | 1
    # Columns that lie a power of two apart evict each other, so they are gathered first.
    columns = np.empty((step, width), matrix.dtype, order="F")
    rows = np.empty(columns.shape, matrix.dtype)
    for start in range(0, len(matrix), step):
        count = min(step, len(matrix) - start)
        columns[:count] = matrix[start : start + count]
        rows[:count] = columns[:count]
        dataset[start : start + count] = rows[:count]
        total += checksum(rows[:count], start * width)
    dataset.attrs[ATTRIBUTE] = total
    return dataset
