"""Formats that hold a value per point. They are written in slabs of bounded size."""

from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fracmpi.axes.grid import space_of
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.formula import TIME_NAME
from fracmpi.storage.atomic_hdf5 import create_hdf5
from fracmpi.targets.files.vtk import DOUBLED
from fracmpi.tensors.some_entries import Form, boxes, mapped, on_rows, section, transposed
from fracmpi.tensors.tucker import Tucker
from fracmpi.version import __version__

SLAB_ENTRIES = 2**22
LAYER_DISTANCE = 1e-3  # in grid spacings

_CHUNK_ENTRIES = 2**16
_TIME_ATTRIBUTES = {"axis": "T", "standard_name": "time", "long_name": "time"}


def write_npy(path: Path, fields: dict[str, Field], window: Window) -> None:
    """One array, indexed by the free axes in order."""
    (field,) = fields.values()
    header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": field.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for box in boxes(field.shape, SLAB_ENTRIES):
            file.write(np.ascontiguousarray(on_rows(field.tensor, box).full()).data)


def write_netcdf(path: Path, fields: dict[str, Field], window: Window) -> None:
    """NetCDF-4, which is HDF5 with dimension scales. A fixed axis is a scalar coordinate.

    Time is the first dimension and is unlimited, which is how NetCDF's tools know it.
    """
    points = dict(zip(window.free, next(iter(fields.values())).points, strict=True))
    axes = sorted(window.free, key=lambda axis: axis != window.time)
    planes = {window.names[axis]: window.first(axis) for axis in sorted(window.fixed)}
    with create_hdf5(path, track_order=True) as file:
        file.attrs["source"] = np.bytes_(f"fracmpi {__version__}")

        def variable(name: str, along: list[int]) -> h5py.Dataset:
            shape = tuple(len(points[axis]) for axis in along)
            layout = _unlimited(shape) if window.time in along else {}
            return file.create_dataset(name, shape, float, track_order=True, **layout)

        scales = [variable(window.names[axis], [axis]) for axis in axes]
        for axis, scale in zip(axes, scales, strict=True):
            scale[:] = points[axis]
            scale.make_scale(window.names[axis])
        for name, place in planes.items():
            file.create_dataset(name, data=place, track_order=True)
        if TIME_NAME in file:
            for key, text in _TIME_ATTRIBUTES.items():
                file[TIME_NAME].attrs[key] = np.bytes_(text)
        for name, field in fields.items():
            values = variable(name, axes)
            _fill(values, transposed(field.tensor, [*map(window.free.index, axes)]))
            for dimension, scale in zip(values.dims, scales, strict=True):
                dimension.attach_scale(scale)
            if planes:
                values.attrs["coordinates"] = np.bytes_(" ".join(planes))


def _unlimited(shape: tuple[int, ...]) -> dict[str, Any]:
    """Only a chunked dataset can grow. The chunks are contiguous, and waste little at the ends."""
    longest = [side.stop for side in next(boxes(shape, _CHUNK_ENTRIES))]
    chunks = [-(-n // -(-n // most)) for n, most in zip(shape, longest, strict=True)]
    return {"maxshape": (None, *shape[1:]), "chunks": tuple(chunks)}


def write_vtkhdf(path: Path, fields: dict[str, Field], window: Window) -> None:
    """VTKHDF `ImageData` of at most three free axes, whose arrays run t, z, y, x.

    VTK misreads an image that is flat in y but not in z, and 9.3 to 9.5 do not apply
    `Direction`, which could turn another image into that place. So such an image gets a second
    layer in y, with the same values, right beside the first. It also takes a single step for no
    series, so that is written as a snapshot.
    """
    fixed = sorted(window.fixed & {*range(len(space_of(window.grid)))})
    spatial, in_time = (
        sorted([*window.spatial, *fixed][:3]),
        window.time is not None and window.shape[-1] > 1,
    )
    rows = [
        (len(window.indices[axis]), window.first(axis), window.spacing(axis)) for axis in spatial
    ]
    counts, origin, spacing = map(list, zip(*rows, *[(1, 0.0, 1.0)] * (3 - len(rows)), strict=True))
    doubled = counts[1] == 1 < counts[2]
    if doubled:
        counts[1], spacing[1] = 2, spacing[1] * LAYER_DISTANCE
    with create_hdf5(path) as file:
        image = file.create_group("VTKHDF")
        image.attrs["Version"] = [2 if in_time else 1, 0]
        image.attrs["Type"] = np.bytes_("ImageData")
        image.attrs["WholeExtent"] = [end for n in counts for end in (0, n - 1)]
        image.attrs["Origin"] = origin
        image.attrs["Spacing"] = spacing
        image.attrs["Direction"] = np.eye(3).ravel()
        if doubled:
            image.attrs[DOUBLED] = 1
        if in_time:
            _write_steps(image.create_group("Steps"), fields)
        as_image = partial(_as_image, sides=[*map(spatial.index, window.spatial)], counts=counts)
        arrays = image.create_group("PointData")
        for name, field in fields.items():
            tensor = _without_flat_sides(mapped(field.tensor, as_image), int(in_time))
            _fill(arrays.create_dataset(name, tensor.shape, float), tensor)
        # Versions of VTK differ in where they look for the array to colour by.
        shown = next(iter(fields))
        arrays.attrs["Scalars"] = np.bytes_(shown)
        arrays[shown].attrs["Attribute"] = np.bytes_("Scalars")


def _write_steps(steps: h5py.Group, fields: dict[str, Field]) -> None:
    times = next(iter(fields.values())).points[-1]
    steps.attrs["NSteps"] = len(times)
    steps["Values"] = times
    for name in fields:
        steps[f"PointDataOffsets/{name}"] = np.arange(len(times))


def _as_image(tensor: Tucker, sides: list[int], counts: list[int]) -> Tucker:
    """A tensor along some `sides` of an image, as VTK wants it: any time, then z, y and x."""
    given = dict(zip(sides, tensor.factors, strict=False))
    factors = [given.get(side, np.ones((1, 1))) for side in range(3)]
    factors = [np.broadcast_to(f, (n, f.shape[1])) for f, n in zip(factors, counts, strict=True)]
    factors += tensor.factors[len(sides) :]
    core = tensor.core.reshape([factor.shape[1] for factor in factors])
    return Tucker(np.ascontiguousarray(core.T), tuple(factors[::-1]))


def _without_flat_sides(image: Form, first: int) -> Form:
    """VTK wants no leading dimension of length 1, from the mode `first` on."""
    while image.shape[first] == 1 and len(image.shape) > first + 1:
        image = section(image, first, itemgetter(0))
    return image


def _fill(dataset: h5py.Dataset, tensor: Form) -> None:
    for box in boxes(tensor.shape, SLAB_ENTRIES):
        dataset[box] = on_rows(tensor, box).full()
