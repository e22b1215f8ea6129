"""Text files. One with no header may be a matrix, or sparse entries as FROSTT lists them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.settings.entries import FileTarget
from fracmpi.settings.text import read_text
from fracmpi.settings.wording import quoted
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import (
    TIME_NAMES,
    Dimension,
    Shape,
    axis_called,
    axis_suggested,
    squeezed,
)
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.stored import in_memory
from fracmpi.targets.data.time_units import time_unit_of
from fracmpi.targets.files import matrix_doubts
from fracmpi.targets.files.lines import Lines
from fracmpi.targets.files.matrix import Sheet, read_sheet
from fracmpi.targets.files.toolbox import entries_data, has_header, toolbox_data
from fracmpi.targets.table_layout import header_names

TEXT_LIMIT_BYTES = 2**29

_SPREADSHEET_GAP = re.compile(r"#N/A(?![^,;\t\n])")
_EMPTY_CORNER = 'if the first row and column are labels, set `layout = "header and index"`'
_SETTLE = 'set `layout` to "matrix" or "entries"'


def text_data(entry: FileTarget, space: Shape, steps: int) -> Data:
    """For a grid of the shape `space`. If there are `steps`, the data may also have time."""
    try:
        text = read_text(entry.path, TEXT_LIMIT_BYTES)
    except InputError as error:
        others = "fracmpi also reads what numpy.save writes, HDF5, NetCDF, MAT, TIFF, PNG and JPEG"
        raise InputError(f"{error}; {others}") from None
    lines = Lines(entry.path, text)
    if lines.words and has_header(lines):
        return toolbox_data(lines, text)
    timed = steps > 0 and _has_time(lines, entry, space)
    shape = (*space, steps) if timed else space
    matrix = partial(_matrix, text, entry, space, steps)
    if entry.layout != "entries" and _SPREADSHEET_GAP.search(text):  # elsewhere a comment
        return matrix()
    if not lines.words:
        raise InputError(f"{entry.path} is empty")
    if entry.layout == "entries":
        return _entries(lines, entry, shape, timed)
    columns = len(shape) + len(entry.select or ()) + 1
    if entry.layout or len(lines.words) != columns or not lines.words[0].isdecimal():
        return matrix()
    return _matrix_or_entries(lines, matrix, entry, shape, timed)


def _has_time(lines: Lines, entry: FileTarget, shape: Shape) -> bool:
    """Whether entries would have an index to spare, or a matrix would have a dimension to spare."""
    indices = len(lines.words) - len(entry.select or ()) - 1
    if len(shape) == 1:
        return indices != 1
    return indices == len(shape) + 1 and (lines.rows, len(lines.words)) != squeezed(shape)


def _matrix_or_entries(
    lines: Lines, as_matrix: Callable[[], Data], entry: FileTarget, shape: Shape, timed: bool
) -> Data:
    """For a file whose first line could be an entry. If all can, entries are what it means."""
    columns = len(lines.words)
    try:
        entries = _entries(lines, entry, shape, timed)
    except InputError as as_entries:
        try:
            matrix = as_matrix()
            if entry.resample or entry.select or squeezed(matrix.shape) == squeezed(shape):
                return matrix
        except InputError:
            pass
        raise InputError(f'{as_entries}; if this is a matrix, set `layout = "matrix"`') from None
    both = (
        f"{entry.path} could be a matrix, or sparse entries with indices and a value on each line"
    )
    if entry.resample or entry.select:
        raise InputError(f"{both}; {_SETTLE}")
    if squeezed((lines.rows, columns)) == squeezed(shape):
        warning = f"{both}, and is read as entries; {_SETTLE}"
        return replace(entries, warnings=(warning, *entries.warnings))
    return entries


def _entries(lines: Lines, entry: FileTarget, shape: Shape, timed: bool) -> Data:
    """Such a file has no shape: it has the grid's, or with `resample` its largest indices."""
    held = {int(name) for name, _ in entry.select or () if name.isdecimal()}
    count = len(shape) + len(entry.select or ())
    what = f"{count} indices and a value, as in a FROSTT file"
    what += f" for the grid {shape}" * all(shape)
    table, numbers = lines.table(count + 1, what)
    largest = np.clip(table[:, :-1].max(axis=0), 1, 2**31).astype(int).tolist()
    sizes = iter(() if entry.resample else shape)
    lengths = tuple(n if mode in held else next(sizes, n) for mode, n in enumerate(largest))
    data = entries_data(lines.path, table, numbers, lengths, first=1)
    if entry.select:
        return data
    data = data.ending_in_time() if timed else data
    doubts = () if entry.layout else _doubts_of_entries(table, shape, timed)
    return replace(data, warnings=tuple(f"{lines.path}, line {numbers[0]}: {d}" for d in doubts))


