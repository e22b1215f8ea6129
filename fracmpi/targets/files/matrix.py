"""A matrix in text with no header, as NumPy, MATLAB and spreadsheets save it."""

import csv
import math
import re
from dataclasses import dataclass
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

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True, eq=False)
class Sheet:
    """`values` has NaN for a missing cell, and `blank` says which cells are empty.

    `heading` holds the cells of the last line of words above the numbers.
    """

    values: Array
    blank: Array
    heading: list[str]

    def without_spacers(self) -> Array:
        """Without the rows and columns that are empty throughout."""
        return self.values[np.ix_(~self.blank.all(axis=1), ~self.blank.all(axis=0))]

    def without_margins(self) -> Array:
        """Without those of them that lie outside all the others."""
        rows, columns = np.nonzero(~self.blank)
        return self.values[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def read_sheet(path: str, text: str) -> Sheet:
    lines = [
        (number, _without_comment(line))
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not is_comment(line)
    ]
    separator = _separator([line for _, line in lines[-_LINES_SNIFFED:]])
    try:
        rows = [(number, next(split_lines([line], separator))) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{path} cannot be split into cells: {error}") from None
    above = [cells for _, cells in takewhile(lambda row: not _has_number(row[1]), rows)]
    titles = [k for k, cells in enumerate(above) if not all(map(_is_missing, cells))]
    heading, rows = (above[titles[-1]], rows[titles[-1] + 1 :]) if titles else ([], rows)
    if not any(_has_number(cells) for _, cells in rows):
        raise InputError(
            f'{path}, line 1: expected "ktensor", "sptensor", "tensor", "matrix" or rows of '
            "numbers; nor is this an HDF5, NetCDF, NumPy, MATLAB or image file"
        )
    rows = _rectangular(path, rows)
    cells = chain.from_iterable(cells for _, cells in rows)
    mark = decimal_mark(cell for cell in cells if "," in cell or "." in cell)
    values = np.array([[_value(path, number, c, mark) for c in cells] for number, cells in rows])
    blank = np.array([[not cell.strip() for cell in cells] for _, cells in rows])
    return Sheet(values, blank, [cell for cell in heading if cell.strip()])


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
                f"{path}, line {number}: there are {len(cells)} cells, but line {first} has {width}"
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


def _value(path: str, line: int, cell: str, mark: str) -> float:
    try:
        value = parse_number(cell, mark)
    except ValueError as error:
        if _is_missing(cell):
            return math.nan
        raise InputError(f"{path}, line {line}: the cell {quoted(cell)} {error}") from None
    if math.isinf(value):
        raise InputError(f"{path}, line {line}: the cell {quoted(cell)} is not finite")
    return value
