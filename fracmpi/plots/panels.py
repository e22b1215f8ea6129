"""The panels that a figure of a result is made of."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fracmpi.parallel.job import Iteration
from fracmpi.plots.holes import blanked
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.case import Region
from fracmpi.settings.formula import AXIS_NAMES

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555"
_COLOURS = {
    "target": GREY,
    "source": GREY,
    "control": RED,
    "adjoint": PINK,
    "state": BLUE,
    "solution": BLUE,
}
_BY_AXIS = (BLUE, RED, GREEN, PINK)
_MOST_STRETCH = 3


def draw_plane(
    axes: Axes, name: str, field: Field, window: Window, holes: Sequence[Region]
) -> None:
    """An image of a window with two free axes. Red is positive and blue negative."""
    values = blanked(field, window, holes)
    low, white, high = _colour_range(values.min(), values.max()) if values.count() else (0, 0, 0)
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
        aspect="equal" if true_to_scale else "auto",
    )
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
    if low < high:
        bar.ax.set_ylim(low, high)
    across, up = (AXIS_NAMES[axis] for axis in window.free)
    xlim, ylim = (_limits(window, axis) for axis in window.free)
    axes.set(xlabel=across, ylabel=up, xlim=xlim, ylim=ylim, title=name + _place(window))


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
        axes.plot(points, values, color=_COLOURS[name], marker=marker, label=name)
    axes.set(xlabel=AXIS_NAMES[axis], xlim=_limits(window, axis))
    axes.set_title(" and ".join(fields) + _place(window))
    axes.grid(alpha=0.25)


def draw_convergence(axes: Axes, history: Sequence[Iteration], tolerance: float) -> None:
    """Residuals and error estimates by iteration. The first guess is zero, with residual 1."""
    remark = "the residual is exactly zero" if history else "no iteration was taken"
    if not any(step.residual for step in history):  # a logarithmic axis cannot show zero
        history = ()
    series = {
        "residual": ([1.0, *(step.residual for step in history)], BLUE, "o"),
        "true residual": ([np.nan, *(step.true_residual for step in history)], GREEN, "s"),
        "error estimate": ([np.nan, *(step.error_estimate for step in history)], RED, "D"),
    }
    numbers = np.array([0, *(step.number for step in history)])
    for label, (listed, colour, marker) in series.items():
        values = np.array(listed)
        if history and (shown := np.isfinite(values) & (values > 0)).any():
            axes.plot(numbers[shown], values[shown], color=colour, marker=marker, ms=4, label=label)
    axes.axhline(tolerance, color=GREY, linestyle=":", label="tolerance")
    axes.set(yscale="log", title="convergence", ylabel="relative size")
    _over_iterations(axes)
    if not history:
        axes.set(xticks=[], ylim=(tolerance / 10, 1))
        axes.text(0.5, 0.6, remark, ha="center", transform=axes.transAxes)


def draw_rank_history(axes: Axes, history: Sequence[Iteration]) -> None:
    numbers = [step.number for step in history]
    by_axis = np.transpose([step.ranks for step in history])
    for ranks, name, colour, marker in zip(by_axis, AXIS_NAMES, _BY_AXIS, "os^v", strict=False):
        axes.plot(numbers, ranks, color=colour, marker=marker, ms=4, fillstyle="none", label=name)
    axes.set(title="Tucker ranks of the iterate", ylabel="rank", ylim=(0, 1.15 * by_axis.max()))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _over_iterations(axes)


def draw_ranks(axes: Axes, fields: dict[str, Field]) -> None:
    """A bar for the Tucker rank of each field on each axis."""
    by_axis = np.transpose([field.ranks for field in fields.values()])
    width = 0.8 / max(len(by_axis), 2)
    for axis, ranks in enumerate(by_axis):
        places = np.arange(len(fields)) + (axis - (len(by_axis) - 1) / 2) * width
        bars = axes.bar(places, ranks, 0.92 * width, color=_BY_AXIS[axis], label=AXIS_NAMES[axis])
        axes.bar_label(bars, fontsize="small", padding=1)
    axes.set_xticks(range(len(fields)), list(fields))
    if len(fields) == 1:
        axes.set_xlim(-1, 1)
    axes.set(title="Tucker ranks", ylabel="rank", ylim=(0, 1.3 * by_axis.max()))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.legend(fontsize="small", ncols=len(by_axis), loc="upper center", frameon=False)


def add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", framealpha=0.85)


def _place(window: Window) -> str:
    """The end of a title, like ` at z = 0.5`, or nothing if no axis is fixed."""
    planes = [f"{AXIS_NAMES[axis]} = {window.first(axis):.4g}" for axis in sorted(window.fixed)]
    return f" at {', '.join(planes)}" if planes else ""


def _over_iterations(axes: Axes) -> None:
    axes.set_xlabel("iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.25)
    add_legend(axes)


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
