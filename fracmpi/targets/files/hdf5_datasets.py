"""One HDF5 dataset, whether it was found in a file or passed as an object."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import h5py

from fracmpi.arrays import Array
from fracmpi.axes.panels import Panels
from fracmpi.storage.checksums import require_intact
from fracmpi.targets.data.conventions import (
    auxiliary_names,
    dimension_of,
    is_understood,
    unpacked,
    with_auxiliary,
)
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.packing import text_of
from fracmpi.targets.data.stored import Calibration, Index, Stored, stored
from fracmpi.targets.files.hdf5_access import Access, read_dataset
from fracmpi.targets.files.virtual import with_gaps_of_sources

_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"  # its values are zeros


def bare_array(label: str, dataset: h5py.Dataset, access: Access) -> Stored:
    """Its numbers as they are stored. The first read checks all of them, if it has a checksum."""

    @cache
    def check_once() -> None:
        with access() as opened:
            require_intact(opened)

    def fetch(index: Index) -> Array:
        with access() as opened:
            values = read_dataset(label, opened, index)  # first, as it loads any filter
        check_once()
        return values

    array = replace(stored(label, dataset.shape, dataset.dtype, fetch), tiles=dataset.chunks)
    return with_gaps_of_sources(array, dataset, access) if dataset.is_virtual else array


def described_array(label: str, dataset: h5py.Dataset, access: Access) -> Stored:
    """Its values and dimensions, as its attributes, labels and scales define them."""
    array = bare_array(label, dataset, access)
    if (dataset.name or "").startswith("/VTKHDF/"):  # an object; a file's image is read whole
        statement = "runs z, y, x in a VTKHDF image, which only a `file` entry puts in its place"
        return array.stating(Calibration(statement))
    dimensions = [_dimension(label, dataset, mode, access) for mode in range(dataset.ndim)]
    attributes = _attributes(dataset)
    if _has_own_fill(dataset):  # which is what a point that was never written holds
        attributes.setdefault("fillvalue", dataset.fillvalue)
    return unpacked(array, attributes, _is_netcdf(dataset)).with_dimensions(dimensions)


def _dimension(label: str, dataset: h5py.Dataset, mode: int, access: Access) -> Dimension:
    length, own = dataset.shape[mode], dataset.dims[mode]
    if not len(own):
        return dimension_of(length, [own.label])
    scale = own[0]
    title, name = text_of(scale.attrs.get("NAME")), (scale.name or "").rpartition("/")[2]
    if title.startswith(_PLACEHOLDER):
        bare = dimension_of(length, [own.label, name])
        return with_auxiliary(bare, _auxiliaries(label, dataset, scale, access))

    def fetch(index: Index) -> Array:
        with access() as opened:
            values = read_dataset(label, opened.dims[mode][0], index)
            require_intact(opened.dims[mode][0])
            return values

    coordinate = stored(f'the coordinate "{name}" of {label}', scale.shape, scale.dtype, fetch)
    dimension = dimension_of(length, [own.label, title, name], coordinate, _attributes(scale))
    edges = (scale.name or "").replace("/grid/x_", "/grid/edges_")
    if edges == scale.name or edges not in scale.file or "format_version" not in scale.file.attrs:
        return dimension

    def panels() -> Panels:
        with access() as opened:
            require_intact(opened.file[edges])
            places = read_dataset(label, opened.file[edges], (slice(None),))
        return Panels(places, length // max(len(places) - 1, 1) or 1)

    return replace(dimension, panels=panels)


def _auxiliaries(
    label: str, dataset: h5py.Dataset, scale: h5py.Dataset, access: Access
) -> Iterator[Dimension]:
    """The vectors that `dataset` lists as coordinates, along the NetCDF dimension `scale`."""

    def fetch(name: str, index: Index) -> Array:
        with access() as opened:
            return read_dataset(label, opened.parent[name], index)

    for name in auxiliary_names(_attributes(dataset)):
        vector = dataset.parent.get(name)
        if (
            isinstance(vector, h5py.Dataset)
            and vector.ndim == 1
            and scale in vector.dims[0].values()
        ):
            title = f'the coordinate "{name}" of {label}'
            numbers = stored(title, vector.shape, vector.dtype, partial(fetch, name))
            yield dimension_of(len(vector), [name], numbers, _attributes(vector))


def _attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    """Of those that are not applied, only the names are read."""
    values = {key: dataset.attrs[key] if is_understood(key) else None for key in dataset.attrs}
    return {key: value for key, value in values.items() if not isinstance(value, h5py.Empty)}


def _has_own_fill(dataset: h5py.Dataset) -> bool:
    """Whether HDF5 was given a fill value other than 0, which no other rule accounts for."""
    given = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    is_plain = given and dataset.dtype.kind in "iuf" and not dataset.is_virtual
    return is_plain and bool(dataset.fillvalue) and not _is_netcdf(dataset)


def _is_netcdf(dataset: h5py.Dataset) -> bool:
    """Old versions leave no mark on the file, but do tell HDF5 their fill value."""
    marked = "_NCProperties" in dataset.file.attrs or "_Netcdf4Coordinates" in dataset.attrs
    has_scales = "DIMENSION_LIST" in dataset.attrs
    return marked or (has_scales and dataset.dtype.kind in "iu" and bool(dataset.fillvalue))
