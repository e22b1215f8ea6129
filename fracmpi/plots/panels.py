"""Images and curves of fields."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fracmpi.plots.holes import blanked
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.case import Region

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555"
COLOURS = {
    "target": GREY,
    "source": GREY,
    "control": RED,
    "adjoint": PINK,
    "state": BLUE,
    "solution": BLUE,
    "misfit": GREEN,
}
_MOST_STRETCH = 3


def draw_plane(
    axes: Axes,
    name: str,
    field: Field,
    window: Window,
    holes: Sequence[Region],
    extremes: tuple[float, float] | None = None,
    with_bar: bool = True,
) -> None:
    """An image of a window with two free axes. Red is positive and blue negative."""
    values = blanked(field, window, holes)
    low, white, high = _colour_range(*(extremes or extremes_in(values)))
    reach = max(white - low, high - white) or 1.0
    (left, right), (bottom, top) = (_ends(window, axis) for axis in window.free)
    true_to_scale = 1 / _MOST_STRETCH <= (right - left) / (top - bottom) <= _MOST_STRETCH
    image = axes.imshow(
        values.T,
        origin="lower",
        extent=(left, right, bottom, top),
        cmap="RdBu_r",
        vmin=white - reach,
        vmax=white + reach,
        aspect="equal" if true_to_scale and window.time is None else "auto",
    )
    if with_bar:
        bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
        bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        if low < high:
            bar.ax.set_ylim(low, high)
    across, up = (window.names[axis] for axis in window.free)
    xlim, ylim = (_limits(window, axis) for axis in window.free)
    axes.set(xlabel=across, ylabel=up, xlim=xlim, ylim=ylim, title=name + _place(window))


def extremes_in(values: np.ma.MaskedArray) -> tuple[float, float]:
    return (values.min(), values.max()) if values.count() else (0.0, 0.0)


def _colour_range(least: float, greatest: float) -> tuple[float, float, float]:
    """The lower end of the colour bar, the value that is white, and the upper end.

    White is zero, unless a field stays so far from zero that it would have one flat colour, as
    temperatures from 20 to 23 would. The shades of its sign then span its own range.
    """
    span, size = greatest - least, max(-least, greatest)
    if 1e-4 * size < span < size / 2:
        return least, (least - span / 8 if least > 0 else greatest + span / 8), greatest
    return min(least, 0.0), 0.0, max(greatest, 0.0)


def draw_lines(
    axes: Axes, fields: dict[str, Field], window: Window, holes: Sequence[Region]
) -> None:
    """Curves over a window with one free axis."""
    (axis,) = window.free
    for name, field in fields.items():
        (points,), values = window.cut(field).points, blanked(field, window, holes)
        marker = "." if len(points) < 40 else None
        axes.plot(points, values, color=COLOURS[name], marker=marker, label=name)
    axes.set(xlabel=window.names[axis], xlim=_limits(window, axis))
    axes.set_title(" and ".join(fields) + _place(window))
    axes.grid(alpha=0.25)


def add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", framealpha=0.85)


def _place(window: Window) -> str:
    """The end of a title, like ` at z = 0.5`, or nothing if no axis is fixed."""
    planes = [f"{window.names[axis]} = {window.first(axis):.4g}" for axis in sorted(window.fixed)]
    return f" at {', '.join(planes)}" if planes else ""


def _limits(window: Window, axis: int) -> tuple[float, float]:
    """The range to show on an axis: `_ends`, moved to a side of the domain within a step."""
    (start, stop), step, whole = _ends(window, axis), window.spacing(axis), window.grid[axis]
    return (
        whole.lower if start - whole.lower < step else start,
        whole.upper if whole.upper - stop < step else stop,
    )


def _ends(window: Window, axis: int) -> tuple[float, float]:
    """The outer edges of the cells around the window's first and last points on an axis."""
    start = window.first(axis) - window.spacing(axis) / 2
    return start, start + len(window.indices[axis]) * window.spacing(axis)
