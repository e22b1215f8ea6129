"""What stands above and below the panels of a result's figure."""

from collections.abc import Mapping, Sequence

from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend_handler import HandlerTuple

from fracmpi.results.result import Result
from fracmpi.results.window import Window
from fracmpi.settings.case import BOX_SECTIONS, Case
from fracmpi.settings.units import format_shape

_GREEK = {"alpha": "\u03b1", "beta": "\u03b2", "gamma": "\u03b3"}
_LONGEST_FORMULA = 40
_LEAST_WIDTH = 5.6
_LETTERS_PER_INCH = 11
_LEGEND_COLUMN_INCHES = 2.3


def titled_figure(
    result: Result, width: float, height: float, cuts: Mapping[str, Window]
) -> Figure:
    """With room for panels of that size in inches, and for a legend. `cuts` are the panels'."""
    case = result.case
    note = "the fields are cut at different places" * (len(set(cuts.values())) > 1)
    marked = case.has_bounds or any(getattr(case, name) for name in BOX_SECTIONS)
    return figure_of(case, (_outcome(result), note), width, height, marked)


def figure_of(
    case: Case, remarks: Sequence[str], width: float, height: float, marked: bool
) -> Figure:
    """With the problem and the `remarks` as its title, and room for a legend if it is `marked`."""
    width = max(width, _LEAST_WIDTH)
    lines = (_problem(case), ", ".join(_further_terms(case))), remarks
    title = "\n".join(_joined(phrases, width) for phrases in lines)
    size = width, height + 0.4 + 0.2 * title.count("\n") + 0.3 * marked
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.08))
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure


def add_legend_of_marks(figure: Figure) -> None:
    """A legend of the boxes and sets drawn so far. It goes below the panels, and hides nothing."""
    marks: dict[str, dict[bool, Artist]] = {}  # an entry shows its outline beside its band
    for axes in figure.axes:
        for mark in (*axes.collections, *axes.patches):
            if (label := str(mark.get_label() or "_"))[0] != "_":
                marks.setdefault(label, {})[isinstance(mark, LineCollection)] = mark
    if marks:
        figure.legend(  # type: ignore[call-overload]
            [tuple(kinds.values()) for kinds in marks.values()],
            list(marks),
            handler_map={tuple: HandlerTuple(ndivide=None)},
            handlelength=1 + max(map(len, marks.values())) * 1.2,
            loc="outside lower center",
            ncols=int(figure.get_figwidth() / _LEGEND_COLUMN_INCHES),
            frameon=False,
        )


def _joined(phrases: Sequence[str], width: float) -> str:
    """On one line, if they fit."""
    fits = sum(map(len, phrases)) < _LETTERS_PER_INCH * width
    return ("; " if fits else "\n").join(filter(None, phrases))


def _problem(case: Case) -> str:
    problem = case.problem
    if problem.kind == "control":
        stated = ", ".join(
            f"{letter} = {getattr(problem, name):g}" for name, letter in _GREEK.items()
        )
    else:
        stated = f"g = {_short(problem.function)}"
        stated += f", alpha = {problem.alpha:g}" * ("alpha" in problem.function)
    if case.operator.fractional == "integral":
        stated = f"integral operator, {stated}"
    if case.is_continuous:
        return f"{stated}, without a grid"
    return f"{stated} on {format_shape(case.grid.n)} points"


def _outcome(result: Result) -> str:
    status = "converged" if result.converged else f"NOT CONVERGED ({result.status})"
    return f"{status}, error estimate {result.error_estimate:.1e}"


def _further_terms(case: Case) -> list[str]:
    problem, terms = case.problem, []
    chain = [_short(each) for each in (problem.lower, "u", problem.upper) if each is not None]
    if len(chain) > 1:
        terms.append(" \u2264 ".join(chain))
    if problem.sparsity:
        terms.append(f"sparsity {problem.sparsity:g}")
    if time := case.time:
        steps = "1 step" if time.steps == 1 else f"{time.steps} steps"
        terms.append(f"{steps} to t = {time.end:g}" + f", order {time.order:g}" * (time.order < 1))
    return terms


def _short(value: float | str) -> str:
    text = value if isinstance(value, str) else f"{value:g}"
    return text if len(text) < _LONGEST_FORMULA else f"{text[: _LONGEST_FORMULA - 3]}..."
