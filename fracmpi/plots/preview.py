"""The figure of an input before it is solved: its data and its boxes, as the grid sees them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from msgspec.structs import replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, space_of
from fracmpi.parallel.job import Job
from fracmpi.plots import panels
from fracmpi.plots.captions import add_legend_of_marks, figure_of
from fracmpi.plots.fields import PANEL_INCHES, row_height
from fracmpi.plots.outlines import BOX_COLOURS, meeting
from fracmpi.plots.scales import Scale
from fracmpi.results.window import Window
from fracmpi.runs import data_of
from fracmpi.settings.box_sizes import BoxGroup, groups_of, misrepresented
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.section import Region
from fracmpi.targets.datum import Datum
from fracmpi.targets.subgrid_values import datum_on

_POINTS_PER_AXIS = {1: 4095, 2: 511}
_SEARCHED_POINTS = 2**18
_PLANES: dict[int, list[tuple[int, ...]]] = {
    1: [(0,)],
    2: [(0, 1)],
    3: [(0, 1), (0, 2), (1, 2)],
    4: [(0, 1), (1, 2), (2, 3)],
}
_HATCHES = {"horizontal": "--", "vertical": "||"}
_CLOSE_UP_MARGIN = 4  # spacings

_Colour = str | tuple[str, float]


class Slices(NamedTuple):
    """The `values` of the datum `name` in each of some `windows`."""

    name: str
    windows: list[Window]
    values: list[Array]


def on_pixels(case: Case, job: Job) -> tuple[Case, list[Datum]]:
    """An input without a grid, and its data, on a grid that is fine enough to draw. Collective."""
    case = replace(case, grid=replace(case.grid, n=(_POINTS_PER_AXIS[1],) * case.dimension))
    return case, data_of(case, grid_of(case), job.comm)


def slices_of(datum: Datum, case: Case, job: Job) -> Slices:
    """Planes that show every axis, through a point where the datum is largest. Collective."""
    job.observer.doing(f"evaluating the {datum.name} for the figure")
    searched = Window.parse(datum.grid).thinned([int(_SEARCHED_POINTS ** (1 / len(datum.grid)))])
    (coarse,) = datum_on(datum, [searched.indices], job)
    point = [own[i] for own, i in zip(searched.indices, _peak(coarse), strict=True)]
    boxes = [group for group in groups_of(case, grid_of(case)) if group.kind == datum.name]
    if not coarse.any() and (focus := _focus(boxes)):  # the search can step over a small box
        point[: len(focus.point)] = focus.point
    windows = _planes_through(job.comm.broadcast(point), datum.grid)
    windows = [each.thinned([_POINTS_PER_AXIS[len(each.free)]]) for each in windows]
    found = datum_on(datum, [each.indices for each in windows], job)
    return Slices(
        datum.name, windows, [v.reshape(w.shape) for v, w in zip(found, windows, strict=True)]
    )


def draw_input(case: Case, data: Sequence[Slices], grid: Grid) -> Figure:
    """Panels for each datum, above a row for any boxes. On a grid, that ends with a close-up."""
    grid = Window.parse(grid).grid  # which has even samples in place of a mesh
    on_grid = not case.is_continuous
    groups = groups_of(case, grid)
    focus = _focus(groups)
    rows = [slices.windows for slices in data]
    if data and max(map(len, rows)) == 1:
        rows = [[window for (window,) in rows]]
    if focus:
        rows.append([*_planes_through(focus.point, grid), *[focus.close_up] * on_grid])
    columns = max(map(len, rows), default=1)
    heights = [PANEL_INCHES * max(map(row_height, windows)) for windows in rows]
    remarks = ["the input" + " as the grid sees it" * on_grid]
    figure = figure_of(case, remarks, PANEL_INCHES * columns, sum(heights), bool(focus))
    layout = figure.add_gridspec(max(len(rows), 1), columns, height_ratios=heights or None)
    cells = [[figure.add_subplot(layout[r, c]) for c in range(len(w))] for r, w in enumerate(rows)]
    unused = (axes for row in cells for axes in row)
    for slices in data:
        _draw_datum([next(unused) for _ in slices.windows], slices, groups, on_grid)
    if focus:
        for axes, window in zip(cells[-1], rows[-1], strict=True):
            _draw_boxes(axes, groups, window, on_grid)
    if focus and on_grid:
        _draw_points(cells[-1][-1], focus.close_up)
        cells[-1][-1].set_title(f"close-up of {focus.key}\n{panels.place(focus.close_up)}".strip())
    add_legend_of_marks(figure)
    return figure


def _peak(values: Array) -> Array:
    """The index of the largest size. Of a plateau, it is the one nearest to the middle."""
    highest = np.argwhere(np.abs(values) >= 0.999 * np.abs(values).max())
    return highest[np.abs(highest - highest.mean(axis=0)).sum(axis=1).argmin()]


def _planes_through(point: Sequence[int], grid: Grid) -> list[Window]:
    """With time, the last is in x and t. A grid with one axis gets a line."""
    space = len(space_of(grid))
    planes = _PLANES[space] + [(0, space)] * (len(grid) > space)
    return [_through(point, free, Window.parse(grid)) for free in planes]


def _through(point: Sequence[int], free: Sequence[int], window: Window) -> Window:
    for axis, index in enumerate(point):
        window = window if axis in free else window.fixing(axis, index)
    return window


class _Focus(NamedTuple):
    """The box `key`, the indices of a grid `point` in or beside it, and a window around a side."""

    key: str
    point: list[int]
    close_up: Window


def _focus(groups: Sequence[BoxGroup]) -> _Focus | None:
    """The side that the grid changes most, or else a corner of the first box in the domain."""
    sides = misrepresented(groups)
    boxes = (
        (key, ends)
        for group in groups
        for key, ends in zip(group.boxes, group.ends, strict=True)
        if (ends[:, 0] <= ends[:, 1]).all()
    )
    if sides:
        key, mode, length = sides[0].key, sides[0].mode, sides[0].stated
        centre = aim = np.array(sides[0].centre)
    elif first := next(boxes, None):
        key, mode, length = first[0], 0, 0.0
        centre = first[1].mean(axis=1)
        aim = np.concatenate([first[1][:2, 0], centre[2:]])
    else:
        return None
    grid = groups[0].grid
    point, middle = (
        [int(np.abs(axis.points - x).argmin()) for axis, x in zip(grid, own, strict=True)]
        for own in (centre, aim)
    )
    reach = math.ceil(length / 2 / grid[mode].spacing) + _CLOSE_UP_MARGIN
    pairs = zip(grid, middle, strict=True)
    near = tuple(range(max(i - reach, 0), min(i + reach + 1, axis.n)) for axis, i in pairs)
    return _Focus(key, point, _through(middle, (mode, int(not mode)), Window(grid, near)))


def _draw_datum(
    row: Sequence[Axes], slices: Slices, groups: Sequence[BoxGroup], on_grid: bool
) -> None:
    scale = Scale.of([values.ravel() for values in slices.values], np.zeros(0), [])
    for axes, window, values in zip(row, slices.windows, slices.values, strict=True):
        if values.ndim == 1:
            panels.draw_curves(axes, {slices.name: values}, window)
        else:
            panels.draw_plane(axes, slices.name, np.ma.masked_array(values), window, scale)
        for group in (group for group in groups if group.kind == slices.name):
            _outline(axes, [*group.boxes.values()], window, "as stated")
        if on_grid and (step := max(own.step for own in window.indices)) > 1:
            axes.set_title(f"{axes.get_title()}\n(one point in up to {step:,} is drawn)")


def _draw_boxes(axes: Axes, groups: Sequence[BoxGroup], window: Window, on_grid: bool) -> None:
    """Each box as solved, under its stated outline. An inclusion has a shape for each flux."""
    for kind in dict.fromkeys(group.kind for group in groups):
        alike, colour = [group for group in groups if group.kind == kind], BOX_COLOURS[kind]
        stated = [box for each in alike for box in each.boxes.values()]
        lines = "/" if kind == "observation region" else None  # a hole is grey too
        if not on_grid:
            _outline(axes, stated, window, kind, colour, (colour, 0.3), lines)
            continue
        fluxes = window.free if kind == "inclusion" else window.free[:1]
        for flux, (direction, hatch) in zip(fluxes, _HATCHES.items(), strict=False):
            solved = [box for group in alike for box in group.as_solved(flux).values()]
            if fluxes[1:]:
                label = f"inclusion as solved, {direction} flux"
                _outline(axes, solved, window, label, (colour, 0.6), "none", hatch)
            else:
                _outline(axes, solved, window, f"{kind} as solved", colour, (colour, 0.3), lines)
        _outline(axes, stated, window, "as stated")
    panels.frame(axes, "boxes", window)
    if len(window.free) == 1:
        axes.set_yticks([])


def _outline(
    axes: Axes,
    boxes: Sequence[Region],
    window: Window,
    label: str,
    colour: _Colour = "black",
    fill: _Colour = "none",
    hatch: str | None = None,
) -> None:
    """Rectangles where the boxes meet the window. On a line they are bands."""
    sides = [[(b.lower[m], b.upper[m]) for m in window.free] for b in meeting(boxes, window)]
    on_line = len(window.free) == 1
    rectangles = ([*own, (0.03, 0.97)][:2] for own in sides)
    if corners := [[(a, c), (b, c), (b, d), (a, d)] for (a, b), (c, d) in rectangles]:
        marks = PolyCollection(corners, edgecolor=colour, facecolor=fill, hatch=hatch, label=label)
        marks.set_linestyle("dashed" if label == "as stated" else "solid")
        marks.set_zorder(3 if label == "as stated" else 2)
        marks.set_transform(axes.get_xaxis_transform() if on_line else axes.transData)
        axes.add_collection(marks, autolim=False)


def _draw_points(axes: Axes, window: Window) -> None:
    across, *up = (window.grid[axis].points[window.indices[axis]] for axis in window.free)
    xs, ys = np.meshgrid(across, up[0] if up else 0.5)
    axes.scatter(xs, ys, s=9, color="black", zorder=4, label="grid point")
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=4)
