"""Signs that a text file is not just a matrix: a header, labels, blocks, or a list of points.

Any rows of numbers can be read as a matrix, so only these signs keep another format from passing
for one. Each doubt completes a sentence that begins with the file's name.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.wording import quoted
from fracmpi.targets.files.matrix import Sheet

_DATE_OR_HOUR = re.compile(r"\b\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d\d?:\d\d(:\d\d)?")
_FREE_NUMBER = re.compile(r"(?<![^\W\d_])(?<!\d)\d")  # not the end of a name, as in T12
_CHANGES_VALUES = re.compile(
    r"(?i)(no.?data|missing|fill|undef|null|blank|dummy|scale|offset)[a-z_ ]{0,12}[\s:=]+[-+.]?\d"
)
_APART = 3  # how much more labels differ from the first values than these do from the next
_BY_CHANCE = 5  # so many values may well run one way without being labels
_NARROW = 4  # rows per column, from which a few columns may be coordinates and values
_TALL = 20  # rows, from which they almost surely are
_CONFIRM = 'set `layout = "matrix"`'


@dataclass(frozen=True)
class Doubt:
    """A `strong` one refuses a file, unless the grid's shape confirms that it is a matrix."""

    text: str
    strong: bool = False


def unread_header(sheet: Sheet) -> Iterator[str]:
    """A title has only words. A number above the matrix may say how to read it."""
    telling = [row for row in sheet.above if _FREE_NUMBER.search(_DATE_OR_HOUR.sub("", row[1]))]
    telling += [row for row in sheet.comments if _CHANGES_VALUES.search(row[1])]
    if telling:
        number, line = min(telling)
        more = f" and {len(telling) - 1} more like it" * (len(telling) > 1)
        yield (
            f", line {number}: the header {quoted(line.strip())}{more} is not understood, so no "
            "scale, place or mark for missing values is taken from it, and x runs down the file. "
            f"If that is right, {_CONFIRM}; otherwise convert the file to NetCDF or .npy"
        )
    rows, columns = sheet.values.shape
    if rows > 3 and sorted(sheet.values[0, :2]) == sorted([rows - 1, columns][:columns]):
        yield (
            f", line {sheet.lines[0]}: this is read as values, but may give the size of what "
            f"follows; if so, remove it, and otherwise {_CONFIRM}"
        )


def skipped_lines(sheet: Sheet) -> Iterator[str]:
    """Lines between the rows may be missing values, or part times. Double spacing is neither."""
    steps = np.diff(sheet.lines)
    commented = any(sheet.lines[0] < number < sheet.lines[-1] for number, _ in sheet.comments)
    if commented or len(set(steps)) > 1:
        yield (
            f", line {sheet.lines[np.argmax(steps > 1)] + 1}: empty lines and comments between the "
            "rows are skipped. If they are missing values, write nan in them; if they part times "
            "or slices, save those as one array with numpy.save; otherwise remove them"
        )


def listed_points(sheet: Sheet, dimension: int) -> Doubt | None:
    """Whether each line, or each column, seems to hold a point's coordinates and its values."""
    rows, columns = sheet.values.shape
    usual = columns == dimension + 1
    named = usual and len(sheet.heading) == columns
    on_lattice = _starts_with_lattice(sheet.values)
    strong = named or (usual and dimension > 1 and (on_lattice or rows >= _TALL))
    few, many = sorted((rows, columns))
    narrow = few in range(3, dimension + 3) and many >= _NARROW * few
    curve = usual and dimension == 1 and _is_monotone(sheet.values[:, 0])
    if not (strong or on_lattice or narrow or curve):
        return None
    what = f"the columns {quoted(', '.join(sheet.heading))} look" if named else "this looks"
    remedy = "put the values into an array, for instance by scipy.interpolate.griddata"
    if columns == 2:
        remedy = 'set `layout = "index"`'
    return Doubt(
        f", line {sheet.lines[0]}: {what} like a list of points, with coordinates beside the "
        f"values. If so, {remedy}; if all the numbers are values, {_CONFIRM}",
        strong,
    )


