"""Reading numbers from lines of text, with errors that name the line."""

import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError

_LINE = re.compile(r"(.*)\n?")
_COMMENT = re.compile(r"//|#|%")
# Fortran writes 1.0D-3, and drops the letter from an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))")


class Lines:
    """A cursor over the lines that hold anything but a comment.

    `words` is the line under the cursor, and is empty at the end of the file. `rows` counts the
    lines that it has passed.
    """

    def __init__(self, path: str, text: str) -> None:
        self.path, self.rows = path, 0
        self._rest = _contents(text)
        self.number, self.words = next(self._rest, (1, []))

    def advance(self) -> None:
        self.rows += 1
        self.number, self.words = next(self._rest, (self.number, []))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {cause}")

    def whole_numbers(self, count: int, what: str) -> tuple[int, ...]:
        """Take a line of exactly `count` sizes."""
        values = self._row(count, what)
        if not all(value >= 0 and value.is_integer() for value in values):
            raise self.error(f'expected {what}, found "{_shortened(" ".join(self.words))}"')
        self.advance()
        return tuple(int(value) for value in values)

    def values(self, count: int, what: str) -> Array:
        """Take `count` numbers, however they are spread over whole lines."""
        values = array("d")
        while len(values) < count:
            if not self.words:
                raise self.error(f"the file ends after {len(values)} of the {count} {what}")
            values.extend(self._numbers(what))
            if len(values) > count:
                raise self.error(f"there are more than {count} {what}")
            self.advance()
        return np.array(values)

    def table(self, columns: int, what: str) -> tuple[Array, Array]:
        """Take all the remaining lines as rows; also give the line number of each."""
        values, numbers = array("d"), array("q")
        while self.words:
            values.extend(self._row(columns, what))
            numbers.append(self.number)
            self.advance()
        return np.array(values).reshape(-1, columns), np.array(numbers)

    def finish(self) -> None:
        if self.words:
            raise self.error("there is more data than the header announces")

    def _row(self, count: int, what: str) -> list[float]:
        if not self.words:
            raise self.error(f"the file ends before {what}")
        values = self._numbers(what)
        if len(values) != count:
            found = f"{len(values)} number{'s' * (len(values) != 1)}"
            raise self.error(f"expected {what}, found {found}")
        return values

    def _numbers(self, what: str) -> list[float]:
        values = [_number(word) for word in self.words]
        if not all(map(math.isfinite, values)):
            word = next(word for word in self.words if not math.isfinite(_number(word)))
            hint = "; use decimal points, and spaces between numbers" if "," in word else ""
            raise self.error(f'expected {what}: "{_shortened(word)}" is not a finite number{hint}')
        return values


def _contents(text: str) -> Iterator[tuple[int, list[str]]]:
    commented = any(mark in text for mark in ("//", "#", "%"))
    for number, match in enumerate(_LINE.finditer(text), 1):
        line = _COMMENT.split(match[1], maxsplit=1)[0] if commented else match[1]
        if words := line.split():
            yield number, words


def _number(word: str) -> float:
    """NaN if it is not a number."""
    if "_" in word:
        return math.nan
    try:
        return float(word)
    except ValueError:
        try:
            return float(_FORTRAN_EXPONENT.sub("e", word.replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            return math.nan


def _shortened(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else "?" for letter in text[:40])
    return printable + "..." * (len(text) > 40)
