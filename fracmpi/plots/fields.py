"""A field's panel with its marks, and which fields and points a figure shows."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from fracmpi.errors import InputError
from fracmpi.exports.selection import pick_fields
from fracmpi.plots import panels
from fracmpi.plots.coverage import blanked
from fracmpi.plots.outlines import mark_line, mark_plane
from fracmpi.plots.scales import Scale
from fracmpi.plots.sets import mark_sets
from fracmpi.results.field import Field
from fracmpi.results.result import Result
from fracmpi.results.window import Window
from fracmpi.settings.case import Case

PANEL_INCHES = 4.3

_DEFAULT_FIELDS = ("target", "source", "control", "state", "solution")
_MOST_PIXELS = 4096**2


def fields_to_draw(result: Result, names: Sequence[str]) -> dict[str, Field]:
    """The fields named, or the main ones. A target of zeros is not worth a panel."""
    main = [name for name in _DEFAULT_FIELDS if name in result.fields]
    if "target" in main and not result.target.core.any():
        main.remove("target")
    return pick_fields(result, names or main)


def draw_field(
    axes: Axes,
    name: str,
    field: Field,
    case: Case,
    window: Window,
    scale: Scale,
    with_bar: bool = True,
) -> None:
    """An image or a curve, with the marks of the boxes and of the sets at a bound."""
    if len(window.free) == 2:
        panels.draw_plane(axes, name, blanked(field, window, case.hole), window, scale, with_bar)
        mark_plane(axes, case, window)
    else:
        panels.draw_lines(axes, {name: field}, window, case.hole)
        mark_line(axes, case, window)
        axes.update_datalim([(0, scale.least), (0, scale.greatest)], updatex=False)
        axes.autoscale_view()
        if scale.requested:
            axes.set_ylim(scale.low, scale.high)
    mark_sets(axes, field, case, window)


def thinned(windows: dict[str, Window], resolution: Sequence[int]) -> dict[str, Window]:
    """The points to draw of each field's window."""
    shown = {name: window.thinned(resolution) for name, window in windows.items()}
    if any(
        len(each.free) > 1 and math.prod(each.shape[:2]) > _MOST_PIXELS for each in shown.values()
    ):
        raise InputError("a picture holds at most 4096 x 4096 points; lower --resolution")
    return shown


def row_height(window: Window) -> float:
    """The fields' height over a panel's width, with room for an image that is true to scale."""
    if len(window.spatial) < 2:
        return 0.72
    across, up = (len(window.indices[axis]) * window.spacing(axis) for axis in window.spatial)
    return 0.18 + 0.7 * min(max(up / across, 0.45), 1.5)
