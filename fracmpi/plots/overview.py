"""The figure of one result."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fracmpi.errors import InputError
from fracmpi.plots import panels
from fracmpi.plots.planes import reduce_to
from fracmpi.plots.regions import mark_line, mark_plane
from fracmpi.results.field import Field
from fracmpi.results.result import Result
from fracmpi.results.window import Window, pick_fields
from fracmpi.settings.case import BOX_SECTIONS, Case
from fracmpi.settings.units import format_shape

_DEFAULT_FIELDS = ("target", "source", "control", "state", "solution")
_PROFILES: dict[str, list[tuple[str, ...]]] = {
    "control": [("target", "state"), ("source", "control")],
    "equation": [("solution",)],
}
_POINTS_PER_AXIS = {1: 4095, 2: 1023}
_MOST_PIXELS = 4096**2
_PANEL_INCHES = 4.3
_GREEK = {"alpha": "\u03b1", "beta": "\u03b2", "gamma": "\u03b3"}


def draw_result(
    result: Result,
    window: Window,
    names: Sequence[str] = (),
    resolution: Sequence[int] | None = None,
) -> Figure:
    """A panel per named field. Without names: the main fields, above profiles and the history."""
    fields = pick_fields(result, names or _main_fields(result))
    window = reduce_to(2, window, fields.values(), result.case.hole)
    shown = window.thinned(resolution or [_POINTS_PER_AXIS[len(window.free)]])
    if len(shown.shape) == 2 and shown.shape[0] * shown.shape[1] > _MOST_PIXELS:
        raise InputError("a picture holds at most 4096 x 4096 points; lower --resolution")
    height = _PANEL_INCHES * _row_height(shown)
    heights = [height] if names else [height, 0.72 * _PANEL_INCHES]
    columns = len(fields) if names else max(len(fields), 2)
    size = (
        max(_PANEL_INCHES * columns, 5.6),
        sum(heights) + 0.6 + 0.3 * any(getattr(result.case, name) for name in BOX_SECTIONS),
    )
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08))
    figure.suptitle(_title(result), fontsize="medium", parse_math=False)
    cells, *below = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)
    for axes, (name, field) in zip(cells, fields.items(), strict=False):
        _draw_field(axes, name, field, result.case, shown)
    for spare in cells[len(fields) :]:  # beside an equation's lone solution
        if len(window.free) == 2:
            _draw_profile(spare, fields, result.case, window)
        else:
            spare.remove()
            cells[0].set_subplotspec(spare.get_gridspec()[0, :])
    _legend_of_boxes(figure, cells[0])
    if not names:
        _draw_details(below[0], result, fields, window)
    return figure


def _main_fields(result: Result) -> list[str]:
    """An equation without a target stores zeros for it, which are not worth a panel."""
    names = [name for name in _DEFAULT_FIELDS if name in result.fields]
    if "solution" in names and not result.case.target and not result.target.core.any():
        names.remove("target")
    return names


def _draw_field(axes: Axes, name: str, field: Field, case: Case, window: Window) -> None:
    if len(window.free) == 2:
        panels.draw_plane(axes, name, field, window, case.hole)
        mark_plane(axes, case, window)
    else:
        panels.draw_lines(axes, {name: field}, window, case.hole)
        mark_line(axes, case, window)


def _draw_details(
    cells: Sequence[Axes], result: Result, fields: dict[str, Field], window: Window
) -> None:
    """The lower row: a profile for each column beyond two, the convergence and the ranks."""
    *profiles, convergence, ranks = cells
    for axes, names in zip(profiles, _PROFILES[result.case.problem.kind], strict=False):
        _draw_profile(axes, {name: fields[name] for name in names}, result.case, window)
    panels.draw_convergence(convergence, result.history, result.case.solver.tolerance)
    if len(result.history) > 2:
        panels.draw_rank_history(ranks, result.history)
    else:
        panels.draw_ranks(ranks, fields)


def _draw_profile(axes: Axes, fields: dict[str, Field], case: Case, window: Window) -> None:
    line = reduce_to(1, window, fields.values(), case.hole).thinned([_POINTS_PER_AXIS[1]])
    panels.draw_lines(axes, fields, line, case.hole)
    if len(fields) > 1:
        panels.add_legend(axes)
    mark_line(axes, case, line)


def _legend_of_boxes(figure: Figure, axes: Axes) -> None:
    """Put the boxes' legend below the panels, where it hides nothing."""
    if marks := [mark for mark in (*axes.collections, *axes.patches) if mark.get_label()]:
        columns = 4 if figure.get_figwidth() > 1.5 * _PANEL_INCHES else 2
        figure.legend(handles=marks, loc="outside lower center", ncols=columns, frameon=False)


def _row_height(window: Window) -> float:
    """The fields' height over a panel's width, with room for an image that is true to scale."""
    if len(window.free) == 1:
        return 0.72
    across, up = (len(window.indices[axis]) * window.spacing(axis) for axis in window.free)
    return 0.18 + 0.7 * min(max(up / across, 0.45), 1.5)


def _title(result: Result) -> str:
    problem = result.case.problem
    if problem.kind == "control":
        stated = ", ".join(
            f"{letter} = {getattr(problem, name):g}" for name, letter in _GREEK.items()
        )
    else:
        function = problem.function if len(problem.function) < 40 else f"{problem.function[:37]}..."
        stated = f"g = {function}" + f", alpha = {problem.alpha:g}" * ("alpha" in problem.function)
    if result.case.operator.fractional == "integral":
        stated = f"integral operator, {stated}"
    status = "converged" if result.converged else f"NOT CONVERGED ({result.status})"
    return (
        f"{stated} on {format_shape(result.case.grid.n)} points\n"
        f"{status}, error estimate {result.error_estimate:.1e}"
    )
