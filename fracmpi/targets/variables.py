"""Python objects that stand for one array, read as they would be from a file.

No library is imported to recognise its objects: each is known by its attributes.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.conventions import (
    attributes_of,
    auxiliary_names,
    dimension_of,
    unpacked,
    with_auxiliary,
)
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.packing import packing_of, with_mask
from fracmpi.targets.data.stored import Index, Stored, in_memory, stored


def is_array(value: Any) -> bool:
    marks = ("__array__", "tenfun", "typecode")
    return isinstance(value, list) or any(hasattr(value, mark) for mark in marks)


def array_of(label: str, value: Any) -> Stored:
    """Nothing is copied, and what lies in a file is read by slabs."""
    if hasattr(value, "subs"):  # the sparse core of a pyttb ttensor
        value = value.full()
    if hasattr(value, "tenfun"):  # a pyttb tensor
        value = value.data
    if hasattr(value, "toarray"):  # a sparse factor of a ttensor
        value = value.toarray()
    try:
        return _variable(label, getattr(value, "_h5ds", value))  # h5netcdf wraps h5py
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{label} is not an array of numbers: {error}") from None


def _variable(label: str, value: Any) -> Stored:
    if hasattr(type(value), "is_virtual"):
        return _h5py_dataset(label, value)
    if hasattr(type(value), "set_auto_maskandscale"):
        return _netcdf4_variable(label, value)
    if hasattr(value, "dims") and hasattr(value, "encoding"):
        return _xarray(label, value)
    if hasattr(value, "typecode") and hasattr(value, "dimensions"):  # from SciPy's netcdf_file
        array = unpacked(in_memory(label, value.data), attributes_of(value), netcdf=True)
        named = zip(array.shape, value.dimensions, strict=True)
        return array.with_dimensions([dimension_of(n, [name]) for n, name in named])
    array, attributes = in_memory(label, with_mask(value)), getattr(value, "attrs", None)
    return unpacked(array, attributes, netcdf=False) if isinstance(attributes, Mapping) else array


def _h5py_dataset(label: str, dataset: Any) -> Stored:
    from fracmpi.targets.files.hdf5_datasets import described_array

    if not dataset:
        raise InputError(f"{label} is a dataset of a file that has been closed")
    return described_array(label, dataset, lambda: nullcontext(dataset))


def _netcdf4_variable(label: str, variable: Any) -> Stored:
    def numbers(source: Any) -> Stored:
        def fetch(index: Index) -> Array:
            masking, scaling = source.mask, source.scale
            source.set_auto_maskandscale(False)
            try:
                return source[index]
            finally:
                source.set_auto_mask(masking)
                source.set_auto_scale(scaling)

        return stored(label, source.shape, source.dtype, fetch)

    def dimension(own: Any) -> Dimension:
        def along(vector: Any) -> Dimension:
            return dimension_of(len(own), [vector.name], numbers(vector), attributes_of(vector))

        coordinate = own.group().variables.get(own.name)
        if coordinate is not None:
            return along(coordinate)
        listed = map(variable.group().variables.get, auxiliary_names(attributes_of(variable)))
        vectors = [v for v in listed if v is not None and v.dimensions == (own.name,)]
        return with_auxiliary(dimension_of(len(own), [own.name]), map(along, vectors))

    array = unpacked(numbers(variable), attributes_of(variable), netcdf=True)
    return array.with_dimensions([*map(dimension, variable.get_dims())])


def _xarray(label: str, array: Any) -> Stored:
    coordinates = getattr(array, "coords", {})

    def dimension(name: Any, length: int) -> Dimension:
        def along(key: Any) -> Dimension:
            if (vector := coordinates[key].variable).dtype.kind in "mM":
                return dimension_of(length, [str(key), "time"], _in_seconds(label, vector.values))
            return dimension_of(length, [str(key)], *_as_stored(label, vector))

        if name in coordinates:
            return along(name)
        keys = [key for key in coordinates if coordinates[key].dims == (name,)]
        return with_auxiliary(dimension_of(length, [str(name)]), map(along, keys))

    numbers, attributes = _as_stored(label, getattr(array, "variable", array))
    dimensions = [*map(dimension, array.dims, array.shape)]
    from_file = "dtype" in array.encoding
    return unpacked(numbers, attributes, netcdf=from_file).with_dimensions(dimensions)


def _in_seconds(label: str, times: Array) -> Stored:
    """NumPy's durations, or its dates counted from the earliest."""
    durations = times - times.min() if times.dtype.kind == "M" and times.size else times
    return in_memory(label, durations.astype("m8[ns]") / np.timedelta64(1, "s"))


def _as_stored(label: str, variable: Any) -> tuple[Stored, dict[str, Any]]:
    """An xarray variable's values, and the attributes that remain to be applied to them.

    xarray unpacks on opening, but leaves default fills and valid ranges alone. Those are in the
    units of the packed numbers, so the values are packed again to find them.
    """
    array = stored(label, variable.shape, variable.dtype, lambda index: variable[index].values)
    attributes, encoding = dict(variable.attrs), variable.encoding
    on_disk = np.dtype(encoding.get("dtype", variable.dtype))
    packed = "scale_factor" in encoding or "add_offset" in encoding
    if variable.dtype.kind != "f" or not (packed or on_disk.kind in "iu"):
        return array, attributes
    packing = packing_of({**attributes, **encoding}, on_disk, netcdf=True)
    checks = replace(packing, scale=1.0, offset=0.0, unsigned=False)

    def fetch(index: Index) -> Array:
        values = variable[index].values
        numbers = (values.astype(float) - packing.offset) / packing.scale
        numbers = np.rint(numbers) if on_disk.kind in "iu" else numbers.astype(on_disk)
        return np.ma.array(values, mask=np.isnan(checks.unpack(numbers)))

    rest = {key: value for key, value in attributes.items() if not str(key).startswith("valid_")}
    return replace(array, fetch=fetch), rest
