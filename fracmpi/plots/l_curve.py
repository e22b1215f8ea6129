"""The trade between the misfit and the size of the control, over a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.typing import ColorType

from fracmpi.errors import InputError
from fracmpi.sweep.table import Row

_MOST_LEGEND_ENTRIES = 12
_LONGEST_LABEL = 40
_LABEL_GAP = 0.035  # of the axes' size


class _Point(NamedTuple):
    value: str
    misfit: float
    control_norm: float
    converged: bool


def draw_l_curve(rows: Sequence[Row]) -> Figure:
    """A curve along gamma, or else the last varied key, for each choice of the other keys."""
    keys = list(rows[0][0]) if rows else [""]
    along = "problem.gamma" if "problem.gamma" in keys else keys[-1]
    curves = _curves(rows, along)
    # A control that is zero, as a large sparsity makes it, has a place only on linear axes.
    positive = {
        label: shown
        for label, points in curves.items()
        if (shown := [point for point in points if point.control_norm])
    }
    if not positive:
        raise InputError(
            "the sweep has no L-curve: no finished case has a positive misfit and control norm"
        )
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    figure.suptitle(f"L-curve over {along}", parse_math=False)
    logarithmic, linear = figure.subplots(1, 2)
    logarithmic.set(xscale="log", yscale="log", title="logarithmic axes")
    linear.set(title="linear axes")
    colours = {label: f"C{number}" for number, label in enumerate(curves)}
    _draw_curves(logarithmic, positive, colours)
    _draw_curves(linear, curves, colours)
    _label_ticks(logarithmic)
    if 0 < len(linear.get_legend_handles_labels()[0]) <= _MOST_LEGEND_ENTRIES:
        for text in linear.legend(fontsize="small").get_texts():
            text.set_parse_math(False)
    return figure


def _draw_curves(axes: Axes, curves: dict[str, list[_Point]], colours: dict[str, str]) -> None:
    everything = []
    for label, points in curves.items():
        _, misfits, norms, _ = zip(*points, strict=True)
        axes.plot(misfits, norms, "o-", color=colours[label], markersize=5, label=label or None)
        everything += [(point, colours[label]) for point in points]
    if doubtful := [point[1:3] for point, _ in everything if not point.converged]:
        axes.plot(*np.transpose(doubtful), "kx", markersize=10, label="not converged")
    axes.set(xlabel="misfit", ylabel="control norm", xmargin=0.1, ymargin=0.08)
    axes.grid(alpha=0.25, which="both")
    _label_points(axes, everything)


def _curves(rows: Sequence[Row], along: str) -> dict[str, list[_Point]]:
    curves = defaultdict(list)
    for values, outcome in rows:
        misfit, norm = outcome.misfit or 0.0, outcome.control_norm
        if 0 < misfit < np.inf and norm is not None and 0 <= norm < np.inf:
            label = ", ".join(f"{k} = {_short(v)}" for k, v in values.items() if k != along)
            curves[label].append(_Point(values[along], misfit, norm, outcome.status == "converged"))
    return {label: _ordered(points) for label, points in curves.items()}


def _ordered(points: list[_Point]) -> list[_Point]:
    try:
        return sorted(points, key=lambda point: float(point.value))
    except ValueError:
        return points


def _label_points(axes: Axes, points: Sequence[tuple[_Point, ColorType]]) -> None:
    """Write each point's value beside it, unless another label is in the way."""
    axes.autoscale_view()
    to_axes, taken = axes.transData - axes.transAxes, np.empty((0, 2))
    for point, colour in points:
        place = to_axes.transform(point[1:3])
        if not (np.abs(taken - place) < (2.5 * _LABEL_GAP, _LABEL_GAP)).all(axis=1).any():
            taken = np.vstack([taken, place])
            label = axes.annotate(
                _short(point.value), point[1:3], (5, 4), textcoords="offset points"
            )
            label.set(color=colour, fontsize="small", parse_math=False)


def _label_ticks(axes: Axes) -> None:
    """Plain numbers at 1, 2 and 5, where an axis spans only a few decades."""
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if high / low < 1000:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 6 else "all"))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."
