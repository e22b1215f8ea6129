"""HDF5 files, among them results, NetCDF 4 and MATLAB 7.3. No file is kept open."""

from dataclasses import dataclass, replace
from functools import partial

import h5py
import numpy as np

from fracmpi.storage.opening import open_hdf5
from fracmpi.targets.data.conventions import with_unapplied_names
from fracmpi.targets.data.packing import text_of
from fracmpi.targets.data.stored import Stored, in_memory, unusable
from fracmpi.targets.files.groups import THRESHOLD
from fracmpi.targets.files.hdf5_access import Access, dataset_in
from fracmpi.targets.files.hdf5_datasets import bare_array, described_array
from fracmpi.targets.files.matlab import OBJECT
from fracmpi.targets.files.tree import Tree
from fracmpi.targets.files.vtk import image_tree

_SPARSE = "it is a sparse matrix, which is not read in version 7.3; save it with -v7"


def hdf5_tree(path: str, matlab: bool) -> Tree:
    """The arrays of a file, without their data. MATLAB writes an array's axes in reverse."""
    with open_hdf5(path) as file:
        tree = _Walk(path, matlab).group(file, "", ())
        if isinstance(image := tree.get("VTKHDF"), dict):
            tree["VTKHDF"] = image_tree(image, file["VTKHDF"])
        return tree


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
        items = {key: group.get(key) for key in group}
        notes = [key for each in (*ancestors, group) for key in each.attrs]
        notes += [key for key, item in items.items() if getattr(item, "shape", None) == ()]
        for key, item in items.items():
            name = f"{where}/{key}"
            if item is None:
                tree[key] = unusable(f"{self.path}:{name}", _broken(group.get(key, getlink=True)))
            elif self.matlab and "MATLAB_sparse" in item.attrs:
                tree[key] = unusable(f"{self.path}:{name}", _SPARSE)
            elif isinstance(item, h5py.Dataset) and item.shape and not item.is_scale:
                node = self._dataset(item, name)
                if isinstance(node, Stored):
                    node = with_unapplied_names(node, notes, "attributes or scalars above it")
                if node is not None:
                    tree[key] = node
            elif isinstance(item, h5py.Group) and self._enters(item, key, (*ancestors, group)):
                tree[key] = self.group(item, name, (*ancestors, group))
        return tree

    def _enters(self, group: h5py.Group, key: str, ancestors: tuple[h5py.Group, ...]) -> bool:
        return not (self.matlab and key.startswith("#")) and group not in ancestors

    def _dataset(self, dataset: h5py.Dataset, name: str) -> Stored | Tree | None:
        label, access = f"{self.path}:{name}", self._access(name)
        if name.startswith("/VTKHDF/"):
            return bare_array(label, dataset, access)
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
        array = bare_array(label, dataset, access).transposed()
        return replace(array, defect=OBJECT) if "MATLAB_object_decode" in dataset.attrs else array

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
