"""A field's panel with its marks, and which fields and points a figure shows."""

import math
from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes

from fracmpi.errors import InputError
from fracmpi.plots import panels
from fracmpi.plots.holes import blanked
from fracmpi.plots.regions import mark_line, mark_plane
from fracmpi.plots.sets import mark_sets
from fracmpi.results.field import Field
from fracmpi.results.result import Result
from fracmpi.results.window import Window, pick_fields
from fracmpi.settings.case import Case

PANEL_INCHES = 4.3

_DEFAULT_FIELDS = ("target", "source", "control", "state", "solution")
_MOST_PIXELS = 4096**2


def fields_to_draw(result: Result, names: Sequence[str]) -> dict[str, Field]:
    """Those named, or the main ones. An equation's target of zeros is not worth a panel."""
    main = [name for name in _DEFAULT_FIELDS if name in result.fields]
    if "solution" in main and not result.case.target and not result.target.core.any():
        main.remove("target")
    return pick_fields(result, names or main)


def draw_field(
    axes: Axes,
    name: str,
    field: Field,
    case: Case,
    window: Window,
    extremes: tuple[float, float] | None = None,
    with_bar: bool = True,
) -> None:
    """An image or a curve. Its scale suits the values `extremes`, or else its own."""
    if len(window.free) == 2:
        if math.prod(window.shape) > _MOST_PIXELS:
            raise InputError("a picture holds at most 4096 x 4096 points; lower --resolution")
        panels.draw_plane(axes, name, field, window, case.hole, extremes, with_bar)
        mark_plane(axes, case, window)
    else:
        panels.draw_lines(axes, {name: field}, window, case.hole)
        mark_line(axes, case, window)
        if extremes:
            axes.update_datalim([(0, value) for value in extremes], updatex=False)
            axes.autoscale_view()
    mark_sets(axes, field, case, window)


def extremes_of(field: Field, case: Case, windows: Iterable[Window]) -> tuple[float, float]:
    """The least and the greatest value in any of the windows, outside the holes."""
    least, greatest = zip(
        *(panels.extremes_in(blanked(field, window, case.hole)) for window in windows), strict=True
    )
    return min(least), max(greatest)


def row_height(window: Window) -> float:
    """The fields' height over a panel's width, with room for an image that is true to scale."""
    if len(window.spatial) < 2:
        return 0.72
    across, up = (len(window.indices[axis]) * window.spacing(axis) for axis in window.spatial)
    return 0.18 + 0.7 * min(max(up / across, 0.45), 1.5)
