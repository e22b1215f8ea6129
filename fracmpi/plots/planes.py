"""Choosing where to cut a field, so that the picture shows something."""

from collections.abc import Iterable, Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.plots.holes import open_sections
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.case import Region
from fracmpi.tensors.entries import leading_part
from fracmpi.tensors.linalg import multiply_modes, triangular_factor, unfold

_CANDIDATES = 2047


def reduce_to(
    dimension: int,
    window: Window,
    fields: Iterable[Field],
    holes: Sequence[Region],
    keep_time: bool = False,
) -> Window:
    """Fix axes until `dimension` are free: those with a single point first, then from the last.

    With `keep_time`, time stays free and is not counted.
    """
    fields = list(fields)
    while len(free := window.spatial if keep_time else window.free) > dimension:
        axis = max(free, key=lambda axis: (len(window.indices[axis]) == 1, axis))
        window = window.fixing(axis, _telling_index(window, axis, fields, holes))
    return window


def _telling_index(window: Window, axis: int, fields: list[Field], holes: Sequence[Region]) -> int:
    """The middle index of the stretch of `axis` where all the fields are near their largest.

    Its section does not lie wholly in the holes, if there is a choice.
    """
    coarse, is_open = window.thinned([_CANDIDATES]), open_sections(window, axis, holes)
    candidates = coarse.indices[axis]
    strengths = [_section_norms(coarse.cut(field), coarse.free.index(axis)) for field in fields]
    score = np.prod([0.1 + strength for strength in strengths], axis=0) ** (1 / len(fields))
    score *= is_open[candidates]
    best = int(score.argmax())
    weak = np.flatnonzero(score < 0.75 * score[best])
    start = weak[weak < best].max(initial=-1)
    stop = weak[weak > best].min(initial=len(score))
    middle = (candidates[start + 1] + candidates[stop - 1]) // 2
    return middle if is_open[middle] else candidates[best]


def _section_norms(field: Field, mode: int) -> Array:
    """The norm of each section across `mode`, relative to the largest; of a law, its argument's."""
    tensor = leading_part(field.tensor)
    matrices = [triangular_factor(_unit(factor)) for factor in tensor.factors]
    matrices[mode] = _unit(tensor.factors[mode])
    return _unit(np.linalg.norm(unfold(multiply_modes(_unit(tensor.core), matrices), mode), axis=1))


def _unit(values: Array) -> Array:
    return values / (np.abs(values).max() or 1.0)
