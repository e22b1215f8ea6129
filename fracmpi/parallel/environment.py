"""Reading environment variables that hold counts, and changing them for a while."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

ACCELERATE_VARIABLE = "VECLIB_MAXIMUM_THREADS"
_COUNT = re.compile(r"\s*\+?([0-9]{1,9})\s*(,.*)?")


def integer_variable(name: str) -> int | None:
    """The count in a variable; the first, if it lists several; None if it holds anything else."""
    match = _COUNT.fullmatch(os.environ.get(name, ""))
    return int(match[1]) if match else None


def limit_accelerate(processes: int) -> None:
    """On macOS, share the cores among the BLAS of `processes`, unless the user chose a count.

    Apple's Accelerate obeys only its own variable, which must be set before NumPy is imported.
    """
    if sys.platform == "darwin" and not integer_variable(ACCELERATE_VARIABLE):
        share = max((os.cpu_count() or 1) // processes, 1)
        os.environ[ACCELERATE_VARIABLE] = str(integer_variable("OMP_NUM_THREADS") or share)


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
