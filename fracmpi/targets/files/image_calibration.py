"""What GDAL, GeoTIFF, ImageJ and OME say of an image's values, and of where its pixels lie."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.polynomial import Polynomial

from fracmpi.arrays import Array
from fracmpi.settings.wording import quoted
from fracmpi.targets.data.calibration import positions
from fracmpi.targets.data.conventions import meaning_of, with_unapplied_names
from fracmpi.targets.data.packing import numbers_of
from fracmpi.targets.data.stored import Calibration, Stored

Polynomials = Callable[[int], Polynomial]
"""For each sample of a pixel, the polynomial that turns its stored number into a value."""

Places = dict[str, tuple[Array, str]]
"""The coordinates of a dimension's points and their unit, by the name of the dimension."""

_AS_STORED = Polynomial([0.0, 1.0])
_IMAGEJ_POLYNOMIALS = range(4)  # its functions `cf` from a straight line to the fourth degree
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2  # a key of GeoTIFF's, and one of its values
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PLACEHOLDER_RESOLUTIONS = (1, 72, 96)  # per inch: what programs write when they know none


def missing_marker(*pages: Any) -> float | None:
    """The number that marks missing pixels, from the first of these pages that has one."""
    texts = (str(page.tags.valueof("GDAL_NODATA", "")).replace(",", ".") for page in pages)
    return next((number for text in texts for number in numbers_of(text)), None)


def value_scales(file: Any, pages: Sequence[Any]) -> tuple[str, list[Polynomials]]:
    """What a TIFF file says of its values, if anything, and the scales of each of the pages.

    There are no scales if what it says cannot be applied.
    """
    first, imagej = pages[0], file.imagej_metadata or {}
    by_page = [_gdal_scales(page) or _gdal_scales(first) for page in pages]
    stated = [scale for scales in by_page for scale in scales.values()]
    if "cf" in imagej and first.dtype.kind != "f":
        terms = [float(imagej[key]) for key in map("c{}".format, range(5)) if key in imagej]
        if imagej["cf"] not in _IMAGEJ_POLYNOMIALS or imagej.get("zeroclip") or not terms:
            return f"calibrates its values by ImageJ's function number {quoted(imagej['cf'])}", []
        stated = [Polynomial(terms)]
        by_page = [dict.fromkeys(range(first.samplesperpixel), stated[0])] * len(pages)
    is_map = _corner_transform(first) is not None and first.photometric == 1
    is_odd_grey = first.dtype not in (np.uint8, np.uint16) or (is_map and first.dtype != np.uint8)
    counts = first.dtype.kind in "iu" and (stated or is_odd_grey)
    if scale := next((each for each in stated if each != _AS_STORED), None):
        powers = ["", " * n", " * n^2", " * n^3", " * n^4"]
        formula = " + ".join(f"{c:.9g}{powers[k]}" for k, c in enumerate(scale.coef) if c)
        statement = f"says that a stored number n stands for the value {formula}"
    elif counts:
        statement = "holds integers that are measurements, and not shades of grey from 0 to 1"
    elif first.photometric == 0 and first.dtype.kind in "bf":  # tifffile's default for booleans
        statement = "shows 0 as white, so that 1 - n is read, and not the stored number n"
    else:
        return "", []
    return statement, [lambda k, own=own: own.get(k, _AS_STORED) for own in by_page]  # type: ignore[misc]


