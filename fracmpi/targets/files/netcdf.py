"""NetCDF's conventions, and its classic format. NetCDF 4 files are HDF5."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.targets.files.stored import Index, Packing, Stored
from fracmpi.targets.files.tree import Tree

PACKING_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_UNWRITTEN = 9.969209968386869e36  # what NetCDF puts in floats that were never assigned


def with_conventions(
    array: Stored,
    attributes: Mapping[str, Any],
    dimensions: Sequence[str],
    coordinates: Mapping[str, Array],
) -> Stored:
    """A variable unpacked as its attributes say, with axes named x, y, z put in that order.

    `coordinates` holds the leading points of those dimensions that have any.
    """
    array = replace(array, packing=_packing(attributes, array.dtype))
    for name in dimensions:
        if name in coordinates and (coordinates[name][1:] < coordinates[name][:1]).any():
            return replace(array, defect=f'its coordinate "{name}" decreases; sort it first')
    long = {mode: name.lower() for mode, name in enumerate(dimensions) if array.shape[mode] > 1}
    if set(long.values()) <= set(AXIS_NAMES):
        by_name = iter(sorted(long, key=lambda mode: AXIS_NAMES.index(long[mode])))
        modes = range(len(array.shape))
        return array.transposed([next(by_name) if mode in long else mode for mode in modes])
    return array


def _packing(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> Packing:
    def numbers(name: str, *default: float) -> list[Any]:
        return list(np.ravel(attributes.get(name, default)))

    is_float = dtype.kind == "f"
    missing = numbers("_FillValue", *[_UNWRITTEN] * is_float) + numbers("missing_value")
    if is_float:  # a marker is often written in double precision for data in single
        with np.errstate(over="ignore"):
            missing = [dtype.type(marker) for marker in missing if not np.isnan(marker)]
    scale, offset = numbers("scale_factor", 1.0)[0], numbers("add_offset", 0.0)[0]
    unsigned = np.ravel(attributes.get("_Unsigned", ""))[0] in ("true", b"true")
    return Packing(float(scale), float(offset), tuple(missing), unsigned)


def classic_tree(path: str) -> Tree:
    """The variables of a classic or 64-bit offset file, other than coordinates."""
    with _mapped(path) as variables:
        axes = [name for name, v in variables.items() if v.dimensions == (name,)]
        coordinates = {name: np.array(variables[name].data[:2]) for name in axes}
        return {
            name: _variable(path, name, variable, coordinates)
            for name, variable in variables.items()
            if name not in axes
        }


def _variable(path: str, name: str, variable: Any, coordinates: Mapping[str, Array]) -> Stored:
    shape, fetch = variable.data.shape, partial(_fetch, path, name)
    array = Stored(f"{path}:/{name}", shape, variable.data.dtype, fetch, tuple(range(len(shape))))
    attributes = {k: getattr(variable, k) for k in PACKING_ATTRIBUTES if hasattr(variable, k)}
    return with_conventions(array, attributes, variable.dimensions, coordinates)


def _fetch(path: str, name: str, index: Index) -> Array:
    with _mapped(path) as variables:
        return variables[name].data[index]


@contextmanager
def _mapped(path: str) -> Iterator[dict[str, Any]]:
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        # Views outlive the file on purpose: the map is released with the last of them.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file", RuntimeWarning)
        with open(path, "rb") as stream, netcdf_file(stream, mmap=True) as file:
            yield file.variables
