"""Variables that describe themselves by attributes, in HDF5 and NetCDF files or as objects."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fracmpi.targets.data import packing
from fracmpi.targets.data.dimensions import Dimension, axis_called
from fracmpi.targets.data.packing import packing_of, text_of
from fracmpi.targets.data.stored import Stored

ATTRIBUTES = (*packing.ATTRIBUTES, "axis", "standard_name", "units", "positive", "coordinates")

# The other ways in which the CF conventions let a coordinate say which axis it is.
_AXES_BY_ATTRIBUTE = {
    "standard_name": {
        **dict.fromkeys(("longitude", "grid_longitude", "projection_x_coordinate"), "x"),
        **dict.fromkeys(("latitude", "grid_latitude", "projection_y_coordinate"), "y"),
        **dict.fromkeys(("depth", "height", "altitude"), "z"),
    },
    "units": {
        f"{degree}{direction}": axis
        for degree in ("degree", "degrees")
        for axis, word in (("x", "east"), ("y", "north"))
        for direction in (f"_{word}", f"_{word[0]}", word[0])
    },
    "positive": {"up": "z", "down": "z"},
}


def attributes_of(variable: Any) -> dict[str, Any]:
    """Those that matter here, from a variable of SciPy's or netCDF4's."""
    return {name: getattr(variable, name) for name in ATTRIBUTES if hasattr(variable, name)}


def unpacked(array: Stored, attributes: Mapping[str, Any], netcdf: bool) -> Stored:
    """The values that a variable's numbers stand for. Bad attributes matter only if it is used."""
    try:
        return replace(array, packing=packing_of(attributes, array.dtype, netcdf))
    except ValueError as error:
        return replace(array, defect=str(error))


def dimension_of(
    length: int,
    names: Sequence[str],
    coordinate: Stored | None = None,
    attributes: Mapping[str, Any] | None = None,
) -> Dimension:
    """The first of `names` that is an axis's decides, or else the `attributes` of `coordinate`."""
    attributes = attributes or {}
    words = [
        axes.get(text_of(attributes.get(key)).lower(), "")
        for key, axes in _AXES_BY_ATTRIBUTE.items()
    ]
    axis = axis_called(*names, text_of(attributes.get("axis")), *words)
    if axis is None and _declares_time(attributes):
        names = [*names, "time"]
    points = None
    if coordinate and coordinate.shape == (length,) and coordinate.dtype.kind in "iuf":
        points = unpacked(coordinate, attributes, netcdf=False).with_gaps
    return Dimension(length, tuple(dict.fromkeys(filter(None, names))), axis, points)


def _declares_time(attributes: Mapping[str, Any]) -> bool:
    axis, name, units = (text_of(attributes.get(k)) for k in ("axis", "standard_name", "units"))
    return axis.lower() == "t" or name.lower() == "time" or " since " in units.lower()


def auxiliary_names(attributes: Mapping[str, Any]) -> list[str]:
    """The variables that CF's attribute `coordinates` lists."""
    return text_of(attributes.get("coordinates")).split()


def with_auxiliary(dimension: Dimension, auxiliaries: Iterable[Dimension]) -> Dimension:
    """A dimension without coordinates takes those of the one axis or time along it.

    That is `x(i)`, but not `lon(station)` beside `lat(station)`.
    """
    if dimension.points:
        return dimension
    vectors = [each for each in auxiliaries if each.points]
    declaring = [each for each in vectors if each.axis is not None]
    times = [each for each in vectors if each.is_time]
    if len(times) == 1 and not declaring and dimension.axis is None:
        return replace(dimension, names=(*dimension.names, "time"), points=times[0].points)
    if len(declaring) != 1 or dimension.axis not in (None, declaring[0].axis):
        return dimension
    return replace(dimension, axis=declaring[0].axis, points=declaring[0].points)
