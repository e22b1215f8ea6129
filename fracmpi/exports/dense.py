"""Formats that hold a value per point. They are written in slabs of bounded size."""

import math
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.storage.atomic_hdf5 import create_hdf5
from fracmpi.tensors.tucker import Tucker
from fracmpi.version import __version__

SLAB_ENTRIES = 2**22


def write_npy(path: Path, fields: dict[str, Field], window: Window) -> None:
    """One array, indexed by the free axes in order."""
    (field,) = fields.values()
    header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": field.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, values in _slabs(field.tensor):
            file.write(np.ascontiguousarray(values).data)


def write_netcdf(path: Path, fields: dict[str, Field], window: Window) -> None:
    """NetCDF-4, which is HDF5 with dimension scales. A fixed axis is a scalar coordinate."""
    with create_hdf5(path, track_order=True) as file:
        file.attrs["source"] = np.bytes_(f"fracmpi {__version__}")
        scales = []
        for axis, points in zip(window.free, next(iter(fields.values())).points, strict=True):
            scales.append(file.create_dataset(AXIS_NAMES[axis], data=points, track_order=True))
            scales[-1].make_scale(AXIS_NAMES[axis])
        planes = {AXIS_NAMES[axis]: window.first(axis) for axis in sorted(window.fixed)}
        for name, place in planes.items():
            file.create_dataset(name, data=place, track_order=True)
        for name, field in fields.items():
            variable = file.create_dataset(name, field.shape, float, track_order=True)
            _fill(variable, field.tensor)
            for dimension, scale in zip(variable.dims, scales, strict=True):
                dimension.attach_scale(scale)
            if planes:
                variable.attrs["coordinates"] = np.bytes_(" ".join(planes))


def write_vtkhdf(path: Path, fields: dict[str, Field], window: Window) -> None:
    """VTKHDF `ImageData` of at most three free axes, whose arrays run z, y, x.

    VTK reads a flat image only if its last axes are the flat ones, so the axes with several
    points come first and `Direction` turns the image back into place.
    """
    spatial = sorted([*window.free, *sorted(window.fixed)][:3])
    rows = [
        (len(window.indices[axis]), window.first(axis), window.spacing(axis)) for axis in spatial
    ]
    counts, origin, spacing = np.array(rows + [(1, 0.0, 1.0)] * (3 - len(rows))).T
    order = np.argsort(counts == 1, kind="stable")
    direction = np.eye(3)[:, order]
    direction[:, 2] *= np.linalg.det(direction)  # a rotation, not a reflection
    with create_hdf5(path) as file:
        image = file.create_group("VTKHDF")
        image.attrs["Version"] = [1, 0]
        image.attrs["Type"] = np.bytes_("ImageData")
        image.attrs["WholeExtent"] = [end for n in counts[order] for end in (0, int(n) - 1)]
        image.attrs["Origin"] = origin
        image.attrs["Spacing"] = spacing[order]
        image.attrs["Direction"] = direction.ravel()
        arrays = image.create_group("PointData")
        for name, field in fields.items():
            tensor = _squeezed(Tucker(field.core.T, field.factors[::-1]))
            _fill(arrays.create_dataset(name, tensor.shape, float), tensor)
        # Versions of VTK differ in where they look for the array to colour by.
        shown = next(iter(fields))
        arrays.attrs["Scalars"] = np.bytes_(shown)
        arrays[shown].attrs["Attribute"] = np.bytes_("Scalars")


def _squeezed(tensor: Tucker) -> Tucker:
    """The tensor without its axes of one point. At least one axis stays."""
    while 1 in tensor.shape and len(tensor.shape) > 1:
        tensor = _section(tensor, tensor.shape.index(1), 0)
    return tensor


def _section(tensor: Tucker, axis: int, index: int) -> Tucker:
    core = np.tensordot(tensor.core, tensor.factors[axis][index], (axis, 0))
    return Tucker(core, tensor.factors[:axis] + tensor.factors[axis + 1 :])


def _fill(dataset: h5py.Dataset, tensor: Tucker) -> None:
    for place, values in _slabs(tensor):
        dataset[place] = values


def _slabs(tensor: Tucker) -> Iterator[tuple[tuple[int | slice, ...], Array]]:
    """The index and the values of each piece of the full array, in row-major order."""
    first, *others = tensor.factors
    step = SLAB_ENTRIES // math.prod(tensor.shape[1:])
    if step == 0:
        for index in range(len(first)):
            for place, values in _slabs(_section(tensor, 0, index)):
                yield (index, *place), values
        return
    for start in range(0, len(first), step):
        rows = slice(start, start + step)
        yield (rows,), Tucker(tensor.core, (first[rows], *others)).full()
