"""Choosing where to cut the fields, so that each panel shows what matters."""

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import cells_of, disjoint_products, intervals_of
from fracmpi.plots.coverage import index_boxes, region_of
from fracmpi.plots.decay import on_small_bases, unit
from fracmpi.results.field import Field
from fracmpi.results.window import Window, tensor_on
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import triangular_factor, unfold
from fracmpi.tensors.some_entries import leading_part

_CANDIDATES = 2047
# Of a field's strongest section: one as good, and one too faint to stand for the field.
_STRONG, _FAINT = 0.75, 0.25


def cut_down(
    dimension: int, window: Window, fields: dict[str, Field], case: Case, keep_time: bool = False
) -> dict[str, Window]:
    """A window for each field, with axes fixed until `dimension` are free.

    Axes with a single point are fixed first, and then the others from the last. With `keep_time`,
    time stays free and is not counted. The target and the state, or the solution, choose the
    place. Another field is cut there too, unless it is faint there and so needs its own place.
    """
    free = window.spatial if keep_time else window.free
    if len(free) <= dimension or not fields:
        return dict.fromkeys(fields, window)
    axis = max(free, key=lambda axis: (len(window.indices[axis]) == 1, axis))
    sections = {name: _sections(name, field, case, window, axis) for name, field in fields.items()}
    main = ("target", "state") if case.problem.kind == "control" else ("solution",)
    leaders = [name for name in main if name in fields] or list(fields)[:1]
    index = _telling_index(sections[leaders[0]], sections[leaders[-1]])
    apart = {
        name: field
        for name, field in fields.items()
        if name not in leaders and np.interp(index, *sections[name]) < _FAINT
    }
    together = {name: field for name, field in fields.items() if name not in apart}
    windows = cut_down(dimension, window.fixing(axis, index), together, case, keep_time)
    windows |= cut_down(dimension, window, apart, case, keep_time)
    return {name: windows[name] for name in fields}


def _telling_index(first: tuple[Array, Array], second: tuple[Array, Array]) -> int:
    """The middle of the stretch where the first field is strong, and if possible the second too."""
    indices, strength = first
    score = np.sqrt(strength * (0.1 + np.interp(indices, *second)))
    best = int(score.argmax())
    weak = np.flatnonzero(score < _STRONG * score[best])
    start = weak[weak < best].max(initial=-1)
    stop = weak[weak > best].min(initial=len(score))
    return int(indices[start + 1] + indices[stop - 1]) // 2


def _sections(
    name: str, field: Field, case: Case, window: Window, axis: int
) -> tuple[Array, Array]:
    """Some indices of `axis`, and the norm of the field's section at each, over the largest.

    Only the field's own region counts, if the window meets it. A section without a point there,
    outside the holes, has the norm 0. A field of zeros has the norm 1 in all other sections.
    """
    region, holes = region_of(name, case, window), index_boxes(case.hole, window)
    intervals = intervals_of([window.indices, *region, *holes], window.grid)
    counted = cells_of([window.indices], intervals)
    for wanted in (~cells_of(holes, intervals), cells_of(region, intervals)):
        counted = counted & wanted if (counted & wanted).any() else counted
    # The ends of every interval and the middles of any panels are rows, so no thin box is missed.
    rows = [
        np.union1d(spread, [end for each in own for end in (each[0], each[-1]) if end in shown])
        for spread, own, shown in zip(
            window.strided([_CANDIDATES]).indices, intervals, window.indices, strict=True
        )
    ]
    for mode, panels in enumerate(field.measure.panels if field.measure else ()):
        middles = np.searchsorted(window.grid[mode].points, panels.placed(np.array([0.5])))
        rows[mode] = np.union1d(rows[mode], middles.clip(rows[mode][0], rows[mode][-1]))
    cells = [
        np.searchsorted([each.stop for each in own], indices, side="right")
        for own, indices in zip(intervals, rows, strict=True)
    ]
    tensor = leading_part(tensor_on(field, window.grid, rows))
    squares, met = np.zeros(len(rows[axis])), np.zeros(len(rows[axis]))
    for product in disjoint_products(counted):
        masks = [chosen[own] for chosen, own in zip(product, cells, strict=True)]
        factors = [unit(f) * mask[:, None] for f, mask in zip(tensor.factors, masks, strict=True)]
        across = triangular_factor(unfold(on_small_bases(tensor.core, factors, axis), axis).T)
        squares += ((factors[axis] @ across.T) ** 2).sum(axis=1)
        met[masks[axis]] = 1
    return rows[axis], np.sqrt(unit(squares)) if squares.any() else met