def position_calibrations(array: Stored, file: Any, page: Any, series: int) -> list[Calibration]:
    """Where a TIFF file says that the points of `array` lie. `page` is the first of its series."""
    lengths = {name: each.length for each in array.dimensions for name in each.names}
    places = _resolution_places(page, lengths)
    if file.is_imagej or page.is_shaped:
        places |= _imagej_places(_description(file, page, series), page, lengths)
    if file.is_ome:
        places |= _ome_places(file.ome_metadata, series, lengths)
    found = []
    if (transform := _corner_transform(page)) is not None:
        is_aligned = np.array_equal(transform[:, :2] != 0, np.eye(2))
        if is_aligned and page.tags.valueof("Orientation", 1) == 1:
            sides = enumerate((page.imagewidth, page.imagelength))
            x, y = (transform[k, 2] + transform[k, k] * _centres(n) for k, n in sides)
            places |= {"x": (x, ""), "y": (y[::-1], "")}
        else:
            found.append(Calibration("is a map that is turned or warped", modes=(-2, -1)))
            places = {name: places[name] for name in places.keys() - {"x", "y"}}
    by_mode = {
        mode: places[name]
        for mode, each in enumerate(array.dimensions)
        for name in each.names[::-1]
        if name in places and len(places[name][0]) == each.length > 1
    }
    return [*found, *(positions(array, mode, *by_mode[mode]) for mode in reversed(by_mode))]


def sidecar_calibrations(array: Stored) -> Iterator[Calibration]:
    """The files beside an image in which GIS programs keep its place, its scale or its mask.

    They are never applied, since a result records only the file that its input names.
    """
    path = Path(array.label)
    ending = path.suffix[1:]
    for suffix in dict.fromkeys((f".{ending[:1]}{ending[-1:]}w", f".{ending}w", ".wld")):
        if (world := path.with_suffix(suffix)).is_file():
            yield Calibration(f"has its place on a map in {world.name}", modes=(-2, -1))
    if (mask := Path(f"{path}.msk")).is_file():
        yield Calibration(f"has a mask in {mask.name}")
    if (notes := Path(f"{path}.aux.xml")).is_file():
        text = notes.read_bytes()
        if re.search(rb"<(Scale|Offset|NoDataValue)\b", text):
            yield Calibration(f"has a scale or a missing value in {notes.name}")
        if b"<GeoTransform" in text:
            yield Calibration(f"has its place on a map in {notes.name}", modes=(-2, -1))


def with_unapplied_metadata(array: Stored, file: Any, page: Any, series: int) -> Stored:
    """`array`, with a report of the other names in a TIFF's metadata that may describe it."""
    items = _gdal_items(page)
    names = {item.get("name", "") for item, _ in items} | {*_description(file, page, series)}
    # GDAL repeats what it applies under the names that NetCDF had for it.
    applied = {meaning_of(item.get("role", "")) for item, _ in items} - {None}
    applied |= set() if missing_marker(page) is None else {"missing_value"}
    names = {name for name in names - {"axes", "spacing"} if meaning_of(name) not in applied}
    return with_unapplied_names(array, names, "metadata")


def _description(file: Any, page: Any, series: int) -> Mapping[str, Any]:
    """The keys and values that ImageJ or tifffile wrote for a series, whose first is `page`."""
    shaped = page.is_shaped and file.shaped_metadata
    return file.imagej_metadata or (shaped[series] if shaped else {})


