"""Choosing where to cut a field, so that the picture shows something."""

from collections.abc import Iterable

import numpy as np

from fracmpi.arrays import Array
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.tensors.linalg import multiply_modes, triangular_factor, unfold

_CANDIDATES = 2047


def reduce_to(dimension: int, window: Window, fields: Iterable[Field]) -> Window:
    """Fix axes until `dimension` are free: those with a single point first, then from the last."""
    fields = list(fields)
    while len(window.free) > dimension:
        axis = max(window.free, key=lambda axis: (len(window.indices[axis]) == 1, axis))
        window = window.fixing(axis, _telling_index(window, axis, fields))
    return window


def _telling_index(window: Window, axis: int, fields: list[Field]) -> int:
    """The middle index of the stretch of `axis` where all the fields are near their largest."""
    coarse = window.thinned([_CANDIDATES])
    strengths = [_section_norms(coarse.cut(field), coarse.free.index(axis)) for field in fields]
    score = np.prod([0.1 + strength for strength in strengths], axis=0) ** (1 / len(fields))
    best = int(score.argmax())
    weak = np.flatnonzero(score < 0.75 * score[best])
    start = weak[weak < best].max(initial=-1)
    stop = weak[weak > best].min(initial=len(score))
    candidates = coarse.indices[axis]
    return (candidates[start + 1] + candidates[stop - 1]) // 2


def _section_norms(field: Field, mode: int) -> Array:
    """The norm of each section across `mode`, relative to the largest."""
    matrices = [triangular_factor(_unit(factor)) for factor in field.factors]
    matrices[mode] = _unit(field.factors[mode])
    return _unit(np.linalg.norm(unfold(multiply_modes(_unit(field.core), matrices), mode), axis=1))


def _unit(values: Array) -> Array:
    return values / (np.abs(values).max() or 1.0)
