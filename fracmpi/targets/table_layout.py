"""Where a table's header is, which columns it names, and what separates the cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

from fracmpi.errors import InputError
from fracmpi.settings.wording import quoted
from fracmpi.targets.table_numbers import decimal_mark, is_number
from fracmpi.targets.table_units import unit_among, unit_conflict

if TYPE_CHECKING:
    from _csv import Reader

BLANKS = " "  # as a separator: any run of spaces and tabs
_SEPARATORS = (",", ";", "\t", "|", BLANKS)
_LINES_SEARCHED = 1000
_LONGEST_LINE = 50_000
_UNIT = re.compile(r"\([^(),;]*\)|\[[^][,;]*\]")
_MARK = "\ue000"  # stands for a unit while a header is split into cells
# A spreadsheet's error values, such as #N/A and #DIV/0!, are not comments.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t])|%|!|//|```)")
_RULE = re.compile(r"[-=_+:|,;\s\"]*")


@dataclass(frozen=True)
class Layout:
    """`header` names every column and `names` the wanted ones. Rows begin at character `start`.

    `unit` is the one that the header gives the lengths, if any.
    """

    header: tuple[str, ...]
    names: tuple[str, ...]
    separator: str
    start: int
    decimal_mark: str = "."
    unit: str | None = None

    @property
    def columns(self) -> list[int]:
        return [self.header.index(name) for name in self.names]


def find_layout(text: str, names: Sequence[str], path: str) -> Layout:
    """The layout under the line that holds all of `names`, whatever title stands above it."""
    lines = list(_lines(text, 0))
    number, layout = _likeliest_header(lines, tuple(names))
    missing = [name for name in names if name not in layout.header]
    if len(names) - len(missing) < 2:
        raise InputError(f"{path}, line 1: no header; add the line {','.join(names)} at the top")
    if missing:
        raise InputError(
            f"{path}, line {number}: the header {quoted(lines[number - 1][0].strip())} has no "
            f"column {' or '.join(missing)}; it needs {', '.join(names)}"
        )
    if twice := [name for name in names if layout.header.count(name) > 1]:
        raise InputError(f"{path}, line {number}: two columns are named {twice[0]}")
    try:
        layout = replace(layout, unit=length_unit(lines[number - 1][0], layout))
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    layout = _fitted_to_rows(layout, text)
    for above, line in enumerate(lines[: number - 1], start=1):
        cells = _cells(line[0], layout.separator)
        if sum(map(is_number, cells)) >= len(names) and not is_comment(line[0]):
            raise InputError(f"{path}, line {above}: a row stands above the header, line {number}")
    return layout


def _likeliest_header(lines: list[re.Match[str]], names: tuple[str, ...]) -> tuple[int, Layout]:
    """The line with most of the names. A title or comment above it that lists them loses."""
    most, best = 0, (1, Layout((), names, ",", 0))
    for number, line in enumerate(lines, start=1):
        headers = {separator: header_names(line[0], separator) for separator in _SEPARATORS}
        separator = max(headers, key=lambda key: len(set(names) & set(headers[key])))
        found = len(set(names) & set(headers[separator]))
        if found > most or (found == len(names) and not is_comment(line[0])):
            most, best = found, (number, Layout(headers[separator], names, separator, line.end()))
        elif most == len(names) and not is_comment(line[0]) and not is_empty(line[0]):
            break
    return best


def header_names(line: str, separator: str) -> tuple[str, ...]:
    """Lower-case names, without units in brackets or the comment sign that NumPy puts first."""
    line = _UNIT.sub("", line[:_LONGEST_LINE].lstrip("#%!/"))
    return tuple(map(_name, _cells(line, separator)))


def length_unit(header: str, layout: Layout) -> str | None:
    """The unit of a header's lengths. `ValueError` if they differ, or from the layout's unit."""
    line = header[:_LONGEST_LINE].lstrip("#%!/").replace(_MARK, "")
    remarks = (brackets[1:-1] for brackets in _UNIT.findall(line))
    by_name: dict[str, list[str]] = {}
    name = ""
    for cell in _cells(_UNIT.sub(_MARK, line), layout.separator):
        # Between blanks, a unit is a cell of its own, and belongs to the name before it.
        name = _name(cell.replace(_MARK, "")) or name
        by_name.setdefault(name, []).extend(islice(remarks, cell.count(_MARK)))
    units = {name: unit_among(by_name.get(name, ())) for name in layout.names if name != "weight"}
    if conflict := unit_conflict(units):
        raise ValueError(conflict)
    unit = next(filter(None, units.values()), None)
    if unit and layout.unit and unit != layout.unit:
        raise ValueError(
            f"the lengths have different units: {quoted(layout.unit)} above this line and "
            f"{quoted(unit)} below. No unit is converted, so write them all in that of grid.domain"
        )
    return unit


def _name(cell: str) -> str:
    return cell.strip().strip("'").lower()


def split_lines(lines: Iterable[str], separator: str) -> "Reader":
    if separator == BLANKS:
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_empty(line: str) -> bool:
    """Whether it holds only separators, or is a rule drawn under a header."""
    return bool(_RULE.fullmatch(line))


def _lines(text: str, start: int) -> Iterator[re.Match[str]]:
    return islice(re.compile(r".*\n|.+").finditer(text, start), _LINES_SEARCHED)


def _cells(line: str, separator: str) -> list[str]:
    return next(split_lines([line[:_LONGEST_LINE].rstrip("\n")], separator), [])


def _fitted_to_rows(layout: Layout, text: str) -> Layout:
    """The layout with its decimal mark, and its separator corrected, from the first rows."""
    lines = (line[0] for line in _lines(text, layout.start))
    rows = [line for line in lines if not is_comment(line) and not is_empty(line)]
    if rows and len(_cells(rows[0], layout.separator)) != len(layout.header):
        # Columns lined up with tabs, or a header with commas over columns with blanks.
        named = tuple(name for name in layout.header if name)
        blank_separated = layout.separator == "\t" or layout.separator not in rows[0]
        if blank_separated and len(_cells(rows[0], BLANKS)) == len(named) == len(layout.names):
            layout = replace(layout, header=named, separator=BLANKS)
    columns = layout.columns
    split = (_cells(row, layout.separator) for row in rows)
    cells = (row[column] for row in split for column in columns if column < len(row))
    return replace(layout, decimal_mark=decimal_mark(cells))
