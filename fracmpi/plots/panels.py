"""Images and curves of fields."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from fracmpi.arrays import Array
from fracmpi.plots.coverage import blanked
from fracmpi.plots.scales import Scale
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.section import Region

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555"
COLOURS = {
    "target": GREY,
    "source": GREY,
    "control": RED,
    "adjoint": PINK,
    "state": BLUE,
    "solution": BLUE,
    "initial": BLUE,
    "misfit": GREEN,
}
HOLE_GREY = "#b8b8b8"
_MOST_STRETCH = 3
_FAINT, _NEGLIGIBLE = 0.15, 1e-12  # of a scale: hard to see, and mere rounding errors


def draw_plane(
    axes: Axes,
    name: str,
    values: np.ma.MaskedArray,
    window: Window,
    scale: Scale,
    with_bar: bool = True,
) -> None:
    """An image of the values in a window with two free axes. Red is positive and blue negative."""
    (left, right), (bottom, top) = (_ends(window, axis) for axis in window.free)
    image = axes.imshow(
        values.T,
        origin="lower",
        extent=(left, right, bottom, top),
        cmap=scale.colours().with_extremes(bad=HOLE_GREY),
        vmin=scale.low,
        vmax=scale.high,
    )
    if with_bar:
        _add_bar(axes, image, scale)
    if values.count():
        _remark_if_faint(axes, abs(values).max(), scale)
    frame(axes, name, window)


def frame(axes: Axes, name: str, window: Window) -> None:
    """Give a panel the labels, the limits and the title for a window with one or two free axes."""
    across, *others = window.free
    axes.set(xlabel=window.names[across], xlim=_limits(window, across), title=name + place(window))
    for up in others:
        stretch = np.ptp(_ends(window, across)) / np.ptp(_ends(window, up))
        true_to_scale = 1 / _MOST_STRETCH <= stretch <= _MOST_STRETCH and window.time is None
        axes.set(ylabel=window.names[up], ylim=_limits(window, up))
        axes.set_aspect("equal" if true_to_scale else "auto")


def _remark_if_faint(axes: Axes, size: float, scale: Scale) -> None:
    """A panel can look empty on a scale that it shares. It then says how large its values are."""
    share = size / max(-scale.low, scale.high)
    if share < _FAINT:
        remark = "zero" if share < _NEGLIGIBLE else f"largest size {size:.2g}"
        axes.text(0.5, 0.04, remark, color=GREY, ha="center", transform=axes.transAxes)


def _add_bar(axes: Axes, image: AxesImage, scale: Scale) -> None:
    """An end that the values pass is an arrow, which says how far they go."""
    below, above = scale.least < scale.low, scale.greatest > scale.high
    bar = axes.figure.colorbar(
        image,
        cax=axes.inset_axes((1.03, 0, 0.045, 1)),
        extend=("neither", "min", "max", "both")[below + 2 * above],
    )
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    bar.ax.yaxis.set_offset_position("left")  # clear of the title
    for passed, value, height, side in (
        (below, scale.least, -0.01, "top"),
        (above, scale.greatest, 1.01, "bottom"),
    ):
        if passed:
            axes.text(
                1.07, height, f"to {value:.3g}", va=side, size="small", transform=axes.transAxes
            )


def draw_lines(
    axes: Axes, fields: dict[str, Field], window: Window, holes: Sequence[Region]
) -> None:
    """Curves of fields over a window with one free axis."""
    draw_curves(axes, {name: blanked(f, window, holes) for name, f in fields.items()}, window)


def draw_curves(axes: Axes, curves: dict[str, Array], window: Window) -> None:
    """Draw a curve for each name, from its values in a window with one free axis."""
    (axis,) = window.free
    points = window.grid[axis].at(np.array(window.indices[axis]))
    for name, values in curves.items():
        marker = "." if len(points) < 40 else None
        axes.plot(points, values, color=COLOURS[name], marker=marker, label=name)
    frame(axes, " and ".join(curves), window)
    axes.grid(alpha=0.25)


def add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", framealpha=0.85, handlelength=1.4, labelspacing=0.2)


def place(window: Window) -> str:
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
