"""The figure of one result."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracmpi.plots import panels
from fracmpi.plots.animation import draw_norms, draw_snapshots
from fracmpi.plots.captions import add_legend_of_marks, titled_figure
from fracmpi.plots.fields import PANEL_INCHES, draw_field, fields_to_draw, row_height, thinned
from fracmpi.plots.history import draw_history
from fracmpi.plots.outlines import mark_line
from fracmpi.plots.planes import cut_down
from fracmpi.plots.ranges import Ranges
from fracmpi.plots.scales import scales_of
from fracmpi.results.field import Field
from fracmpi.results.result import Result
from fracmpi.results.window import Window
from fracmpi.settings.case import Case

_PROFILES: dict[str, list[tuple[str, ...]]] = {
    "control": [("target", "state"), ("control",)],
    "equation": [("solution",)],
}
_POINTS_PER_AXIS = {1: 4095, 2: 1023}


def draw_result(
    result: Result,
    window: Window,
    names: Sequence[str] = (),
    resolution: Sequence[int] | None = None,
    ranges: Ranges | None = None,
) -> Figure:
    """A panel per named field. Without names: the main fields, above profiles and the history."""
    if window.time is not None and window.shape[-1] > 1 and len(window.spatial) > 1:
        return draw_snapshots(result, window, names, resolution, ranges)
    fields, case = fields_to_draw(result, names), result.case
    cuts = cut_down(2, window, fields, case)
    shown = thinned(cuts, resolution or [_POINTS_PER_AXIS[min(len(window.free), 2)]])
    scales = scales_of(fields, case, {name: [own] for name, own in shown.items()}, ranges)
    height = PANEL_INCHES * max(map(row_height, shown.values()))
    heights = [height] if names else [height, 0.72 * PANEL_INCHES]
    columns = len(fields) if names else max(len(fields), 3 if case.time else 2)
    figure = titled_figure(result, PANEL_INCHES * columns, sum(heights), cuts)
    cells, *below = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)
    for axes, (name, field) in zip(cells, fields.items(), strict=False):
        draw_field(axes, name, field, case, shown[name], scales[name])
    _fill_spare(cells, fields, case, cuts)
    if not names:
        _draw_details(below[0], result, fields, window, cuts)
    add_legend_of_marks(figure)
    return figure


def _fill_spare(
    cells: Sequence[Axes], fields: dict[str, Field], case: Case, cuts: dict[str, Window]
) -> None:
    """With fewer fields than columns, the last gets a profile and then the panels widen."""
    used, last = len(fields), list(fields)[-1]
    if used < len(cells) and len(cuts[last].free) == 2:
        _draw_profile(cells[used], {last: fields[last]}, case, cuts[last])
        used += 1
    if used < len(cells) and (layout := cells[0].get_gridspec()):
        row = layout[0, :].subgridspec(1, used)
        for column, axes in enumerate(cells):
            if column < used:
                axes.set_subplotspec(row[column])
            else:
                axes.remove()


def _draw_details(
    cells: Sequence[Axes],
    result: Result,
    fields: dict[str, Field],
    window: Window,
    cuts: dict[str, Window],
) -> None:
    """The lower row: any norms over time, profiles in spare columns, and the history."""
    *profiles, convergence, ranks = cells
    if result.case.time:
        draw_norms(profiles.pop(0), result, window)
    for axes, names in zip(profiles, _PROFILES[result.case.problem.kind], strict=False):
        drawn = {name: fields[name] for name in names if name in fields}
        _draw_profile(axes, drawn, result.case, cuts[names[-1]])
    draw_history(convergence, ranks, result, fields)


def _draw_profile(axes: Axes, fields: dict[str, Field], case: Case, window: Window) -> None:
    line, *_ = thinned(cut_down(1, window, fields, case), [_POINTS_PER_AXIS[1]]).values()
    panels.draw_lines(axes, fields, line, case.hole)
    if len(fields) > 1:
        panels.add_legend(axes)
    mark_line(axes, case, line)