def _gdal_items(page: Any) -> list[tuple[dict[str, str], str]]:
    """The attributes and the text of each item of GDAL's metadata, which is often not valid XML."""
    items = re.findall(r"<Item\b([^<>]*)>([^<]*)", str(page.tags.valueof("GDAL_METADATA", "")))
    return [(dict(re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", keys)), text) for keys, text in items]


def _gdal_scales(page: Any) -> dict[int, Polynomial]:
    """The scale and offset of each sample that has one."""
    terms: dict[int, dict[str, float]] = {}
    for item, text in _gdal_items(page):
        if (role := item.get("role")) in ("scale", "offset"):
            terms.setdefault(int(item.get("sample", 0)), {})[role] = float(text)
    return {k: Polynomial([t.get("offset", 0), t.get("scale", 1)]) for k, t in terms.items()}


def _corner_transform(page: Any) -> Array | None:
    """The 2 by 3 matrix of a GeoTIFF that takes (column, row, 1) to (x, y).

    Columns and rows count from the first pixel's outer corner. A map that has only control
    points gives zeros.
    """
    tags = page.tags
    ties, sizes = tags.valueof("ModelTiepointTag"), tags.valueof("ModelPixelScaleTag")
    if (matrix := tags.valueof("ModelTransformationTag")) is not None:
        transform = np.reshape(matrix, (4, 4))[:2, [0, 1, 3]].astype(float)
    elif sizes is not None:
        column, row, _, x, y, _ = [0, page.imagelength, 0, 0, 0, 0] if ties is None else ties[:6]
        width, height = sizes[:2]
        transform = np.array([[width, 0, x - column * width], [0, -height, y + row * height]])
    else:
        return None if ties is None else np.zeros((2, 3))
    keys = tags.valueof("GeoKeyDirectoryTag", ())
    if dict(zip(keys[4::4], keys[7::4], strict=False)).get(_RASTER_TYPE) == _PIXEL_IS_POINT:
        transform[:, 2] -= transform[:, :2].sum(axis=1) / 2
    return transform


def _resolution_places(page: Any, lengths: Mapping[str, int]) -> Places:
    """The centres of the pixels, by TIFF's own tags for their number per unit of length."""
    unit, sizes = _RESOLUTION_UNITS.get(page.resolutionunit), _pixel_sizes(page)
    placeholders = (round(1 / size) in _PLACEHOLDER_RESOLUTIONS for size in sizes.values())
    if not unit or (unit == "inch" and all(placeholders)):
        return {}
    return {name: (size * _centres(lengths.get(name, 0)), unit) for name, size in sizes.items()}


def _imagej_places(keys: Mapping[str, Any], page: Any, lengths: Mapping[str, int]) -> Places:
    """ImageJ gives the origin in pixels, and counts those of y from the top."""
    sizes = _pixel_sizes(page)
    sizes = sizes if "unit" in keys or set(sizes.values()) != {1} else {}
    places: Places = {}
    common_unit = keys.get("unit", _RESOLUTION_UNITS.get(page.resolutionunit, ""))
    for name, size in (sizes | {"z": keys.get("spacing", 1 if "unit" in keys else 0)}).items():
        n, origin = lengths.get(name, 0), keys.get(f"{name}origin")
        shift = 0 if origin is None else n - float(origin) if name == "y" else float(origin)
        unit = str(keys.get(f"{name}unit", common_unit)).replace("\\u00B5", "u")
        if n and size:
            places[name] = abs(float(size)) * (_centres(n) - shift), unit
    if (count := lengths.get("time")) and (interval := keys.get("finterval")):
        places["time"] = float(interval) * np.arange(count), str(keys.get("tunit", "seconds"))
    return places


def _ome_places(description: str, series: int, lengths: Mapping[str, int]) -> Places:
    """OME's default units are micrometres and seconds. A plane's own time beats the increment."""
    places: Places = {}
    for pixels in ElementTree.fromstring(description).findall("{*}Image/{*}Pixels")[series:][:1]:
        for name in "xyz":
            if size := float(pixels.get(key := f"PhysicalSize{name.upper()}", 0)):
                places[name] = size * _centres(lengths.get(name, 0)), pixels.get(f"{key}Unit", "um")
        count = lengths.get("time", 0)
        if step := float(pixels.get("TimeIncrement", 0)):
            places["time"] = step * np.arange(count), pixels.get("TimeIncrementUnit", "s")
        planes = pixels.findall("{*}Plane[@DeltaT]")
        times = {int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"]) for plane in planes[::-1]}
        if len(set(times.values())) == count > 1:
            ordered = np.array([times[index] for index in sorted(times)])
            places["time"] = ordered, planes[0].get("DeltaTUnit", "s")
    return places


def _pixel_sizes(page: Any) -> dict[str, float]:
    """A pixel's sides along x and y as a viewer shows it, from the tags for the resolution."""
    names = "yx" if page.tags.valueof("Orientation", 1) > 4 else "xy"
    ratios = (page.tags.valueof(tag, (0, 0)) for tag in ("XResolution", "YResolution"))
    return {name: r[1] / r[0] for name, r in zip(names, ratios, strict=True) if all(r)}


def _centres(count: int) -> Array:
    return np.arange(count) + 0.5
