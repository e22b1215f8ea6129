"""The outcomes of a sweep, against the key that it varies."""

import math
from collections import defaultdict
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fracmpi.errors import InputError
from fracmpi.sweep.summary_csv import Outcome, Row

_OF_A_CONTROL = ("objective", "misfit", "control_norm")
_OF_AN_EQUATION = ("error_estimate", "iterations", "seconds")
_LOGARITHMIC_FROM = 50  # the ratio of the largest value to the smallest
_MOST_LEGEND_ENTRIES = 12
_LONGEST_LABEL = 40

Series = dict[str, list[tuple[str, Outcome]]]
"""By a label that states the other keys: the cases, each with its value of the one key."""


def draw_sweep(rows: Sequence[Row]) -> Figure:
    """Three outcomes against the last key that varies, with a curve per choice of the others."""
    finished = [row for row in rows if row[1].iterations is not None or _has(row[1], "misfit")]
    if not finished:
        raise InputError("the sweep has no finished case to draw")
    keys = list(rows[0][0])
    along = max(reversed(keys), key=lambda key: len({values[key] for values, _ in rows}) > 1)
    series = series_along(along, finished)
    texts = list(dict.fromkeys(values[along] for values, _ in finished))
    numbers = _numbers(texts)
    places = dict(zip(texts, numbers or range(len(texts)), strict=True))
    controlled = any(_has(outcome, "misfit") for _, outcome in finished)
    figure = Figure(figsize=(12, 4), layout="constrained")
    figure.suptitle(f"sweep over {along}", parse_math=False)
    columns = _OF_A_CONTROL if controlled else _OF_AN_EQUATION
    for axes, column in zip(figure.subplots(1, 3), columns, strict=True):
        _draw_column(axes, column, series, places)
        axes.set_xlabel(along, parse_math=False)
        if numbers:
            axes.set_xscale(_scale_for(numbers))
        else:
            labels = [*map(short, texts)]
            axes.set_xticks(range(len(texts)), labels, rotation=20, ha="right", parse_math=False)
    add_legend_of_series(figure.axes[0])
    return figure


def series_along(key: str, rows: Sequence[Row]) -> Series:
    """The cases that differ only in `key`, ordered by its value if that is a number."""
    series: Series = defaultdict(list)
    for values, outcome in rows:
        label = ", ".join(f"{k} = {short(v)}" for k, v in values.items() if k != key)
        series[label].append((values[key], outcome))
    if _numbers([values[key] for values, _ in rows]):
        for cases in series.values():
            cases.sort(key=lambda case: float(case[0]))
    return series


def add_legend_of_series(axes: Axes) -> None:
    """The labels are a user's text, and so never a formula for matplotlib."""
    if 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_LEGEND_ENTRIES:
        for text in axes.legend(fontsize="small").get_texts():
            text.set_parse_math(False)


def short(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."


def _draw_column(axes: Axes, column: str, series: Series, places: dict[str, float]) -> None:
    everything = []
    for label, cases in series.items():
        points = [(places[v], getattr(c, column), c.status) for v, c in cases if _has(c, column)]
        axes.plot([p[0] for p in points], [p[1] for p in points], "o-", ms=5, label=label or None)
        everything += points
    if doubtful := [point[:2] for point in everything if point[2] != "converged"]:
        axes.plot(*zip(*doubtful, strict=True), "kx", markersize=10, label="not converged")
    axes.set(title=column.replace("_", " "), yscale=_scale_for([p[1] for p in everything]))
    if column == "iterations" and axes.get_yscale() == "linear":
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.25)


def _has(outcome: Outcome, column: str) -> bool:
    return (value := getattr(outcome, column)) is not None and math.isfinite(value)


def _numbers(texts: Sequence[str]) -> list[float]:
    """Their values, or nothing unless all are numbers."""
    try:
        return [*map(float, texts)]
    except ValueError:
        return []


def _scale_for(values: Sequence[float]) -> str:
    wide = values and 0 < _LOGARITHMIC_FROM * min(values) <= max(values)
    return "log" if wide else "linear"
