"""`summary.csv`: a row per case."""

import csv
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from fracmpi.errors import InputError, StorageError
from fracmpi.storage.atomic import atomic_write

TABLE_NAME = "summary.csv"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Outcome:
    """The columns after the varied keys. `status` is a result's, or failed, stopped or pending."""

    status: str
    objective: float | None = None
    misfit: float | None = None
    control_norm: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    file: str = ""
    error_estimate: float | None = None
    message: str = ""
    at_lower: float | None = None
    at_upper: float | None = None
    at_zero: float | None = None


# The shares of a bounded or sparse control, which a table has only if a case has them.
_SHARES = ["at_lower", "at_upper", "at_zero"]
_COLUMNS = [column.name for column in fields(Outcome) if column.name not in _SHARES]
_SHOWN = {
    "status": "s",
    "objective": ".6g",
    "misfit": ".6g",
    "control_norm": ".6g",
    "iterations": "d",
    "seconds": ".2f",
}

Row = tuple[dict[str, str], Outcome]
"""The values of the varied keys, and what became of the case."""


def publish(directory: Path, survey: Callable[[], list[Row]]) -> list[Row]:
    """Write the table of what `survey` finds, while other jobs may do the same without locks.

    Every writer looks again after writing, and writes again if anything changed. The last write
    therefore holds all that any job finished before its own.
    """
    rows, written = survey(), None
    while rows != written:
        _write(directory, rows)
        rows, written = survey(), rows
    return rows


def read_table(directory: Path) -> list[Row]:
    """The rows of a sweep's table. Raises `InputError` if it is missing or is something else."""
    path = directory / TABLE_NAME
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = (line for line in csv.reader(file) if line)
        plain = [name for name in header if name not in _SHARES]
        keys = plain[: -len(_COLUMNS)]
        if not keys or plain[len(keys) :] != _COLUMNS:
            raise ValueError(f"its columns do not end with {','.join(_COLUMNS)}")
        return [_parse_row(keys, dict(zip(header, line, strict=True))) for line in lines]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is not the table of a sweep: {error}") from None


def render(rows: Sequence[Row]) -> str:
    """The figures of the table in aligned columns, without a final newline."""
    shown = _SHOWN | dict.fromkeys(_shares_in(rows), ".1%")
    lines = [[*rows[0][0], *shown]]
    for values, outcome in rows:
        figures = ((getattr(outcome, name), form) for name, form in shown.items())
        lines.append([*values.values(), *("-" if x is None else f"{x:{f}}" for x, f in figures)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _shares_in(rows: Sequence[Row]) -> list[str]:
    return [name for name in _SHARES if any(getattr(row[1], name) is not None for row in rows)]


def _write(directory: Path, rows: Sequence[Row]) -> None:
    # `atomic_write` clears away other writers of the same name, so each job has a name of its own.
    draft = directory / f".{TABLE_NAME}.{os.urandom(6).hex()}"
    with (
        atomic_write(draft, force=False) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        table, columns = csv.writer(file), _COLUMNS + _shares_in(rows)
        table.writerow([*rows[0][0], *columns])
        for values, outcome in rows:
            table.writerow(map(_inert, [*values.values(), *(getattr(outcome, n) for n in columns)]))
    try:
        draft.replace(directory / TABLE_NAME)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise StorageError(f"could not write {directory / TABLE_NAME}: {error.strerror}") from None


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks text."""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def _parse_row(keys: Sequence[str], cells: dict[str, str]) -> Row:
    def text(name: str) -> str:
        marked = cells[name].startswith("'") and cells[name][1:].startswith(_FORMULA_STARTS)
        return cells[name][marked:]

    def number(name: str) -> Any:
        return (int if name == "iterations" else float)(cells[name]) if cells.get(name) else None

    outcome: list[Any] = [(text if c.type is str else number)(c.name) for c in fields(Outcome)]
    return {key: text(key) for key in keys}, Outcome(*outcome)
