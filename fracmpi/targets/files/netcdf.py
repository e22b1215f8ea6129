"""NetCDF's classic formats. NetCDF 4 files are HDF5."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fracmpi.arrays import Array
from fracmpi.targets.data.conventions import (
    auxiliary_names,
    dimension_of,
    unpacked,
    with_auxiliary,
    with_unapplied_names,
)
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.stored import Index, Stored, stored
from fracmpi.targets.files.tree import Tree


def classic_tree(path: str) -> Tree:
    """The variables of a classic or 64-bit offset file, other than coordinates."""
    with _mapped(path) as file:
        variables = file.variables
        coordinates = {
            name: (_numbers(path, name, variable), vars(variable))
            for name, variable in variables.items()
            # Text has a further dimension, along its letters.
            if variable.dimensions[: 1 if variable.typecode() == "c" else None] == (name,)
        }
        tree: Tree = {}
        for name in filter(lambda name: name not in coordinates, variables):
            variable = variables[name]
            array = unpacked(_numbers(path, name, variable), vars(variable), netcdf=True)
            listed = [key for key in auxiliary_names(vars(variable)) if key in variables]
            dimensions = [
                with_auxiliary(
                    dimension_of(n, [key], *coordinates.get(key, ())),
                    (
                        _along(path, v, variables[v])
                        for v in listed
                        if variables[v].dimensions == (key,)
                    ),
                )
                for n, key in zip(array.shape, variable.dimensions, strict=True)
            ]
            array = with_unapplied_names(array, vars(file), "global attributes")
            tree[name] = array.with_dimensions(dimensions)
        return tree


def _along(path: str, name: str, vector: Any) -> Dimension:
    numbers = _numbers(path, name, vector)
    return dimension_of(numbers.shape[0], [name], numbers, vars(vector))


def _numbers(path: str, name: str, variable: Any) -> Stored:
    def fetch(index: Index) -> Array:
        with _mapped(path) as file:
            return file.variables[name].data[index]

    return stored(f"{path}:/{name}", variable.data.shape, variable.data.dtype, fetch)


@contextmanager
def _mapped(path: str) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        # Views outlive the file on purpose: the map is released with the last of them.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file", RuntimeWarning)
        with open(path, "rb") as stream, netcdf_file(stream, mmap=True) as file:
            yield file
