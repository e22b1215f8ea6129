"""A field's values on a box of places, or at scattered ones."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import Array
from fracmpi.results.indexing import refuse_huge
from fracmpi.tensors.some_entries import Form, evaluated, mapped
from fracmpi.tensors.tucker import Tucker

Rows = Callable[[int, Array, Any], Array]
"""From a mode, a factor of that mode and places along it, to the factor's row at each place."""

_WORK_ENTRIES = 2**20


def on_box(form: Form, places: Sequence[Any], rows_at: Rows) -> Any:
    """At every combination of each mode's places. A lone place drops its mode."""

    def moved(part: Tucker) -> Tucker:
        rows = (rows_at(mode, factor, places[mode]) for mode, factor in enumerate(part.factors))
        return Tucker(part.core, tuple(map(np.atleast_2d, rows)))

    box = mapped(form, moved)
    sides = zip(box.shape, places, strict=True)
    shape = [n for n, own in sides if isinstance(own, slice) or np.ndim(own)]
    refuse_huge(shape)
    return np.empty(shape) if 0 in shape else box.full().reshape(shape)[()]


def scattered(form: Form, places: Sequence[ArrayLike], rows_at: Rows) -> Any:
    """A value per place, given as one array per mode, which broadcast together."""
    spread = np.broadcast_arrays(*places)
    refuse_huge(spread[0].shape)
    values = evaluated(form, partial(_one_by_one, spread, rows_at))
    return values.reshape(spread[0].shape)[()]


def _one_by_one(places: Sequence[Array], rows_at: Rows, tensor: Tucker) -> Array:
    values = np.empty(places[0].size)
    unfolded = tensor.core.reshape(len(tensor.core), -1)
    step = max(1, _WORK_ENTRIES // max(unfolded.shape))
    for start in range(0, len(values), step):
        some = slice(start, start + step)
        first, *others = (
            rows_at(mode, factor, places[mode].flat[some])
            for mode, factor in enumerate(tensor.factors)
        )
        rest = first @ unfolded
        for rows in others:
            rest = (rows[:, None] @ rest.reshape(*rows.shape, -1))[:, 0]
        values[some] = rest[:, 0]
    return values
