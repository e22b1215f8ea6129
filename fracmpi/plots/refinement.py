"""How the fields converge as the grid is refined."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracmpi.refinement.findings import Findings
from fracmpi.refinement.report import order_in_words, shown

_MOST_TICKS = 6


def draw_refinement(found: Findings) -> Figure:
    """On logarithmic axes, with a panel for space and one for any time."""
    labels = [label for label in ("space", "time") if label in found]
    figure = Figure(figsize=(1 + 5.5 * len(labels), 4.6), layout="constrained")
    for axes, label in zip(figure.subplots(1, len(labels), squeeze=False)[0], labels, strict=True):
        _draw_series(axes, found[label], label)
    return figure


def _draw_series(axes: Axes, series: Findings, label: str) -> None:
    grids, key = series["grids"], shown(series)
    spacings = [grid["spacing"] for grid in grids]
    for number, (name, error) in enumerate(series["error"].items()):
        colour, caption = f"C{number}", f"{name}: order {order_in_words(series, name)}"
        sizes = _positive([grid[key][name] for grid in grids])
        # The adjoint is often a multiple of the control, and must not hide it.
        style, size = ("o--", 3) if name == "adjoint" else ("o-", 7)
        axes.plot(spacings, sizes, style, color=colour, markersize=size, label=caption)
        axes.plot([1], _positive([error]), "*", color=colour, markersize=2 * size)
    other = "the continuous solution" if key == "error" else "the next finer grid"
    axes.plot([], [], "o-", color="grey", markersize=7, label=f"distance from {other}")
    axes.plot([], [], "*", color="grey", markersize=12, label="error on the input's grid")
    noise = _positive([grid["solver_error"] for grid in grids])
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    if (noise > np.nanmin(drawn, initial=np.inf) / 10).any() or np.isnan(drawn).all():
        axes.plot(spacings, noise, ":", color="grey", label="the solver's error estimate")
    _label(axes, grids, label)


def _label(axes: Axes, grids: list[Findings], label: str) -> None:
    axes.set(xscale="log", ylabel="relative L2 distance", title=f"Refinement in {label}")
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.3, "every field is zero", ha="center", transform=axes.transAxes)
    ticks = grids[:: -(-len(grids) // _MOST_TICKS)]
    sizes = (max(each["n"]) if label == "space" else each["steps"] for each in ticks)
    axes.set_xticks([each["spacing"] for each in ticks], [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("points on the longest axis" if label == "space" else "time steps")
    axes.invert_xaxis()
    axes.grid(alpha=0.25, which="both")
    axes.legend(fontsize="small")


def _positive(values: list[float | None]) -> np.ndarray:
    """What a logarithmic axis cannot show is NaN."""
    return np.array([value or np.nan for value in values])
