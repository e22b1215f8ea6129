"""NumPy's own files. Nothing is unpickled."""

import zipfile
from functools import partial
from typing import IO, Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.data.stored import Index, Stored, in_memory, stored
from fracmpi.targets.files.foreign import refuse_foreign
from fracmpi.targets.files.tree import Tree


def npy_array(path: str) -> Stored:
    """The array of a `.npy` file. Each slab has its own memory map, which ends with it."""
    with open(path, "rb") as stream:
        shape, fortran, dtype = _header(stream)
        offset = stream.tell()
    extents = shape[::-1] if fortran else shape
    fetch = partial(_fetch, path, dtype, offset, extents)
    if not dtype.hasobject:
        fetch(())  # a file that was cut short cannot be mapped
    array = stored(path, extents, dtype, fetch)
    return array.transposed() if fortran else array


def npz_tree(path: str) -> Tree:
    """The arrays of a `.npz` archive, read whole."""
    tree: Tree = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name != member:
                with archive.open(member) as stream:
                    tree[name] = in_memory(f"{path}:/{name}", _member(stream))
    if not tree:
        refuse_foreign(path)
    return tree


def _member(stream: IO[bytes]) -> Array:
    shape, _, dtype = _header(stream)
    if dtype.hasobject:  # a stand-in, which is refused only if it is chosen
        return np.broadcast_to(np.array(None), shape)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _fetch(
    path: str, dtype: np.dtype[Any], offset: int, extents: tuple[int, ...], index: Index
) -> Array:
    return np.memmap(path, dtype, "r", offset, extents)[index]
