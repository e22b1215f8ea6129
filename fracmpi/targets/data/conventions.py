"""Variables that describe themselves by attributes, in HDF5 and NetCDF files or as objects."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracmpi.settings.wording import quoted
from fracmpi.targets.data import packing
from fracmpi.targets.data.dimensions import TIME_NAMES, Dimension, axis_called
from fracmpi.targets.data.packing import numbers_of, packing_of, text_of
from fracmpi.targets.data.stored import Calibration, Stored

# What other conventions than CF call a scale, a missing value and the names of the dimensions.
# They do not all mean the same by them, so each is a `Calibration`.
_MEANINGS = {
    "scale_factor": r"(re)?scal(e|ing)_?(factor|slope)?s?|slope|gain|unitSI",
    "add_offset": r"(add_?)?offsets?|(rescale_?)?intercept",
    "missing_value": r"_?(no_?data|missing|fill|bad|invalid|undef|blank)_?(data)?_?(val(ue)?s?)?",
}
_OTHER_NAMES = ("axes", "dims", "axisLabels", "DimensionNames", "_ARRAY_DIMENSIONS")
_UNIT_NAMES = ("units", "unit", "Units", "Unit", "UNITS", "UNIT")
_KNOWN = (
    *(*packing.ATTRIBUTES, "axis", "standard_name", "positive", "coordinates"),
    *(*_UNIT_NAMES, *_OTHER_NAMES),
)

# Names that usually say where an array lies, or what its values mean, but in no agreed way.
_OF_PLACES = re.compile(
    r"(?i)[xy]_?(?:edges|min|max|coords?|grid|0)?|d[xyzt]|origin|extent|bounds|affine|direction"
    r"|(?:grid|pixel|voxel|cell|element)_?(?:size|spacing)\w*|spacing|(?:geo)?transform|resolution"
)
_OF_VALUES = re.compile(
    r"(?i)(?!vtk)\w*mask|valid_(range|min|max)|axes|axis_?(labels|tags|order)|"
    + "|".join(_MEANINGS.values())
)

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


def unpacked(array: Stored, attributes: Mapping[str, Any], netcdf: bool) -> Stored:
    """The values that a variable's numbers stand for. Bad attributes matter only if it is used."""
    try:
        own = packing_of(attributes, array.dtype, netcdf)
    except ValueError as error:
        return replace(array, defect=str(error))
    array = replace(array, packing=own, unit=_unit(attributes))
    unknown = [str(key) for key in attributes if key not in _KNOWN]
    usable = [key for key in unknown if _can_be_applied(key, attributes)]
    array = array.stating(*_other_conventions(array, attributes, usable, netcdf))
    array = listing_coordinates(array, auxiliary_names(attributes))
    return with_unapplied_names(array, {*unknown} - {*usable}, "attributes")


def meaning_of(name: str) -> str | None:
    """CF's name for the scale, offset or missing value that `name` seems to stand for, if any."""
    return next((cf for cf, names in _MEANINGS.items() if re.fullmatch(names, name, re.I)), None)


def is_understood(name: str) -> bool:
    """Whether the value of an attribute with this name is used. Of others, only the name is."""
    return name in _KNOWN or meaning_of(name) is not None


def listing_coordinates(array: Stored, names: Sequence[str]) -> Stored:
    """`array`, with a report of its auxiliary coordinates for a dimension that none can place."""
    listed = quoted(", ".join(names))
    statement = f"has the coordinates {listed}, which are not one vector for each axis"
    return array.stating(Calibration(statement, tuple(range(len(array.shape))))) if names else array


def with_unapplied_names(array: Stored, names: Iterable[str], where: str) -> Stored:
    """`array`, with a report of those `names` that may describe it. `where` says what has them."""
    names = sorted(set(names))
    for pattern, modes in (_OF_VALUES, ()), (_OF_PLACES, tuple(range(len(array.shape)))):
        if found := ", ".join(filter(pattern.fullmatch, names)):
            array = array.stating(
                Calibration(f"may be described by the {where} called {found}", modes)
            )
    return array


def may_describe(name: str) -> bool:
    """Whether `with_unapplied_names` would report this name."""
    return bool(_OF_VALUES.fullmatch(name) or _OF_PLACES.fullmatch(name))


def _unit(attributes: Mapping[str, Any]) -> str:
    return next((text_of(attributes[key]) for key in _UNIT_NAMES if key in attributes), "")


def _can_be_applied(key: str, attributes: Mapping[str, Any]) -> bool:
    """Whether an attribute gives missing values, or the only scale or offset that there is."""
    meaning = meaning_of(key)
    numbers = numbers_of(attributes[key]) if meaning else []
    if meaning == "missing_value" or not numbers:
        return bool(numbers)
    rivals = [other for other in map(str, attributes) if meaning_of(other) == meaning]
    is_one = len(set(numbers)) == 1 and rivals == [key]
    return is_one and (numbers[0] != 0 or meaning == "add_offset")


def _other_conventions(
    array: Stored, attributes: Mapping[str, Any], keys: Sequence[str], netcdf: bool
) -> Iterator[Calibration]:
    """What the attributes `keys` say of the values, and what any say of the dimensions' names."""

    def quoting(keys: Iterable[str]) -> str:
        pairs = (f"{key} = {quoted(np.asarray(attributes[key]).tolist())}" for key in keys)
        return f"has the attributes {', '.join(pairs)}"

    translated = dict(attributes)
    for key in keys:
        cf = str(meaning_of(key))
        translated[cf] = numbers_of(translated.get(cf, ())) + numbers_of(attributes[key])
    if (other := packing_of(translated, array.dtype, netcdf)) != array.packing:
        yield Calibration(quoting(keys), apply=partial(replace, packing=other))
    for key in filter(attributes.__contains__, _OTHER_NAMES):
        names = re.findall(r"\w+", " ".join(map(text_of, np.ravel(attributes[key]))))
        if len(names) == 1 and len(array.shape) > 1:  # like "zyx"
            names = [*names[0]]
        axes = [
            len(names) - 1 if name.lower() in TIME_NAMES else axis_called(name) for name in names
        ]
        in_our_order = all(axis in (mode, None) for mode, axis in enumerate(axes))
        if len(names) == len(array.shape) and not in_our_order:
            yield Calibration(quoting([key]), apply=partial(_renamed, names))


def _renamed(names: Sequence[str], array: Stored) -> Stored:
    pairs = zip(array.dimensions, names, strict=True)
    return array.with_dimensions([replace(d, names=(n,), axis=axis_called(n)) for d, n in pairs])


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
    points = labels = None
    if coordinate and coordinate.shape == (length,) and coordinate.dtype.kind in "iuf":
        points = unpacked(coordinate, attributes, netcdf=False).with_gaps
    elif coordinate and coordinate.shape[:1] == (length,):
        labels = partial(coordinate.fetch, tuple(map(slice, coordinate.shape)))
    names = tuple(dict.fromkeys(filter(None, names)))
    return Dimension(length, names, axis, points, _unit(attributes), labels)


def _declares_time(attributes: Mapping[str, Any]) -> bool:
    axis, name = (text_of(attributes.get(key)).lower() for key in ("axis", "standard_name"))
    return axis == "t" or name == "time" or " since " in _unit(attributes).lower()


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
        return replace(times[0], names=(*dimension.names, "time"))
    if len(declaring) != 1 or dimension.axis not in (None, declaring[0].axis):
        return dimension
    return replace(declaring[0], names=dimension.names)
