"""MATLAB files up to version 7, which can only be read whole. Version 7.3 is HDF5."""

from typing import Any

import numpy as np

from fracmpi.targets.files.stored import Stored, in_memory
from fracmpi.targets.files.tree import Tree


def matlab_tree(path: str) -> Tree:
    from scipy.io import loadmat

    variables = loadmat(path, appendmat=False)
    return _struct({k: v for k, v in variables.items() if not k.startswith("__")}, f"{path}:")


def _struct(fields: dict[str, Any], label: str) -> Tree:
    nodes = {name: _node(value, f"{label}/{name}") for name, value in fields.items()}
    return {name: node for name, node in nodes.items() if node is not None}


def _node(value: Any, label: str) -> Stored | Tree | None:
    if hasattr(value, "tocoo"):
        value.check_format()
        entries = value.tocoo()
        subs = np.column_stack(entries.coords) + 1
        return _struct({"subs": subs, "vals": entries.data, "size": np.array(value.shape)}, label)
    if not isinstance(value, np.ndarray) or value.dtype.kind in "SU":
        return None
    if value.dtype.names and value.size == 1:  # a struct, or an object such as a ktensor
        return _struct({name: value[name].item() for name in value.dtype.names}, label)
    if value.dtype.kind == "O":
        return _struct({str(k): cell for k, cell in enumerate(value.ravel(order="F"))}, label)
    return in_memory(label, value)
