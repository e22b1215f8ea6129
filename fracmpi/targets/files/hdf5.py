"""HDF5 files, among them results, NetCDF 4 and MATLAB 7.3. No file is kept open."""

import os
from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.files.netcdf import PACKING_ATTRIBUTES, with_conventions
from fracmpi.targets.files.stored import Index, Stored, in_memory
from fracmpi.targets.files.tree import Tree


def hdf5_tree(path: str, matlab: bool) -> Tree:
    """The arrays of a file, without their data. MATLAB writes an array's axes in reverse."""
    with _opened(path) as file:
        return _Walk(path, matlab).group(file, ())


def _opened(path: str) -> h5py.File:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_file_locking(False, ignore_when_disabled=False)  # as h5py's `locking=False`
    # By default HDF5 reads 64 KiB of every row to get the few columns that a process owns.
    access.set_sieve_buf_size(0)
    return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))


def _fetch(path: str, name: str, index: Index) -> Array:
    with _opened(path) as file:
        return file[name][index]


@dataclass(frozen=True)
class _Walk:
    path: str
    matlab: bool

    def group(self, group: h5py.Group, ancestors: tuple[h5py.Group, ...]) -> Tree:
        tree: Tree = {}
        for key in group:
            item, name = group.get(key), f"{group.name.rstrip('/')}/{key}"
            if isinstance(item, h5py.Dataset) and not item.is_scale:
                if (node := self._dataset(item, name)) is not None:
                    tree[key] = node
            elif isinstance(item, h5py.Group) and self._enters(item, key, (*ancestors, group)):
                tree[key] = self.group(item, (*ancestors, group))
        return tree

    def _enters(self, group: h5py.Group, key: str, ancestors: tuple[h5py.Group, ...]) -> bool:
        internal = self.matlab and (key.startswith("#") or "MATLAB_sparse" in group.attrs)
        return not internal and group not in ancestors

    def _dataset(self, dataset: h5py.Dataset, name: str) -> Stored | Tree | None:
        if not dataset.shape:
            return None
        if not self.matlab:
            return self._variable(dataset, name)
        if h5py.check_ref_dtype(dataset.dtype):
            cells = (dataset.file[reference] for reference in dataset[()].ravel())
            return {
                str(k): self._array(cell, cell.name, f"{name}/{k}").transposed()
                for k, cell in enumerate(cells)
                if isinstance(cell, h5py.Dataset) and cell.shape
            }
        if dataset.attrs.get("MATLAB_empty"):  # its data is then its shape
            return in_memory(f"{self.path}:{name}", np.empty(0))
        if dataset.attrs.get("MATLAB_class") in ("char", b"char"):
            return None
        return self._array(dataset, name, name).transposed()

    def _variable(self, dataset: h5py.Dataset, name: str) -> Stored:
        array = self._array(dataset, name, name)
        if name.startswith("/VTKHDF/"):  # ordered z, y, x, with nothing to mark it
            return array.transposed()
        dimensions, coordinates = [], {}
        for dimension in dataset.dims:
            scale = dimension[0] if len(dimension) else None
            label = dimension.label if scale is None else scale.name.rpartition("/")[2]
            dimensions.append(label)
            if scale is not None and scale.ndim == 1 and scale.dtype.kind in "iuf":
                coordinates[label] = scale[:2]
        attributes = {key: dataset.attrs[key] for key in PACKING_ATTRIBUTES if key in dataset.attrs}
        if not attributes and not any(dimensions):
            return array
        return with_conventions(array, attributes, dimensions, coordinates)

    def _array(self, dataset: h5py.Dataset, name: str, shown: str) -> Stored:
        label, axes = f"{self.path}:{shown}", tuple(range(dataset.ndim))
        fetch = partial(_fetch, self.path, name)
        return Stored(label, dataset.shape, dataset.dtype, fetch, axes, dataset.chunks)
