"""Tables of Gaussians, read as spreadsheets and scripts save them."""

import csv
import math
import re
from pathlib import Path

import msgspec
import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.settings.text import read_text
from fracmpi.settings.wording import quoted
from fracmpi.targets.data.dimensions import TIME_NAMES
from fracmpi.targets.data.stored import reading
from fracmpi.targets.files.foreign import refuse_foreign
from fracmpi.targets.table_layout import (
    BLANKS,
    Layout,
    find_layout,
    header_names,
    is_comment,
    is_empty,
    length_unit,
    split_lines,
)
from fracmpi.targets.table_numbers import parse_number

MAX_TABLE_BYTES = 2**30
PIECE_CHARACTERS = 2**17


def read_gaussians(
    path: str | Path, dimension: int, comm: Communicator, timed: bool = False
) -> Array:
    """The rows of a table, of shape `(R, dimension + 2)`: centre, width and weight. Collective.

    Each process parses its share of the lines. All get the whole result, or the first error.
    In a `timed` problem, a column of times is refused rather than ignored.
    """
    with comm.failing_together():
        mine = _read_share(str(path), dimension, comm, timed)
    counts = comm.allgather(sum(map(len, mine)))
    if not any(counts):
        raise InputError(f"{path} has a header but no rows")
    table = np.zeros((sum(counts), dimension + 2))
    start = sum(counts[: comm.process])
    for rows in mine:
        table[start : start + len(rows)] = rows
        start += len(rows)
    return comm.sum(table)


def _read_share(path: str, dimension: int, comm: Communicator, timed: bool) -> list[Array]:
    try:
        text = read_text(path, MAX_TABLE_BYTES)
    except InputError:
        if Path(path).is_file():
            with reading(path):
                refuse_foreign(path)
        raise
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    layout = find_layout(text, [*AXIS_NAMES[:dimension], "width", "weight"], path)
    if beyond := [name for name in AXIS_NAMES[dimension:3] if name in layout.header]:
        line = text.count("\n", 0, layout.start - 1) + 1
        raise InputError(
            f"{path}, line {line}: there is a column {beyond[0]}, but the grid has dimension "
            f"{dimension}; remove or rename the column if that is meant"
        )
    if timed and (times := [name for name in TIME_NAMES if name in layout.header]):
        raise InputError(
            f"{path} has a column {times[0]}, but a table changes in time only by its entry's "
            "`profile`; remove or rename the column, or use a formula in t for a moving Gaussian"
        )
    cuts = _cuts(text, layout.start)
    share = []
    for i in comm.slice_of(range(len(cuts) - 1)):
        piece = text[cuts[i] : cuts[i + 1]]
        try:
            rows = _plain_rows(piece, layout)
            share.append(_any_rows(piece, layout) if rows is None else rows)
        except _BadLine as bad:
            line = text.count("\n", 0, cuts[i]) + bad.line
            raise InputError(f"{path}, line {line}: {bad.cause}") from None
    return share


class _BadLine(Exception):
    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


def _cuts(text: str, start: int) -> list[int]:
    """Ends of lines, outside quoted cells, that cut the rows into pieces of about equal size."""
    cuts = [start]
    has_quotes = text.find('"', start) >= 0
    while cuts[-1] < len(text):
        end = text.find("\n", cuts[-1] + PIECE_CHARACTERS) + 1 or len(text)
        inside = has_quotes and text.count('"', cuts[-1], end) % 2
        while inside and end < len(text):
            previous, end = end, text.find("\n", end) + 1 or len(text)
            inside ^= text.count('"', previous, end) % 2
        cuts.append(end)
    return cuts


def _plain_rows(piece: str, layout: Layout) -> Array | None:
    """The rows if they hold nothing but valid plain numbers, else None.

    They are rewritten as one JSON list, which msgspec parses three times faster than NumPy does
    text. A null ends each row, so that a row of the wrong length shows.
    """
    piece = piece.rstrip("\n").replace("D", "e").replace("d", "e") + "\n"
    if layout.decimal_mark == ",":
        if "." in piece or layout.separator == ",":
            return None
        piece = piece.replace(",", ".")
    elif layout.separator != "," and "," in piece:
        return None
    if layout.separator == BLANKS:
        listed = ",".join(piece.replace("\n", " null ").split())
    else:
        listed = piece.replace(layout.separator, ",").replace("\n", ",null,")[:-1]
    try:
        numbers = msgspec.json.decode(f"[{listed}]", type=list[float | None])
        rows = np.fromiter(numbers, float, len(numbers)).reshape(-1, len(layout.header) + 1)
    except (msgspec.DecodeError, ValueError):
        return None
    if "n" in piece or not (np.isnan(rows[:, -1]).all() and np.isfinite(rows[:, :-1]).all()):
        return None
    rows = rows[:, layout.columns]
    return rows if (rows[:, -2] > 0).all() else None


def _any_rows(piece: str, layout: Layout) -> Array:
    """The rows in any accepted form. It parses cell by cell, so it is slow but names the line."""
    lines = piece.split("\n")
    kept = (_without_comment(line, number, layout) for number, line in enumerate(lines, start=1))
    reader = split_lines([*kept, ""], layout.separator)
    rows, done, columns = [], 0, layout.columns
    try:
        for cells in reader:
            if cells and reader.line_num > len(lines):
                raise ValueError("a quotation mark is never closed")
            try:
                if cells and not is_empty(lines[done]):
                    rows.append(_row(cells, columns, layout))
            except ValueError:
                if header_names(lines[done], layout.separator) != layout.header:
                    raise  # joined files repeat their header
                length_unit(lines[done], layout)
            done = reader.line_num
    except (ValueError, csv.Error) as error:
        raise _BadLine(done + 1, str(error)) from None
    return np.array(rows).reshape(-1, len(columns))


def _without_comment(line: str, number: int, layout: Layout) -> str:
    if not is_comment(line):
        only_numbers = len(layout.header) == len(layout.names)
        return re.sub(r"\s#(\s.*|[a-z].*)?$", "", line) if only_numbers and "#" in line else line
    if header_names(line, layout.separator) == layout.header:  # of a joined file from NumPy
        try:
            length_unit(line, layout)
        except ValueError as error:
            raise _BadLine(number, str(error)) from None
    elif layout.header[0] not in layout.names:
        try:
            _row(next(split_lines([line], layout.separator)), layout.columns, layout)
        except (ValueError, csv.Error):
            return ""
        raise _BadLine(number, "this may be a comment or a row; remove it, or quote its first cell")
    return ""


def _row(cells: list[str], columns: list[int], layout: Layout) -> list[float]:
    expected = len(layout.header)
    fewest = expected if layout.separator == BLANKS else max(columns) + 1
    if len(cells) < fewest or "".join(cells[expected:]).strip():
        hint = "; are the commas also decimal marks?" * (
            layout.separator == "," and len(cells) > expected
        )
        raise ValueError(f"the header has {expected} cells, and this line has {len(cells)}{hint}")
    row = []
    for name, column in zip(layout.names, columns, strict=True):
        try:
            value = parse_number(cells[column], layout.decimal_mark)
            if not math.isfinite(value):
                raise ValueError("is not finite")
            if name == "width" and value <= 0:
                raise ValueError("is not positive")
        except ValueError as error:
            raise ValueError(f"{name} = {quoted(cells[column])} {error}") from None
        row.append(value)
    return row
