"""xarray's arrays, which were decoded on opening and may have been changed since."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.data.conventions import (
    dimension_of,
    listing_coordinates,
    unpacked,
    with_auxiliary,
    with_unapplied_names,
)
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.packing import packing_of
from fracmpi.targets.data.stored import Calibration, Index, Stored, in_memory, stored

_LIMITS = ("valid_range", "valid_min", "valid_max")
_SAMPLE = 10**5  # about how many values are looked at to tell whether arithmetic moved them
_MOST_MARKERS = 3  # distinct values outside the range of an array that is not as its file was


def xarray_array(label: str, array: Any) -> Stored:
    """The values and dimensions of a `DataArray` or a `Variable`."""
    coordinates = getattr(array, "coords", {})

    def dimension(name: Any, length: int) -> Dimension:
        def along(key: Any) -> Dimension:
            vector = coordinates[key].variable
            if (seconds := _in_seconds(np.asarray(vector.values))) is not None:
                times = in_memory(label, seconds)
                return dimension_of(length, [str(key), "time"], times, {"units": "seconds"})
            if not isinstance(vector.dtype, np.dtype):  # pandas' intervals or categories
                return dimension_of(length, [str(key)], in_memory(label, np.asarray(vector.values)))
            rest = _without_limits(vector.attrs)
            return dimension_of(length, [str(key)], *_as_stored(label, vector, rest))

        if name in coordinates:
            return along(name)
        keys = [key for key in coordinates if coordinates[key].dims == (name,)]
        return with_auxiliary(dimension_of(length, [str(name)]), map(along, keys))

    values = _values(label, getattr(array, "variable", array))
    others = [str(key) for key in coordinates if coordinates[key].ndim and key not in array.dims]
    values = with_unapplied_names(values, others, "coordinates")
    return listing_coordinates(values, others).with_dimensions(
        [*map(dimension, array.dims, array.shape)]
    )


def _in_seconds(times: Array) -> Array | None:
    """Durations, or dates counted from the earliest. None if these are neither.

    They may be NumPy's, or objects of cftime, pandas or Python.
    """
    if times.dtype.kind in "mM":
        durations = times - times.min() if times.dtype.kind == "M" and times.size else times
        return durations / np.timedelta64(1, "s")
    if times.dtype.kind != "O" or not times.size:
        return None
    items = [getattr(time, "start_time", time) for time in times]  # of pandas' periods
    if all(hasattr(item, "timetuple") for item in items):
        earliest = min(items)
        items = [item - earliest for item in items]
    if all(isinstance(item, timedelta) for item in items):
        return np.array([item.total_seconds() for item in items])
    return None


def _values(label: str, variable: Any) -> Stored:
    """A variable's values, with its valid range either applied or reported.

    Arithmetic keeps the attributes, and so a range that no longer fits. It drops the `encoding`,
    but so do `where` and `astype`, and `-=` does not. So the values themselves are asked too.
    """
    from_file = "dtype" in variable.encoding

    def reading(attributes: Mapping[str, Any]) -> Stored:
        return unpacked(*_as_stored(label, variable, attributes), netcdf=from_file)

    limited, free = reading(variable.attrs), reading(_without_limits(variable.attrs))
    # xarray has no public way to tell this. Without it, the values are merely sampled too.
    still_on_disk = not getattr(variable, "_in_memory", True)
    if limited.defect or (from_file and still_on_disk):
        return limited
    if not from_file and variable.dtype.kind == "f" and free.packing.scale != 1:
        warning = (
            f"{label} is multiplied by its attribute scale_factor; if arithmetic has done that "
            "already, delete the attribute"
        )
        limited, free = (replace(each, warnings=(warning,)) for each in (limited, free))
    if variable.attrs.keys().isdisjoint(_LIMITS):
        return free
    inside, outside = _distinct_values(limited, free)
    # Values that mark gaps are few, whereas arithmetic moves many out of the range.
    if outside > (max(inside, 1) if from_file else min(math.ceil(inside / 2), _MOST_MARKERS)):
        statement = "has values outside its valid range, which arithmetic may have outdated"
        as_limited = partial(replace, packing=limited.packing, fetch=limited.fetch)
        return free.stating(Calibration(statement, apply=as_limited))
    warning = (
        f"{label} has values outside its valid range, which are taken as missing; if arithmetic "
        "has outdated that range, delete the attribute"
    )
    is_plain = outside <= (min(inside, 1) if from_file else 0)  # one marker, as a file would have
    return limited if is_plain else replace(limited, warnings=(*limited.warnings, warning))


def _distinct_values(limited: Stored, free: Stored) -> tuple[int, int]:
    """How many values of a sample lie inside the range, and outside it. Repeats count once."""
    step = math.ceil((math.prod(free.shape) / _SAMPLE) ** (1 / max(len(free.shape), 1))) or 1
    index = (slice(None, None, step),) * len(free.shape)
    samples = (each.packing.unpack(each.fetch(index)) for each in (limited, free))
    valid, every = (len(np.unique(values[~np.isnan(values)])) for values in samples)
    return valid, every - valid


def _without_limits(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key not in _LIMITS}


def _as_stored(
    label: str, variable: Any, attributes: Mapping[str, Any]
) -> tuple[Stored, Mapping[str, Any]]:
    """An xarray variable's values, and those of `attributes` that remain to be applied to them.

    xarray unpacks on opening, but leaves default fills and valid ranges alone. Those are in the
    units of the packed numbers, so the values are packed again to find them.
    """
    array = stored(label, variable.shape, variable.dtype, lambda index: variable[index].values)
    encoding = variable.encoding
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

    return replace(array, fetch=fetch), _without_limits(attributes)
