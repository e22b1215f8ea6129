"""Pieces of error messages."""

import re
from collections.abc import Iterable, Sequence

_LONGEST_QUOTE = 60
_MOST_KEYS = 3  # that one sentence names


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a misspelling of."""
    import difflib

    return next(iter(difflib.get_close_matches(word[:_LONGEST_QUOTE].lower(), known, 1)), None)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known word, or else all of them."""
    known = list(known)
    if match := nearest(word, known):
        return f"did you mean {match!r}?"
    return f"choose from {', '.join(known)}"


def quoted(value: object) -> str:
    """A user's value, short and free of control characters."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."


def printable(text: str) -> str:
    """`text` with its control characters escaped, so that a terminal does not obey them."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def subject(keys: Sequence[str]) -> str:
    """The start of a sentence about any number of keys, like `a, b, c and 9 more are`."""
    others = f" and {len(keys) - _MOST_KEYS:,} more" if keys[_MOST_KEYS:] else ""
    return f"{', '.join(keys[:_MOST_KEYS])}{others} {'are' if keys[1:] else 'is'}"
