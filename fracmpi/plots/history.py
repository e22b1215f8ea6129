"""The panels of a solve's convergence and ranks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fracmpi.parallel.job import Iteration
from fracmpi.plots.panels import BLUE, GREEN, GREY, PINK, RED, add_legend
from fracmpi.results.field import Field
from fracmpi.results.result import Result

_BY_AXIS = (BLUE, RED, GREEN, PINK)


def draw_history(convergence: Axes, ranks: Axes, result: Result, fields: dict[str, Field]) -> None:
    """The convergence, and the ranks of the iterates or, after few of them, of the fields."""
    _draw_convergence(convergence, result.history, result.case.solver.tolerance)
    if len(result.history) > 2:
        _draw_rank_history(ranks, result.history, result.case.mode_names)
    else:
        _draw_ranks(ranks, fields, result.case.mode_names)


def _draw_convergence(axes: Axes, history: Sequence[Iteration], tolerance: float) -> None:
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


def _draw_rank_history(axes: Axes, history: Sequence[Iteration], names: Sequence[str]) -> None:
    numbers = [step.number for step in history]
    by_axis = np.transpose([step.ranks for step in history])
    for ranks, name, colour, marker in zip(by_axis, names, _BY_AXIS, "os^v", strict=False):
        axes.plot(numbers, ranks, color=colour, marker=marker, ms=4, fillstyle="none", label=name)
    axes.set(title="Tucker ranks of the iterate", ylabel="rank", ylim=(0, 1.15 * by_axis.max()))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _over_iterations(axes)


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


def _over_iterations(axes: Axes) -> None:
    axes.set_xlabel("iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.25)
    add_legend(axes)
