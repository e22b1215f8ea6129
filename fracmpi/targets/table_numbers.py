"""Numbers as spreadsheets, Fortran programs and people write them."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?=[.,]?[0-9])"
    r"(?P<whole>[0-9]*|[1-9][0-9]{0,2}(?P<group>[.,'\u2019\s])[0-9]{3}(?:(?P=group)[0-9]{3})*)"
    r"(?:(?P<mark>[.,])(?P<fraction>[0-9]*))?"
    # Fortran drops the letter before an exponent of three digits.
    r"(?:(?:[ed]|(?(mark)(?=[-+][1-3][0-9]{2}$)|(?!)))(?P<exponent>[-+]?[0-9]+))?",
    re.IGNORECASE,
)
_DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | {0x2212: ord("-"), 0x2013: ord("-")}
_LONGEST = 400


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark in the first cell that leaves no doubt, as `0,5` does and `1,500` does not."""
    for cell in map(_tidied, cells):
        number = _matched(cell)
        if number and number["mark"] and not _DECIMAL_OR_THOUSANDS.fullmatch(cell):
            return number["mark"]
    return "."


def is_number(cell: str) -> bool:
    return _matched(_tidied(cell)) is not None


def parse_number(cell: str, mark: str) -> float:
    """The value, finite or not, of a cell in a table whose decimal mark is `mark`.

    A `ValueError` completes the sentence "the cell ...".
    """
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = _tidied(cell)
    if not (number := _matched(cell)):
        raise ValueError("is not a number" if cell else "is empty")
    if mark not in cell and _DECIMAL_OR_THOUSANDS.fullmatch(cell):
        raise ValueError(
            f"is ambiguous: {cell[-4]!r} may mark decimals or thousands; write every number with "
            "a decimal point and no thousands separator"
        )
    whole = number["whole"].replace(number["group"] or " ", "")
    return float(f"{number['sign']}0{whole}.{number['fraction'] or 0}e{number['exponent'] or 0}")


def _tidied(cell: str) -> str:
    return cell.strip().translate(_TO_ASCII)


def _matched(cell: str) -> re.Match[str] | None:
    number = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST else None
    return None if number and number["group"] and number["group"] == number["mark"] else number
