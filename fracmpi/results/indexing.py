"""Which indices a field takes, and how many values it gives at a time."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from fracmpi.errors import InputError
from fracmpi.settings.units import format_bytes, format_shape

MOST_VALUES = 2**28


def one_per_axis(key: Any, dimension: int) -> tuple[Any, ...]:
    """An index for every axis, with `...` and missing ones spelt out as `:`."""
    key = key if isinstance(key, tuple) else (key,)
    gap = next((i for i, index in enumerate(key) if index is Ellipsis), len(key))
    before, after = key[:gap], key[gap + 1 :]
    missing = dimension - len(before) - len(after)
    if missing < 0:
        raise IndexError(f"too many indices for a field with {dimension} axes")
    return (*before, *[slice(None)] * missing, *after)


def is_integer(index: Any) -> bool:
    return np.asarray(index).dtype.kind in "iu"


def plain_index(index: Any) -> int | slice:
    if isinstance(index, slice):
        return index
    if not is_integer(index):
        raise IndexError(f"{index!r} is not an index; use at or sample for coordinates")
    return operator.index(index)


def refuse_huge(shape: Sequence[int]) -> None:
    if (count := math.prod(shape)) > MOST_VALUES:
        raise InputError(
            f"{format_shape(shape)} values would take {format_bytes(8 * count)}; ask for a "
            f"smaller box or a coarser step (at most {MOST_VALUES:,} values at a time)"
        )
