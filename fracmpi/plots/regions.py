"""The control and observation regions, where they meet a plane or a line."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from fracmpi.arrays import Array
from fracmpi.results.window import Window
from fracmpi.settings.case import Case, Region

_Segment = tuple[tuple[float, float], tuple[float, float]]


def outline_regions(axes: Axes, case: Case, window: Window) -> None:
    """Draw the boundary of each region where it meets the window's plane."""
    halo = [withStroke(linewidth=2.8, foreground="white", alpha=0.8)]
    for label, regions, colour, dashes in _kinds(case):
        if len(boxes := _sections(regions, window)):
            lines = LineCollection(
                list(_boundary(boxes)), color=colour, linestyle=dashes, linewidth=1.4, label=label
            )
            lines.set_path_effects(list(halo))
            axes.add_collection(lines, autolim=False)


def shade_regions(axes: Axes, case: Case, window: Window) -> None:
    """Shade the stretches of the window's line that lie in each region."""
    for label, regions, colour, _ in _kinds(case):
        if len(boxes := _sections(regions, window)):
            (edges,), covered = _cells(boxes)
            for number, (start, stop) in enumerate(_runs(covered)):
                name = "" if number else label
                axes.axvspan(edges[start], edges[stop], color=colour, alpha=0.1, lw=0, label=name)


def _kinds(case: Case) -> list[tuple[str, Sequence[Region], str, str]]:
    return [
        ("control region", case.control_region, "#009e73", "solid"),
        ("observation region", case.observation_region, "black", "dashed"),
    ]


def _sections(regions: Sequence[Region], window: Window) -> Array:
    """`result[box, free axis]` is the interval of a box that meets the fixed axes' planes."""
    cut = [
        [(region.lower[axis], region.upper[axis]) for axis in window.free]
        for region in regions
        if all(
            window.indices[axis].start in window.grid[axis].within(lower, upper)
            for axis, (lower, upper) in enumerate(zip(region.lower, region.upper, strict=True))
            if axis in window.fixed
        )
    ]
    boxes = np.array(cut, dtype=float).reshape(len(cut), len(window.free), 2)
    for place, axis in enumerate(window.grid[axis] for axis in window.free):
        ends = np.clip(boxes[:, place], axis.lower, axis.upper)
        flat = ends[:, 0] == ends[:, 1]
        ends[flat] += [-axis.spacing / 2, axis.spacing / 2]
        boxes[:, place] = ends
    return boxes


def _cells(boxes: Array) -> tuple[list[Array], Array]:
    """The edges that the boxes cut each axis at, and which of the cells between they cover."""
    edges = [np.unique(boxes[:, axis]) for axis in range(boxes.shape[1])]
    covered = np.zeros([len(cuts) - 1 for cuts in edges], dtype=bool)
    for box in boxes:
        spans = (slice(*np.searchsorted(cuts, ends)) for cuts, ends in zip(edges, box, strict=True))
        covered[tuple(spans)] = True
    return edges, covered


def _boundary(boxes: Array) -> Iterator[_Segment]:
    (xs, ys), covered = _cells(boxes)
    for x, sides in zip(xs, np.diff(covered, axis=0, prepend=False, append=False), strict=True):
        yield from (((x, ys[start]), (x, ys[stop])) for start, stop in _runs(sides))
    for y, sides in zip(ys, np.diff(covered.T, axis=0, prepend=False, append=False), strict=True):
        yield from (((xs[start], y), (xs[stop], y)) for start, stop in _runs(sides))


def _runs(flags: Array) -> Array:
    """The start and stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