def labels(sheet: Sheet, rows_count: bool = True, columns_count: bool = True) -> Doubt | None:
    """Whether the first row or column seems to number the others, or to hold their coordinates.

    A first row is no concern unless the `rows_count`, that is, unless all of them are used.
    """
    values = sheet.values
    top, left = values[0, 1:], values[1:, 0]
    empty_corner = np.isnan(values[0, 0]) and min(values.shape) > 2
    both = bool(empty_corner and _is_monotone(top) and _is_monotone(left))
    unnamed = sheet.heading and len(sheet.heading) == len(top) and counts(values[:, 0])
    header = rows_count and (both or _begins_with_labels(values))
    index = columns_count and (both or bool(unnamed) or _begins_with_labels(values.T))
    if not (header or index):
        return None
    one_counts = counts(values[0]) != counts(values[:, 0]) and (values[1:, 1:] % 1).any()
    strong = (both and _runs_evenly(top) and _runs_evenly(left)) or one_counts
    strong = strong and not all(map(counts, values[1:3]))
    where = " and ".join(["row"] * header + ["column"] * index)
    layout = " and ".join(["header"] * header + ["index"] * index)
    first = ", ".join(f"{label:g}" for label in (values[0] if header else values[:, 0])[:4])
    return Doubt(
        f", line {sheet.lines[0]}: the first {where} ({first.replace('nan', '')}, ...) may be "
        "labels, such as coordinates or the numbers of its columns or rows. If so, set "
        f'`layout = "{layout}"`; if they are values, {_CONFIRM}',
        bool(strong) and min(values.shape) > 3,
    )


def _begins_with_labels(values: Array) -> bool:
    """Whether the first row looks like labels, with or without its first cell, the corner."""
    if len(values) < 3:
        return len(values) == 2 and values.shape[1] > 2 and _runs_evenly(values[0])
    rows = values[:5]
    return _is_unlike_values(rows) or (rows.shape[1] > 3 and _is_unlike_values(rows[:, 1:]))


def _is_unlike_values(rows: Array) -> bool:
    """Whether the first of a few rows runs one way, as labels do, and does not fit the others."""
    first, steps = rows[0], np.nan_to_num(np.diff(rows, axis=0))
    if not _is_monotone(first):
        return False
    jump, *later = np.median(np.abs(steps), axis=1)
    apart = jump > _APART * max(later)
    continues = np.median(np.abs(steps[0] - steps[1])) <= jump / 2
    if len(first) < 3:
        return bool(apart and first[0] == 0 and counts(first))  # as pandas numbers its columns
    if counts(first):
        return not continues
    if _runs_evenly(first) or len(first) > _BY_CHANCE:
        return bool(apart or not (continues or _is_monotone(rows[1])))
    return bool(apart and len(first) > 3)


def _starts_with_lattice(values: Array) -> bool:
    """Whether the first columns, perhaps after an index, list each point of a grid once."""
    values = values[:, 1:] if counts(values[:, 0]) else values
    for stop in range(2, min(5, values.shape[1])):
        places = values[:, :stop]
        levels = [len(np.unique(column)) for column in places.T]
        fills = min(levels) > 1 and math.prod(levels) == len(places)
        if fills and len(np.unique(places, axis=0)) == len(places):
            return True
    return False


def counts(line: Array) -> bool:
    """Whether it runs 0, 1, 2, ... or 1, 2, 3, ..."""
    return line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _is_monotone(line: Array) -> bool:
    return bool((np.diff(line) > 0).all() or (np.diff(line) < 0).all())


def _runs_evenly(line: Array) -> bool:
    steps = np.diff(line)
    return bool(steps[0] and np.allclose(steps, steps[0], rtol=0.01, atol=0))
