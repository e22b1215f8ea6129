"""HDF5 files, among them results, NetCDF 4 and MATLAB 7.3. No file is kept open."""

from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np

from fracmpi.targets.data.packing import text_of
from fracmpi.targets.data.stored import Stored, in_memory, unusable
from fracmpi.targets.files.groups import THRESHOLD
from fracmpi.targets.files.hdf5_access import Access, dataset_in, open_hdf5
from fracmpi.targets.files.hdf5_datasets import bare_array, described_array
from fracmpi.targets.files.tree import Tree
from fracmpi.targets.files.vtk import image_data_array


def hdf5_tree(path: str, matlab: bool) -> Tree:
    """The arrays of a file, without their data. MATLAB writes an array's axes in reverse."""
    with open_hdf5(path) as file:
        return _Walk(path, matlab).group(file, "", ())


@dataclass(frozen=True)
class _Walk:
    path: str
    matlab: bool

    def group(self, group: h5py.Group, where: str, ancestors: tuple[h5py.Group, ...]) -> Tree:
        """`where` is its name in this file, which an external link makes differ from its own."""
        tree: Tree = {}
        if text_of(group.attrs.get("format")) == "projected":
            threshold = np.array([group.attrs["threshold"]])
            tree[THRESHOLD] = in_memory(f"the threshold of {self.path}:{where}", threshold)
        for key in group:
            item, name = group.get(key), f"{where}/{key}"
            if item is None:
                tree[key] = unusable(f"{self.path}:{name}", _broken(group.get(key, getlink=True)))
            elif isinstance(item, h5py.Dataset) and item.shape and not item.is_scale:
                if (node := self._dataset(item, name)) is not None:
                    tree[key] = node
            elif isinstance(item, h5py.Group) and self._enters(item, key, (*ancestors, group)):
                tree[key] = self.group(item, name, (*ancestors, group))
        return tree

    def _enters(self, group: h5py.Group, key: str, ancestors: tuple[h5py.Group, ...]) -> bool:
        internal = self.matlab and (key.startswith("#") or "MATLAB_sparse" in group.attrs)
        internal = internal or group.name == "/VTKHDF/Steps"
        return not internal and group not in ancestors

    def _dataset(self, dataset: h5py.Dataset, name: str) -> Stored | Tree | None:
        label, access = f"{self.path}:{name}", self._access(name)
        if name.startswith("/VTKHDF/"):
            return image_data_array(
                bare_array(label, dataset, access), dataset.file["VTKHDF"], name
            )
        if not self.matlab:
            return described_array(label, dataset, access)
        if h5py.check_ref_dtype(dataset.dtype):
            cells = (dataset.file[reference] for reference in dataset[()].ravel())
            return {
                str(k): bare_array(f"{label}/{k}", cell, self._access(cell.name)).transposed()
                for k, cell in enumerate(cells)
                if isinstance(cell, h5py.Dataset) and cell.shape
            }
        if dataset.attrs.get("MATLAB_empty"):  # its data is then its shape
            return in_memory(label, np.empty(0))
        if dataset.attrs.get("MATLAB_class") in ("char", b"char"):
            return None
        return bare_array(label, dataset, access).transposed()

    def _access(self, name: str) -> Access:
        return partial(dataset_in, self.path, name)


def _broken(link: object) -> str:
    if isinstance(link, h5py.ExternalLink):
        return (
            f'it is a link to "{link.path}" in {link.filename}, which cannot be opened; put that '
            "file beside this one, or mend the link"
        )
    if isinstance(link, h5py.SoftLink):
        return f'it is a link to "{link.path}", which does not exist'
    return "it cannot be opened, and may be damaged"
