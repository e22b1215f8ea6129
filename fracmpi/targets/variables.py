"""Python objects that stand for one array, read as they would be from a file.

No library is imported to recognise its objects: each is known by its attributes.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.conventions import auxiliary_names, dimension_of, unpacked, with_auxiliary
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.packing import with_mask
from fracmpi.targets.data.stored import Index, Stored, in_memory, stored
from fracmpi.targets.xarrays import xarray_array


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
        return xarray_array(label, value)
    if hasattr(value, "typecode") and hasattr(value, "dimensions"):  # from SciPy's netcdf_file
        array = unpacked(in_memory(label, value.data), vars(value), netcdf=True)
        named = zip(array.shape, value.dimensions, strict=True)
        return array.with_dimensions([dimension_of(n, [name]) for n, name in named])
    array, attributes = in_memory(label, with_mask(value)), getattr(value, "attrs", None)
    if hasattr(value, "iloc"):  # pandas
        array = array.with_dimensions([*map(_pandas_dimension, value.axes)])
    return unpacked(array, attributes, netcdf=False) if isinstance(attributes, Mapping) else array


def _pandas_dimension(index: Any) -> Dimension:
    """An index's name may declare time. Its labels are only reported, unless they just count."""
    names = (index.name,) if isinstance(index.name, str) else ()
    counts = index.tolist() == [*range(len(index))]
    return Dimension(len(index), names, labels=None if counts else index.to_numpy)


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
            return dimension_of(len(own), [vector.name], numbers(vector), vars(vector))

        coordinate = own.group().variables.get(own.name)
        if coordinate is not None:
            return along(coordinate)
        listed = map(variable.group().variables.get, auxiliary_names(vars(variable)))
        vectors = [v for v in listed if v is not None and v.dimensions == (own.name,)]
        return with_auxiliary(dimension_of(len(own), [own.name]), map(along, vectors))

    array = unpacked(numbers(variable), vars(variable), netcdf=True)
    return array.with_dimensions([*map(dimension, variable.get_dims())])
