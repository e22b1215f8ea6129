"""MATLAB files up to version 7, which can only be read whole. Version 7.3 is HDF5."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fracmpi.targets.data.stored import Stored, in_memory
from fracmpi.targets.files.tree import Tree

OBJECT = "it is an object, such as a table or a datetime; save its numbers as a plain array"
"""Why such a variable cannot be used. The numbers that it seems to hold only point to its data."""

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_PARTS_OF_CLASS = dict.fromkeys(range(4, 16), 4) | {5: 6}  # text, numbers, and sparse matrices
_CONTAINERS = {1, 2, 3}  # the classes of cell arrays, structs and objects
_COMPLEX_FLAG = 0x800


def is_version_4(start: bytes) -> bool:
    """Such a file has no signature, but begins with its first matrix's type, sizes and name."""
    for order, machine in ("<", 0), (">", 1):
        kind, rows, columns, imaginary, length = struct.unpack_from(
            f"{order}5i", start[:20].ljust(20)
        )
        known = kind // 100 == 10 * machine and kind // 10 % 10 <= 5 and kind % 10 <= 2
        named = length > 1 and start[19 + length : 20 + length] == b"\0"
        if known and named and min(rows, columns) >= 0 and imaginary in (0, 1):
            return True
    return False


def matlab_tree(path: str) -> Tree:
    from scipy.io import loadmat

    if not is_version_4(content := Path(path).read_bytes()):
        _check_structure(content)
    del content
    variables = loadmat(path, appendmat=False)
    return _struct({k: v for k, v in variables.items() if not k.startswith("__")}, f"{path}:")


def _struct(fields: dict[str, Any], label: str) -> Tree:
    nodes = {name: _node(value, f"{label}/{name}") for name, value in fields.items()}
    return {name: node for name, node in nodes.items() if node is not None}


def _node(value: Any, label: str) -> Stored | Tree | None:
    if hasattr(value, "tocoo"):
        if value.format != "coo":  # which checks its indices when it is made
            value.check_format()
        entries = value.tocoo()
        subs = np.column_stack(entries.coords) + 1
        return _struct({"subs": subs, "vals": entries.data, "size": np.array(value.shape)}, label)
    if not isinstance(value, np.ndarray) or value.dtype.kind in "SU":
        return None
    if type(value).__name__ == "MatlabOpaque":
        return replace(in_memory(label, np.empty(0)), defect=OBJECT)
    if value.dtype.names and value.size == 1:  # a struct, or an object such as a ktensor
        return _struct({name: value[name].item() for name in value.dtype.names}, label)
    if value.dtype.kind == "O":
        return _struct({str(k): cell for k, cell in enumerate(value.ravel(order="F"))}, label)
    return in_memory(label, value)


def _check_structure(content: bytes) -> None:
    """SciPy trusts the type codes in a file, and a damaged one crashes the interpreter."""
    order = "<" if content[126:128] == b"IM" else ">"
    for kind, data in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            kind, data = next(_elements(memoryview(zlib.decompress(data)), order))
        _check_element(kind, data, order)


def _check_element(kind: int, data: memoryview, order: str) -> None:
    if kind != _MATRIX and kind not in _PLAIN_TYPES:
        raise ValueError(f"an element has the unknown type {kind}")
    if kind != _MATRIX or not data:
        return
    parts = list(_elements(data, order))
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    if expected := _PARTS_OF_CLASS.get(flags & 0xFF):
        plain = [kind in _PLAIN_TYPES for kind, _ in parts]
        if plain != [True] * (expected + bool(flags & _COMPLEX_FLAG)):
            raise ValueError("an array does not have the parts that its class needs")
    elif flags & 0xFF in _CONTAINERS:
        count = math.prod(np.frombuffer(parts[1][1], order + "i4").tolist())
        if count > len(data):
            raise ValueError(f"a cell array or struct claims {count} elements")
    for part in parts:
        _check_element(*part, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each is a type, a length and that many bytes; a short one shares eight bytes with its tag."""
    while data:
        kind, length = struct.unpack_from(order + "II", data)
        if short := kind >> 16:
            yield kind & 0xFFFF, data[4 : 4 + short]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + length]
            data = data[8 + length + (0 if kind == _COMPRESSED else -length % 8) :]
