"""A matrix in text, as NumPy, pandas, MATLAB and spreadsheets save it."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, takewhile

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.settings.wording import quoted
from fracmpi.targets.table_layout import BLANKS, is_comment, split_lines
from fracmpi.targets.table_numbers import decimal_mark, is_number, parse_number

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "--"}
_BLANK_BETWEEN_NUMBERS = re.compile(r"\d +(?!\d{3}\b)[-+.\d]")  # and not before thousands
_LONE_TAB = re.compile(r"(?<!\t)\t(?!\t)")
_LINES_SNIFFED = 200

Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True, eq=False)
class Sheet:
    """The matrix in a text file, and all that was set aside to get it.

    `values` has NaN for a missing cell, `blank` says which cells are empty, and `lines` numbers
    the rows. `labels` has one for each row and one for each column: a float, or else the cell's
    text. `corner` is the cell where they meet. `above` holds the lines of words above the
    numbers, and `heading` the cells of the last of them.
    """

    values: Array
    blank: Array
    lines: Array
    labels: tuple[Array, Array]
    corner: str
    above: list[Line]
    heading: list[str]
    comments: list[Line]

    def without_spacers(self) -> "Sheet":
        """Without the rows and columns that are empty throughout."""
        return self._part(*(np.flatnonzero(~self.blank.all(axis=axis)) for axis in (1, 0)))

    def without_margins(self) -> "Sheet":
        """Without those of them that lie outside all the others."""
        return self._part(*(np.arange(k.min(), k.max() + 1) for k in np.nonzero(~self.blank)))

    def _part(self, rows: Array, columns: Array) -> "Sheet":
        return replace(
            self,
            values=self.values[np.ix_(rows, columns)],
            blank=self.blank[np.ix_(rows, columns)],
            lines=self.lines[rows],
            labels=(self.labels[0][rows], self.labels[1][columns]),
        )


def read_sheet(path: str, text: str, header: bool, index: bool) -> Sheet:
    """With a `header`, the first row labels the columns. An `index` is a first column of labels."""
    lines: dict[int, str] = {}
    comments: list[Line] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if is_comment(line):
            comments.append((number, line))
        elif line.strip() or "\t" in line:
            lines[number] = _without_comment(line)
    above, rows = _titles_and_rows(path, lines, index)
    heading = above[-1][1] if above else []
    top, rows = _header_and_rows(heading, rows, header)
    rows = _rectangular(path, rows)
    # Labels lie inside any empty margin. R leaves out the cell above the index.
    width = len(rows[0][1])
    start = index * next(k + 1 for k in range(width) if any(row[k].strip() for _, row in rows))
    top = [""] * (width - len(top)) + top
    cells = chain.from_iterable(cells[start:] for _, cells in rows)
    mark = decimal_mark(cell for cell in cells if "," in cell or "." in cell)
    blank = np.array([[not cell.strip() for cell in cells[start:]] for _, cells in rows], bool)
    if blank.all():
        raise InputError(f"{path} has no values beside its labels; check `layout`")
    values = [
        [_value(path, number, k, cell, mark) for k, cell in enumerate(cells[start:], start)]
        for number, cells in rows
    ]
    left = [cells[start - 1] if index else "" for _, cells in rows]
    return Sheet(
        values=np.array(values),
        blank=blank,
        lines=np.array([number for number, _ in rows]),
        labels=(_labels(left, mark), _labels(top[start:width], mark)),
        corner=top[start - 1] if index else "",
        above=[(number, lines[number]) for number, _ in above],
        heading=[cell for cell in heading if cell.strip()],
        comments=comments,
    )


def _titles_and_rows(path: str, lines: dict[int, str], index: bool) -> tuple[list[Row], list[Row]]:
    """The cells of the lines of words at the top, and those of all the lines after them."""
    filled = [line for line in lines.values() if line.strip()]
    separator = _separator(filled[-_LINES_SNIFFED:])
    # A line of nothing but tabs is a row of missing values if it has as many as a full row.
    tabs = filled[-1].count("\t") if separator == "\t" else None
    lines = {k: line for k, line in lines.items() if line.strip() or line.count("\t") == tabs}
    try:
        rows = [(number, next(split_lines([line], separator))) for number, line in lines.items()]
    except csv.Error as error:
        raise InputError(f"{path} cannot be split into cells: {error}") from None
    above = [*takewhile(lambda row: not _has_number(row[1][index:]), rows)]
    if len(above) == len(rows):
        raise InputError(
            f'{path}, line 1: expected "ktensor", "sptensor", "tensor", "matrix" or rows of '
            "numbers; nor is this an HDF5, NetCDF, NumPy, MATLAB or image file"
        )
    titles = [row for row in above if not all(map(_is_missing, row[1]))]
    return titles, rows[above.index(titles[-1]) + 1 :] if titles else rows


def _header_and_rows(
    heading: list[str], rows: list[Row], header: bool
) -> tuple[list[str], list[Row]]:
    """A `header` is the heading if that has a word for each column, and otherwise the first row."""
    filled = [k for k, (_, cells) in enumerate(rows) if any(map(str.strip, cells))]
    columns = sum(bool(cell.strip()) for cell in rows[filled[-1]][1])
    if sum(bool(cell.strip()) for cell in heading) >= max(columns - 1, 1):
        return heading, rows
    if header and len(filled) > 1:
        return rows[filled[0]][1], rows[filled[0] + 1 :]
    return [], rows


def _labels(cells: list[str], mark: str) -> Array:
    """These cells as an array of objects, in which each that is a number is a float."""
    labels = np.array(cells, dtype=object)
    for k, cell in enumerate(cells):
        with suppress(ValueError):
            labels[k] = parse_number(cell, mark)
    return labels


def _without_comment(line: str) -> str:
    """A spreadsheet's error values, such as #N/A, begin with the same sign."""
    before, sign, after = line.partition("#")
    return before if sign and is_comment(sign + after) and before[-1:] not in ",;" else line


