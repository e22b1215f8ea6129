"""The sets on which a bounded or sparse control is at a bound or at zero."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from fracmpi.arrays import Array
from fracmpi.plots.outlines import runs_of
from fracmpi.results.field import Field
from fracmpi.results.shares import sets_of
from fracmpi.results.window import Window
from fracmpi.settings.case import Case
from fracmpi.tensors.projected import Projected

_STYLES = {
    "at_upper": ("at the upper bound", "#e69f00", "solid"),
    "at_lower": ("at the lower bound", "#00306b", "solid"),
    "at_zero": ("at zero", "#333333", "dotted"),
}


def mark_sets(axes: Axes, field: Field, case: Case, window: Window) -> None:
    """Outline them in the window's plane, or shade them on its line. Other fields have none."""
    # Each point stands for the cell around it, and a rim of points outside closes the outlines.
    places = [
        window.first(axis) + window.spacing(axis) * np.arange(-1, n + 1)
        for axis, n in zip(window.free, window.shape, strict=True)
    ]
    for name, members in _sets(field, case, window):
        label, colour, dashes = _STYLES[name]
        if len(places) == 1:
            edges = (places[0][1:] + places[0][:-1]) / 2
            for run in runs_of(members):
                axes.axvspan(*edges[run], color=colour, alpha=0.22, lw=0, label=label)
            continue
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        rimmed = np.pad(members.T, 1).astype(float)
        outline = axes.contour(*places, rimmed, [0.5], colors=colour, linestyles=dashes)
        outline.set(linewidth=3.4, path_effects=[withStroke(linewidth=4.4, foreground="#fff9")])
        # Only the half inside the set is drawn, so two sets that touch both keep their outlines.
        outline.set_clip_path(outline.get_paths()[0], axes.transData)
        axes.add_collection(LineCollection([], color=colour, linestyle=dashes, label=label))
        axes.set(**limits)


def _sets(field: Field, case: Case, window: Window) -> Iterator[tuple[str, Array]]:
    """The control's sets in the window. Zero counts only where sparsity may have made it."""
    if not isinstance(field.tensor, Projected):
        return
    sets = sets_of(field, case, window.grid, [*map(np.array, window.indices)])
    for name in _STYLES:
        if name in sets and sets[name].any() and (name != "at_zero" or field.tensor.threshold):
            yield name, sets[name].reshape(window.shape)
