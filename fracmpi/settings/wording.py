"""Pieces of error messages."""

from collections.abc import Iterable

_LONGEST_QUOTE = 60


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
