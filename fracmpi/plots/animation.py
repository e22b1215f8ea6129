"""A result in time: a row of snapshots per field, or the frames of an animation."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracmpi.errors import InputError
from fracmpi.plots import panels
from fracmpi.plots.captions import add_legend_of_marks, titled_figure
from fracmpi.plots.fields import PANEL_INCHES, draw_field, fields_to_draw, row_height, thinned
from fracmpi.plots.history import draw_history
from fracmpi.plots.planes import cut_down
from fracmpi.plots.ranges import Ranges
from fracmpi.plots.scales import scales_of
from fracmpi.results.over_time import norms_over_time
from fracmpi.results.result import Result
from fracmpi.results.window import Window
from fracmpi.settings.geometry import time_of

SNAPSHOTS = 4

_SNAPSHOT_INCHES = 3.3
_SNAPSHOT_POINTS, _FRAME_POINTS = 1023, 511
_FRAMES, _MOST_FRAMES = 48, 512
_CURVE_POINTS = 4096


def draw_snapshots(
    result: Result,
    window: Window,
    names: Sequence[str],
    resolution: Sequence[int] | None,
    ranges: Ranges | None,
) -> Figure:
    """A row per field, with one scale. Without names, the norms and the history come below.

    An initial value stands before its field's row. It shares that scale if it fits on it, and else
    has its own, since a peak would leave the later snapshots pale.
    """
    fields, case = fields_to_draw(result, names), result.case
    cuts = cut_down(2, window, fields, case, keep_time=True)
    resolution = resolution or [_SNAPSHOT_POINTS]
    shown = thinned(cuts, resolution)
    steps = _spread(window.indices[-1], min(SNAPSHOTS, resolution[-1]))
    moments = {name: _moments(own, steps) for name, own in shown.items()}
    rows, drawn = {name: [name] for name in fields}, dict(fields)
    evolving = "state" if case.problem.kind == "control" else "solution"
    if result.initial and evolving in fields and window.indices[-1].start == 0:
        own = shown[evolving]
        moments["initial"] = [Window(own.grid[:-1], own.indices[:-1], own.fixed)]
        rows[evolving], drawn["initial"] = ["initial", evolving], result.initial
    scales = scales_of(drawn, case, moments, ranges)
    if start := scales.get("initial"):
        scales["initial"] = start.joining(scales[evolving])
    heights = [_SNAPSHOT_INCHES * sum(map(row_height, shown.values())) * 1.1]
    heights += [] if names else [0.72 * PANEL_INCHES]
    columns = len(steps) + ("initial" in drawn)
    width = _SNAPSHOT_INCHES * (columns if names else max(columns, SNAPSHOTS))
    figure = titled_figure(result, width, sum(heights), cuts)
    layout = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    cells = layout[0].subgridspec(len(fields), columns)
    for row, members in enumerate(rows.values()):
        contents = [(name, moment) for name in members for moment in moments[name]]
        for place, (name, moment) in enumerate(contents):
            axes = figure.add_subplot(cells[row, place - len(contents)])
            is_last = moment is moments[name][-1]
            draw_field(axes, name, drawn[name], case, moment, scales[name], with_bar=is_last)
            axes.title.set_fontsize("medium")
            _label_outer(axes, left=place == 0, bottom=row == len(rows) - 1)
    add_legend_of_marks(figure)
    if not names:
        norms, convergence, ranks = layout[1].subgridspec(1, 3).subplots(squeeze=False)[0]
        draw_norms(norms, result, window)
        draw_history(convergence, ranks, result, fields)
    return figure


def draw_frames(
    result: Result,
    window: Window,
    names: Sequence[str],
    resolution: Sequence[int] | None,
    ranges: Ranges | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Figure]:
    """One figure, drawn again for each step that is shown. Each field keeps its scale."""
    if window.time is None or not window.spatial:
        raise InputError("an animation needs t and another axis; --plane must leave them free")
    fields, case = fields_to_draw(result, names), result.case
    cuts = cut_down(2, window, fields, case, keep_time=True)
    shown = thinned(cuts, resolution or [*[_FRAME_POINTS] * min(len(window.spatial), 2), _FRAMES])
    steps = next(iter(shown.values())).indices[-1]
    if len(steps) > _MOST_FRAMES:
        raise InputError(f"an animation has at most {_MOST_FRAMES} frames; lower --resolution")
    moments = {name: _moments(own, steps) for name, own in shown.items()}
    scales = scales_of(fields, case, moments, ranges)
    height = PANEL_INCHES * max(map(row_height, shown.values()))
    figure = titled_figure(result, PANEL_INCHES * len(fields), height, cuts)
    (cells,) = figure.subplots(1, len(fields), squeeze=False)

    def draw(frame: int) -> None:
        for axes, (name, field) in zip(cells, fields.items(), strict=True):
            draw_field(axes, name, field, case, moments[name][frame], scales[name])

    # The legend needs the sets of several moments, and the panels must not move between frames.
    for frame in _spread(range(len(steps)), SNAPSHOTS):
        draw(frame)
    add_legend_of_marks(figure)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for frame in range(len(steps)):
        progress(frame, len(steps))
        for axes in cells:
            axes.clear()
        draw(frame)
        yield figure


def draw_norms(axes: Axes, result: Result, window: Window) -> None:
    """The misfit and the fields' norms over the window's steps, or over all if it has one."""
    time = time_of(result.case)[0]
    among = range(time.n) if window.time is None else window.indices[-1]
    steps = np.array(_spread(among, _CURVE_POINTS))
    norms = norms_over_time(result, steps)
    for name, values in norms.items():
        marker = "." if len(steps) < 40 else None
        axes.plot(time.points[steps], values, color=panels.COLOURS[name], marker=marker, label=name)
    title = "misfit over time" if "misfit" in norms else "norm over time"
    title += " (only the last counts)" * result.case.observes_final
    axes.set(title=title, xlabel="t", ylabel="L2 norm in space")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    panels.add_legend(axes)


def _label_outer(axes: Axes, left: bool, bottom: bool) -> None:
    """Unlike matplotlib's `label_outer`, this allows for a row that starts in a later column."""
    axes.tick_params(labelleft=left, labelbottom=bottom)
    axes.set(xlabel=axes.get_xlabel() * bottom, ylabel=axes.get_ylabel() * left)


def _moments(window: Window, steps: Sequence[int]) -> list[Window]:
    return [window.fixing(len(window.grid) - 1, step) for step in steps]


def _spread(steps: range, most: int) -> list[int]:
    """The steps that end `most` nearly equal stretches of them."""
    return sorted({steps[(k * len(steps) - 1) // most] for k in range(1, most + 1)})