def _doubts_of_entries(table: Array, shape: Shape, timed: bool) -> Iterator[str]:
    """Other ways to read the first line. If `timed`, the last length in `shape` is time's."""
    largest = table[:, :-1].max(axis=0)
    if len(table) > 1 and table[0, -1] == len(table) - 1 and (table[0, :-1] == largest).all():
        yield (
            "this is read as an entry, but may give the shape and the number of entries; if so, "
            'remove it, and otherwise set `layout = "entries"`'
        )
    if timed and (largest <= np.roll(shape, 1)).all():
        yield (
            "the last index is taken as the step in time, but the first could be that too; if it "
            'is, move it after the others, and otherwise set `layout = "entries"`'
        )


def _matrix(text: str, entry: FileTarget, space: Shape, steps: int) -> Data:
    """Row i and column j are the index `[i, j]`, unless labels name the axes.

    A grid of the right shape confirms a reading. With `resample` every shape is right, so
    whatever might be no part of the matrix is then pointed out.
    """
    path, layout = entry.path, entry.layout or ""
    whole = read_sheet(path, text, "header" in layout, "index" in layout)
    shapes = [] if entry.resample else [squeezed(space), squeezed((*space, steps))]
    if entry.resample:
        sheet = whole.without_margins()
    else:
        sheet = whole if squeezed(whole.values.shape) in shapes else whole.without_spacers()
    confirmed = squeezed(sheet.values.shape) in shapes
    doubts = [] if layout else [*_doubts_of_matrix(sheet, entry, space, steps, confirmed)]
    if not confirmed and layout != "matrix":
        doubts += matrix_doubts.skipped_lines(sheet)
    if entry.resample and sheet.values.shape != whole.values.shape:
        doubts.append(
            " has empty rows or columns at its edges, which are left out; if they are missing "
            "values, write nan in them"
        )
    array = in_memory(path, sheet.values).with_dimensions(
        _dimensions(sheet, layout not in ("", "matrix"))
    )
    if sheet.blank[0, 0] and not layout:
        array = replace(array, why_missing=_EMPTY_CORNER)
    data = dense_data(array)
    rows, columns = data.shape
    has_time = steps and len(squeezed(space)) == 1 and min(rows, columns) > 1 and not entry.select
    if has_time and not any(dimension.names for dimension in data.dimensions):
        data = data.ending_in_time()
        if layout not in ("matrix", "header") and (rows == columns or not confirmed):
            confirm = "write x above the index" if layout else 'set `layout = "matrix"`'
            doubts.append(
                f", line {sheet.lines[0]}: x is taken to run down the file, and time along each "
                f"line. If that is right, {confirm}; otherwise transpose the file, or give it a "
                'first column of times under the heading t, and set `layout = "index"`'
            )
    return replace(data, warnings=tuple(path + doubt for doubt in doubts))


def _doubts_of_matrix(
    sheet: Sheet, entry: FileTarget, space: Shape, steps: int, confirmed: bool
) -> Iterator[str]:
    """What `layout` would settle. If the matrix cannot be used as it is, the doubt is the error."""
    held = {name for name, _ in entry.select or ()}
    dimension = max(len(space), 2) if steps and sheet.values.shape[1] > 2 else len(space)
    settled = confirmed or (held and not entry.resample)
    points = None if settled else matrix_doubts.listed_points(sheet, dimension)
    doubt = points or matrix_doubts.labels(sheet, "0" not in held, "1" not in held)
    adaptable = entry.resample and len(squeezed(sheet.values.shape)) <= len(space) + bool(steps)
    if doubt and not confirmed and (doubt.strong or not (adaptable or held)):
        shapes = f". As a matrix it has the shape {sheet.values.shape}, and the grid has {space}"
        raise InputError(entry.path + doubt.text + shapes * (not adaptable))
    if doubt:
        yield doubt.text
    yield from matrix_doubts.unread_header(sheet)
    if entry.resample and sheet.heading[1:] and len(sheet.heading) == sheet.values.shape[1]:
        yield (
            f", line {sheet.above[-1][0]}: the row {quoted(', '.join(sheet.heading))} is skipped "
            'as a heading; set `layout = "matrix"` to confirm that, or "index" if the first '
            "column holds labels too"
        )


def _dimensions(sheet: Sheet, has_labels: bool) -> list[Dimension]:
    """Labels are coordinates, unless they only count. A corner like `t (h)` or `y/x` names them.

    Labels in words are passed on to be reported, if `layout` says that the file `has_labels`.
    """
    time_unit = next(filter(time_unit_of, re.findall(r"\w+", sheet.corner)), "")
    names = [*header_names(sheet.corner.replace("\\", "/"), "/"), "", ""]
    dimensions = []
    for labels, name in zip(sheet.labels, names, strict=False):
        numbers = np.array([each if isinstance(each, float) else np.nan for each in labels])
        known = name in TIME_NAMES or axis_called(name) is not None
        named = known or axis_suggested(name) is not None
        unit = time_unit if name in TIME_NAMES else ""
        dimension = Dimension(len(labels), (name,) * named, axis_called(name), unit=unit)
        if np.isfinite(numbers).mean() <= 0.5:
            dimension = replace(dimension, labels=labels.copy if has_labels else None)
        elif known or not matrix_doubts.counts(numbers):
            dimension = replace(dimension, points=numbers.copy)
        dimensions.append(dimension)
    return dimensions
