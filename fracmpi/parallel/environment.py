"""Reading environment variables that hold counts, and changing them for a while."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_COUNT = re.compile(r"\s*\+?([0-9]{1,9})\s*(,.*)?")


def integer_variable(name: str) -> int | None:
    """The count in a variable; the first, if it lists several; None if it holds anything else."""
    match = _COUNT.fullmatch(os.environ.get(name, ""))
    return int(match[1]) if match else None


@contextmanager
def with_variables(values: Mapping[str, object]) -> Iterator[None]:
    """Set these variables within the block. None unsets one."""
    before = {name: os.environ.get(name) for name in values}
    _assign(values)
    try:
        yield
    finally:
        _assign(before)


def _assign(values: Mapping[str, object]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = str(value)
