"""The trade between the misfit and the size of the control, over a sweep of gamma."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fracmpi.arrays import Array
from fracmpi.plots.sweep import add_legend_of_series, series_along, short
from fracmpi.sweep.summary_csv import Outcome, Row

_GAMMA = "problem.gamma"
_LETTER_WIDTH, _LETTER_HEIGHT = 0.016, 0.035  # of the axes' size
_MOST_LISTED = 3


class _Point(NamedTuple):
    value: str
    misfit: float
    control_norm: float
    converged: bool


@dataclass(eq=False)
class _Label:
    """The values of some points, written beside the first. `place` is in shares of the axes."""

    point: _Point
    place: Array
    values: dict[int, str]  # by the points' numbers
    colour: str | None  # none if the points are on several curves

    @property
    def text(self) -> str:
        first, last = min(self.values), max(self.values)
        if self.colour and _MOST_LISTED < len(self.values) == last - first + 1:
            return f"{self.values[first]} to {self.values[last]}"
        return ", ".join(dict.fromkeys(self.values[number] for number in sorted(self.values)))

    def overlaps(self, other: "_Label") -> bool:
        left, right = sorted((self, other), key=lambda label: label.place[0])
        across, up = abs(right.place - left.place)
        return bool(across < _LETTER_WIDTH * (len(left.text) + 1) and up < _LETTER_HEIGHT)


def has_l_curve(rows: Sequence[Row]) -> bool:
    """Whether gamma varies, and a finished case has a positive misfit and control norm."""
    drawn = any(_is_drawn(outcome) and outcome.control_norm for _, outcome in rows)
    return drawn and len({values.get(_GAMMA) for values, _ in rows}) > 1


def draw_l_curve(rows: Sequence[Row]) -> Figure:
    """A curve along gamma for each choice of the other keys."""
    curves = _curves(rows)
    # A control that is zero, as a large sparsity makes it, has a place only on linear axes.
    positive = {
        label: shown
        for label, points in curves.items()
        if (shown := [point for point in points if point.control_norm])
    }
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    figure.suptitle("L-curve, with the value of gamma at each point")
    logarithmic, linear = figure.subplots(1, 2)
    logarithmic.set(xscale="log", yscale="log", title="logarithmic axes")
    linear.set(title="linear axes")
    colours = {label: f"C{number}" for number, label in enumerate(curves)}
    _draw_curves(logarithmic, positive, colours)
    _draw_curves(linear, curves, colours)
    _label_ticks(logarithmic)
    add_legend_of_series(linear)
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


def _curves(rows: Sequence[Row]) -> dict[str, list[_Point]]:
    return {
        label: [
            _Point(value, each.misfit or 0.0, each.control_norm or 0.0, each.status == "converged")
            for value, each in cases
        ]
        for label, cases in series_along(_GAMMA, [row for row in rows if _is_drawn(row[1])]).items()
    }


def _is_drawn(outcome: Outcome) -> bool:
    misfit, norm = outcome.misfit or 0.0, outcome.control_norm
    return 0 < misfit < np.inf and norm is not None and 0 <= norm < np.inf


def _label_points(axes: Axes, points: Sequence[tuple[_Point, str]]) -> None:
    """Write each point's value beside it. Labels that would overlap become one."""
    axes.autoscale_view()
    to_axes = axes.transData - axes.transAxes
    labels = [
        _Label(point, to_axes.transform(point[1:3]), {number: short(point.value)}, colour)
        for number, (point, colour) in enumerate(points)
    ]
    while pair := next(((a, b) for a, b in combinations(labels, 2) if a.overlaps(b)), None):
        kept, merged = pair
        kept.values |= merged.values
        kept.colour = kept.colour if kept.colour == merged.colour else None
        labels.remove(merged)
    for label in labels:
        text = axes.annotate(label.text, label.point[1:3], (5, 4), textcoords="offset points")
        text.set(color=label.colour or "black", fontsize="small", parse_math=False)


def _label_ticks(axes: Axes) -> None:
    """Plain numbers at 1, 2 and 5, where an axis spans only a few decades."""
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if high / low < 1000:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 6 else "all"))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