def _separator(lines: list[str]) -> str:
    """Commas come last, since they may be decimal marks."""
    rows = [line for line in lines if any(map(str.isdigit, line))]
    for separator in ";|":
        if rows and 2 * sum(separator in row for row in rows) > len(rows):
            return separator
    words = [row.split() for row in rows]
    if 2 * sum("\t" in row for row in rows) > len(rows) and not any(",\t" in row for row in rows):
        aligned = len({row.count("\t") for row in rows}) > 1 and len({*map(len, words)}) == 1
        mixed = any(_BLANK_BETWEEN_NUMBERS.search(row) for row in rows[-2:])
        doubled = not any(_LONE_TAB.search(row) for row in rows)
        return BLANKS if aligned or mixed or doubled else "\t"
    decimal_commas = all(
        len(row) > 1 and all(is_number(word) and word[-1] != "," != word[0] for word in row)
        for row in words[-1:]
    )
    return "," if any("," in row for row in rows[-2:]) and not decimal_commas else BLANKS


def _rectangular(path: str, rows: list[Row]) -> list[Row]:
    """Lines of nothing but separators are padded; any other must have the first one's length."""
    filled = [(number, cells) for number, cells in rows if any(map(str.strip, cells))]
    first, width = filled[0][0], len(filled[0][1])
    for number, cells in filled:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {number}: there are {len(cells)} cells, but line {first} has "
                f"{width}; a matrix has as many on every line, and no header of numbers"
            )
    return [(number, cells if len(cells) == width else [""] * width) for number, cells in rows]


def _has_number(cells: list[str]) -> bool:
    """A title may hold a number, but not as many as it has words."""
    numbers = sum(map(is_number, cells))
    return numbers > 0 and (
        is_number(cells[0]) or 2 * numbers > sum(not _is_missing(c) for c in cells)
    )


def _is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _value(path: str, line: int, column: int, cell: str, mark: str) -> float:
    try:
        value = parse_number(cell, mark)
    except ValueError as error:
        if _is_missing(cell):
            return math.nan
        hint = '; for labels, set `layout` to "index" or "header and index"' * (column == 0)
        raise InputError(f"{path}, line {line}: the cell {quoted(cell)} {error}{hint}") from None
    if math.isinf(value):
        raise InputError(f"{path}, line {line}: the cell {quoted(cell)} is not finite")
    return value
