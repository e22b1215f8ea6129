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
from fracmpi.targets.files.vtk import DOUBLED
from fracmpi.tensors.tucker import Tucker
from fracmpi.version import __version__

SLAB_ENTRIES = 2**22
LAYER_DISTANCE = 1e-3  # in grid spacings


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

    VTK misreads an image that is flat in y but not in z, and 9.3 to 9.5 do not apply
    `Direction`, which could turn another image into that place. So such an image gets a second
    layer in y, with the same values, right beside the first.
    """
    spatial = sorted([*window.free, *sorted(window.fixed)][:3])
    rows = [
        (len(window.indices[axis]), window.first(axis), window.spacing(axis)) for axis in spatial
    ]
    counts, origin, spacing = map(list, zip(*rows, *[(1, 0.0, 1.0)] * (3 - len(rows)), strict=True))
    doubled = counts[1] == 1 < counts[2]
    if doubled:
        counts[1], spacing[1] = 2, spacing[1] * LAYER_DISTANCE
    with create_hdf5(path) as file:
        image = file.create_group("VTKHDF")
        image.attrs["Version"] = [1, 0]
        image.attrs["Type"] = np.bytes_("ImageData")
        image.attrs["WholeExtent"] = [end for n in counts for end in (0, n - 1)]
        image.attrs["Origin"] = origin
        image.attrs["Spacing"] = spacing
        image.attrs["Direction"] = np.eye(3).ravel()
        if doubled:
            image.attrs[DOUBLED] = 1
        arrays = image.create_group("PointData")
        for name, field in fields.items():
            tensor = _as_image(field.tensor, [*map(spatial.index, window.free)], counts)
            _fill(arrays.create_dataset(name, tensor.shape, float), tensor)
        # Versions of VTK differ in where they look for the array to colour by.
        shown = next(iter(fields))
        arrays.attrs["Scalars"] = np.bytes_(shown)
        arrays[shown].attrs["Attribute"] = np.bytes_("Scalars")


def _as_image(tensor: Tucker, sides: list[int], counts: list[int]) -> Tucker:
    """A tensor along some `sides` of an image, as VTK wants it: z, y, x, less a flat z and y."""
    given = dict(zip(sides, tensor.factors, strict=True))
    factors = [given.get(side, np.ones((1, 1))) for side in range(3)]
    factors = [np.broadcast_to(f, (n, f.shape[1])) for f, n in zip(factors, counts, strict=True)]
    core = tensor.core.reshape([factor.shape[1] for factor in factors])
    image = Tucker(core.T, tuple(factors[::-1]))
    while image.shape[0] == 1 and len(image.shape) > 1:
        image = _section(image, 0, 0)
    return image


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
