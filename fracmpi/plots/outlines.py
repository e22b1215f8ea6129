"""The inclusions, holes and regions, where they meet a plane or a line."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patheffects import withStroke

from fracmpi.arrays import Array
from fracmpi.plots.coverage import lasting
from fracmpi.plots.panels import BLUE, GREEN, GREY, HOLE_GREY, PINK, RED
from fracmpi.results.window import Window
from fracmpi.settings.case import Case, Inclusion
from fracmpi.settings.geometry import indices_of
from fracmpi.settings.section import Region

_Segment = tuple[tuple[float, float], tuple[float, float]]

BOX_COLOURS = {
    "inclusion": "#7b3294",
    "hole": GREY,
    "control region": GREEN,
    "observation region": "black",
    "target": RED,
    "source": PINK,
    "initial": BLUE,
}


def mark_plane(axes: Axes, case: Case, window: Window) -> None:
    """Outline the inclusions and regions, and cover the holes, in the window's plane."""
    halo = [withStroke(linewidth=2.8, foreground="white", alpha=0.8)]
    for label, boxes, colour, dashes in _kinds(case):
        if boxes := meeting(boxes, window):
            sides = list(_boundary(*_cells(boxes, window)))
            lines = LineCollection(
                sides, color=colour, linestyle=dashes, linewidth=1.4, label=label
            )
            lines.set_path_effects(list(halo))
            lines.set_zorder(1 if label == "inclusion" else 2)  # a hole cuts an inclusion away
            axes.add_collection(lines, autolim=False)
    if holes := _holes(case, window):
        shown = holes if case.is_continuous else [_with_its_cells(hole, window) for hole in holes]
        sections = _sections(shown, window)
        corners = [[(a, c), (b, c), (b, d), (a, d)] for (a, b), (c, d) in sections]
        # The edge keeps a slit in sight that is narrower than a pixel.
        cover = PolyCollection(corners, color=HOLE_GREY, linewidth=0.8, zorder=1.5, label="hole")
        axes.add_collection(cover, autolim=False)


def mark_line(axes: Axes, case: Case, window: Window) -> None:
    """Shade the stretches of the window's line that lie in each kind of box."""
    shades = [(label, meeting(b, window), colour, 0.1) for label, b, colour, _ in _kinds(case)]
    for label, boxes, colour, alpha in [*shades, ("hole", _holes(case, window), HOLE_GREY, 1.0)]:
        if boxes:
            (edges,), values = _cells(boxes, window)
            for number, run in enumerate(runs_of(values > 0)):
                name = "" if number else label
                axes.axvspan(*edges[run], color=colour, alpha=alpha, lw=0, label=name)


def _kinds(case: Case) -> list[tuple[str, Sequence[Region], str, str]]:
    return [
        ("inclusion", case.inclusion, BOX_COLOURS["inclusion"], "dashdot"),
        ("control region", case.control_region, BOX_COLOURS["control region"], "solid"),
        (
            "observation region",
            case.observation_region,
            BOX_COLOURS["observation region"],
            "dashed",
        ),
    ]


def _holes(case: Case, window: Window) -> list[Region]:
    """The holes in the window, but for any that a grid misses."""
    holes = meeting(case.hole, window)
    return [hole for hole in holes if case.is_continuous or all(indices_of(hole, window.grid))]


def _with_its_cells(hole: Region, window: Window) -> Region:
    """Widened to the cells around the points that it removes, for which an image has no value."""
    sides = zip(window.grid, indices_of(hole, window.grid), strict=True)
    lower, upper = np.transpose([axis.at(np.array([s.start, s.stop]) - 0.5) for axis, s in sides])
    return Region(
        lower=tuple(np.minimum(lower, hole.lower)), upper=tuple(np.maximum(upper, hole.upper))
    )


def meeting(boxes: Sequence[Region], window: Window) -> list[Region]:
    """The boxes that the window's plane or line passes through, inside the domain."""

    def meets(axis: int, lower: float, upper: float) -> bool:
        if axis in window.fixed:
            return window.indices[axis].start in window.grid[axis].within(lower, upper)
        return lower <= window.grid[axis].upper and upper >= window.grid[axis].lower

    boxes = lasting(boxes, window)
    return [box for box in boxes if all(map(meets, range(len(window.grid)), box.lower, box.upper))]


def _sections(boxes: Sequence[Region], window: Window) -> Array:
    """`result[box, free axis]` is an interval inside the domain, which is never a mere point."""
    sections = np.array([[(b.lower[axis], b.upper[axis]) for axis in window.free] for b in boxes])
    for place, axis in enumerate(window.grid[axis] for axis in window.free):
        ends = np.clip(sections[:, place], axis.lower, axis.upper)
        flat = ends[:, 0] == ends[:, 1]
        ends[flat] += [-axis.spacing / 2, axis.spacing / 2]
        sections[:, place] = ends
    return sections


def _cells(boxes: Sequence[Region], window: Window) -> tuple[list[Array], Array]:
    """The edges that the boxes cut each free axis at, and a value for each cell between.

    It is 0 outside the boxes, and inside them 1, or the last inclusion's conductivity.
    """
    sections = _sections(boxes, window)
    edges = [np.unique(sections[:, place]) for place in range(len(window.free))]
    values = np.zeros([len(cuts) - 1 for cuts in edges])
    for box, section in zip(boxes, sections, strict=True):
        sides = zip(edges, section, strict=True)
        spans = tuple(slice(*np.searchsorted(cuts, ends)) for cuts, ends in sides)
        values[spans] = box.conductivity if isinstance(box, Inclusion) else 1
    return edges, values


def _boundary(edges: Sequence[Array], values: Array) -> Iterator[_Segment]:
    """The sides between cells of different values."""
    xs, ys = edges
    for x, sides in zip(xs, np.diff(values, axis=0, prepend=0, append=0) != 0, strict=True):
        yield from (((x, ys[start]), (x, ys[stop])) for start, stop in runs_of(sides))
    for y, sides in zip(ys, np.diff(values.T, axis=0, prepend=0, append=0) != 0, strict=True):
        yield from (((xs[start], y), (xs[stop], y)) for start, stop in runs_of(sides))


def runs_of(flags: Array) -> Array:
    """The start and stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
