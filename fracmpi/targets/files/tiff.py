"""TIFF images and stacks. A process decodes only the pages that it owns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.entries import FileTarget
from fracmpi.targets.data.conventions import dimension_of
from fracmpi.targets.data.dimensions import Dimension, Shape, squeezed
from fracmpi.targets.data.stored import Calibration, Index, Stored
from fracmpi.targets.files.image_calibration import (
    missing_marker,
    position_calibrations,
    sidecar_calibrations,
    value_scales,
    with_unapplied_metadata,
)
from fracmpi.targets.files.pictures import ORIENTATION, stack_of, upright
from fracmpi.targets.files.tiff_pixels import (
    Pixels,
    has_colours,
    pixels_of,
    require_readable,
    spare_samples,
)
from fracmpi.targets.files.tiff_series import Series, chosen_series, masks_of
from fracmpi.targets.files.tree import Tree

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_COLOURS, _SAMPLES = "colours", "samples"  # the ways to read a page of colours, for `dataset`
_NAMES = {"X": "x", "Y": "y", "Z": "z", "T": "time", "C": "channel"}
_UNPARSED = (ValueError, TypeError, SyntaxError)  # what odd numbers or XML in metadata raise


def tiff_content(entry: FileTarget, shape: Shape, steps: int) -> Tree | Stored:
    """The array of a TIFF file, under the name `entry.dataset` if there is one.

    The grid's `shape` and the number of `steps` help to tell three frames from three colours.
    """
    import tifffile

    words = [word for word in (entry.dataset or "").split("/") if word]
    whole_name = "/".join(words)
    reading = words.pop() if words and words[-1] in (_COLOURS, _SAMPLES) else None
    with tifffile.TiffFile(entry.path) as file:
        series = chosen_series(entry.path, file, "/".join(words))
        first = series.pages[0]
        require_readable(entry.path, first)
        if has_colours(first) and not reading:
            reading, doubts = _colours_or_samples(entry, series, shape, steps)
            series = replace(series, warnings=(*series.warnings, *doubts))
        bands: Sequence[int | None] = spare_samples(first)
        if has_colours(first):
            bands = range(first.samplesperpixel) if reading == _SAMPLES else [None]
        array = _array(entry, file, series, bands if bands[1:] else [None])
    return {whole_name: array} if whole_name else array


def _array(entry: FileTarget, file: Any, series: Series, bands: Sequence[int | None]) -> Stored:
    """The series with a dimension for its `bands`, and what its tags say of values and places."""
    import tifffile

    path, first, masks = entry.path, series.pages[0], masks_of(file)
    # Tags that hold for all pages are often written only in the first.
    markers = [missing_marker(page, first) for page in series.pages]
    try:
        statement, scales = value_scales(file, series.pages)
    except _UNPARSED as error:
        statement, scales = f"has a scale that is not understood ({error})", []
    places, unlisted = [(page.offset, page.index) for page in series.pages], series.unlisted
    counts = len(places), first.imagedepth, len(bands)

    @lru_cache(maxsize=1)
    def pixels(number: int) -> Pixels:
        with tifffile.TiffFile(path) as opened:

            def page_at(offset: int, index: int = 0) -> Any:
                opened.filehandle.seek(offset)
                return tifffile.TiffPage(opened, index=index)

            offset, index = places[number]
            mask = page_at(masks[offset]) if offset in masks else None
            return pixels_of(page_at(offset, index), markers[number], mask, number * unlisted)

    def part(scaled: bool, number: int, window: Index) -> Array:
        page, depth, band = map(int, np.unravel_index(number, counts))
        scale = scales[page] if scaled and scales else None
        return pixels(page).values((*window, depth), bands[band], scale, entry.fill)

    dimensions = _dimensions(series, len(bands))
    array = stack_of(path, dimensions, first.dtype, partial(part, False))
    try:
        calibrations = position_calibrations(array, file, first, series.number)
    except _UNPARSED as error:
        unclear = f"has a place or a time that is not understood ({error})"
        calibrations = [Calibration(unclear, tuple(range(len(dimensions))))]
    if statement:
        fetch = stack_of(path, dimensions, first.dtype, partial(part, True)).fetch
        apply = partial(replace, fetch=fetch) if scales else None
        calibrations.append(Calibration(statement, apply=apply))
    array = array.stating(*calibrations, *sidecar_calibrations(array))
    array = with_unapplied_metadata(array, file, first, series.number)
    return replace(array, warnings=series.warnings)


def _dimensions(series: Series, bands: int) -> list[Dimension]:
    """The dimensions of the pages, of a page's depth and its bands, and its rows and columns."""
    first, inner = series.pages[0], series.inner
    leading = [*series.outer, *[("Z", first.imagedepth)] * (first.imagedepth > 1)]
    sides = [inner.get("Y", "Y"), inner.get("X", "X")]
    if not set(sides) <= set(_NAMES) or sides[0] == sides[1]:
        sides = ["Y", "X"]
    blank = np.broadcast_to(0, (first.imagelength, first.imagewidth))
    lengths = upright(blank, first.tags.valueof(ORIENTATION, 1)).shape

    dimensions = [dimension_of(n, [_NAMES.get(code, "page")]) for code, n in leading]
    if len(leading) == 1 and leading[0][0] not in "XY" and "Z" not in [*inner.values()]:
        # One dimension of pages is z, unless it can be the problem's time.
        (only,) = dimensions
        axis = None if only.names == ("page",) else 2
        dimensions = [Dimension(only.length, tuple(dict.fromkeys((*only.names, "z"))), axis)]
    if bands > 1:
        aliases = ["sample", "band", *["channel"] * all(code != "C" for code, _ in leading)]
        dimensions.append(dimension_of(bands, [_NAMES.get(inner.get("S", ""), ""), *aliases]))
    return dimensions + [dimension_of(n, [_NAMES[c]]) for c, n in zip(sides, lengths, strict=True)]


def _colours_or_samples(
    entry: FileTarget, series: Series, shape: Shape, steps: int
) -> tuple[str, list[str]]:
    """How to read a page that is marked as colours, with a warning if that is in doubt.

    tifffile marks as RGB any array whose last or third last dimension has the length 3 or 4.
    """
    first, letter = series.pages[0], series.inner.get("S", "S")
    if letter in "XYZT":
        return _SAMPLES, []
    count, floats = first.samplesperpixel, first.dtype.kind == "f"
    stated = letter == "S" and '"axes"' in first.description
    by_tifffile = first.is_shaped or first.software.startswith("tifffile")
    guessed = by_tifffile and not stated and (floats or first.axes.startswith("S"))
    as_colours = squeezed([each.length for each in _dimensions(series, 1)])
    wanted = len(squeezed(shape)) + len(entry.select or ())
    if guessed and wanted > len(as_colours):
        return _SAMPLES, []
    could_be_time = guessed and steps > 0 and wanted == len(as_colours)
    reading = _SAMPLES if could_be_time and count == steps else _COLOURS
    if not (could_be_time or (guessed and floats) or spare_samples(first)):
        return reading, []
    used = "separate pictures" if reading == _SAMPLES else "one picture in colour"
    return reading, [
        f"{entry.path} has {count} samples in each pixel, which are used as {used} but may not be; "
        f'set `dataset` to "{_COLOURS}" for the grey of their colour, or to "{_SAMPLES}" to keep '
        "them apart"
    ]
