"""The panels of a solve's convergence and ranks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fracmpi.parallel.job import Iteration
from fracmpi.plots.decay import truncation_errors
from fracmpi.plots.panels import BLUE, COLOURS, GREEN, GREY, PINK, RED, add_legend
from fracmpi.results.field import Field
from fracmpi.results.measure import Measure
from fracmpi.results.result import Result
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import leading_part

_BY_AXIS = (BLUE, RED, GREEN, PINK)
_MUTED = "#b0b0b0"
_ROUNDING = 1e-15


def draw_history(accuracy: Axes, ranks: Axes, result: Result, fields: dict[str, Field]) -> None:
    """The course of the iteration. If it was too short to have one, the ranks of the fields."""
    if len(result.history) > 1:
        _draw_convergence(accuracy, result)
    else:
        _draw_decay(accuracy, fields, Measure.of(result.case, result.panels))
        accuracy.axhline(result.case.solver.tolerance, color=GREY, linestyle=":", label="tolerance")
    add_legend(accuracy)
    if len(result.history) > 2:
        _draw_rank_history(ranks, result.history, result.case.mode_names)
    else:
        _draw_ranks(ranks, fields, result.case.mode_names)


def _draw_convergence(axes: Axes, result: Result) -> None:
    """The columns of the log, and the result's error estimate. The first guess has residual 1.

    The tolerance does not apply to the residuals. So they are muted, and its line has the errors'
    colour and spans only the iterations since the first error.
    """
    history = result.history
    series = {
        "residual (may rise)": ([1.0, *(step.residual for step in history)], _MUTED, "o"),
        "true residual": ([np.nan, *(step.true_residual for step in history)], GREY, "s"),
        "iteration error": ([np.nan, *(step.error_estimate for step in history)], RED, "D"),
    }
    numbers = np.array([0, *(step.number for step in history)])
    for label, (listed, colour, marker) in series.items():
        values = np.array(listed)
        if (shown := np.isfinite(values) & (values > 0)).any():
            axes.plot(numbers[shown], values[shown], color=colour, marker=marker, ms=4, label=label)
    if 0 < result.error_estimate < np.inf:
        axes.plot(numbers[-1], result.error_estimate, "k*", ms=9, label="error estimate")
    measured = [step.number for step in history if np.isfinite(step.error_estimate)]
    span = min(measured, default=numbers[-1]) - 0.6, numbers[-1] + 0.6
    tolerance = [result.case.solver.tolerance] * 2
    axes.plot(span, tolerance, color=RED, linestyle=":", label="tolerance for errors")
    axes.set(yscale="log", title="convergence", ylabel="relative size")
    _over_whole_numbers(axes, "iteration")


def _draw_decay(axes: Axes, fields: dict[str, Field], measure: Measure) -> None:
    """What each field would lose at a lower rank. One of rank 1 has nothing to lose."""
    for name, field in fields.items():
        errors = truncation_errors(measure.weighted(leading_part(field.tensor), 0.5))
        if len(errors := errors[errors > _ROUNDING]):
            label = f"{name} before its bounds" if isinstance(field.tensor, Projected) else name
            ranks, marker = np.arange(len(errors)) + 1, "x" if name == "source" else "."
            axes.plot(ranks, errors, color=COLOURS[name], marker=marker, label=label)
    axes.set(yscale="log", title="effect of a lower rank", ylabel="relative change, at most")
    _over_whole_numbers(axes, "rank kept on every axis")
    if not axes.lines:
        axes.set(xticks=[], ylim=(_ROUNDING, 1))
        axes.text(0.5, 0.8, "no field needs a rank above 1", ha="center", transform=axes.transAxes)


def _draw_rank_history(axes: Axes, history: Sequence[Iteration], names: Sequence[str]) -> None:
    numbers = [step.number for step in history]
    by_axis = np.transpose([step.ranks for step in history])
    for ranks, name, colour, marker in zip(by_axis, names, _BY_AXIS, "os^v", strict=False):
        axes.plot(numbers, ranks, color=colour, marker=marker, ms=4, fillstyle="none", label=name)
    axes.set(title="Tucker ranks of the iterate", ylabel="rank", ylim=(0, 1.15 * by_axis.max()))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _over_whole_numbers(axes, "iteration")
    add_legend(axes)


def _draw_ranks(axes: Axes, fields: dict[str, Field], names: Sequence[str]) -> None:
    """A bar for the Tucker rank of each field on each axis."""
    by_axis = np.transpose([field.ranks for field in fields.values()])
    width = 0.8 / max(len(by_axis), 2)
    for axis, ranks in enumerate(by_axis):
        places = np.arange(len(fields)) + (axis - (len(by_axis) - 1) / 2) * width
        bars = axes.bar(places, ranks, 0.92 * width, color=_BY_AXIS[axis], label=names[axis])
        axes.bar_label(bars, fontsize="small", padding=1)
    axes.set_xticks(range(len(fields)), list(fields))
    if len(fields) == 1:
        axes.set_xlim(-1, 1)
    axes.set(title="Tucker ranks", ylabel="rank", ylim=(0, 1.3 * by_axis.max()))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.legend(fontsize="small", ncols=len(by_axis), loc="upper center", frameon=False)


def _over_whole_numbers(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.grid(alpha=0.25)
