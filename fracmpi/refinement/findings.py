"""What a study has found, as plain data: the object that `fracmpi refine --json` prints."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from fracmpi.refinement.grids import StudyGrid
from fracmpi.refinement.solving import grid_in_words
from fracmpi.refinement.study import Series, Study
from fracmpi.refinement.trend import Trend, orders_of
from fracmpi.results.result import Result

Findings = dict[str, Any]

_UNSETTLED = 0.5  # an error this large says only that the grid is too coarse


def findings_of(study: Study, accuracy: float) -> Findings:
    """All the figures of a study, with None for any that does not exist. Not collective."""
    own, series = study.own, study.series
    trends = {name: [each.trend(name) for each in series.values()] for name in study.norms}
    objectives = [each.objective(own.objective) for each in series.values()]
    errors = (max(own.objective * trend.error, abs(step)) for trend, step in objectives)
    missed = (f"not converged on {grid_in_words(x.case)}: {x.message}" for x in study.unconverged)
    found = {
        "order": {name: _joint_order(parts) for name, parts in trends.items()},
        "error": {name: sum(each.error for each in parts) for name, parts in trends.items()},
        "erratic": {name: any(t.kind == "erratic" for t in ts) for name, ts in trends.items()},
        "objective": own.objective + sum(step for _, step in objectives),
        "objective_on_grid": own.objective,
        "objective_error": sum(errors),
        "accuracy": accuracy,
        "needed": {name: _needed(study, name, accuracy) for name in trends},
        "solver_error": own.error_estimate,
        **{label: _of_series(each, own.objective) for label, each in series.items()},
        "warnings": [*own.warnings, *missed],
    }
    return _finite(found | {"notes": [*_notes(study, found)]})


def _joint_order(trends: list[Trend]) -> float:
    """The order of the errors in space and time together, if the step shrinks with the spacing."""
    known = [each for each in trends if math.isfinite(each.order) and each.error]
    if len(known) < 2:
        return known[0].order if known else math.nan
    coarser = sum(each.error * 2**each.order for each in known)
    return math.log2(coarser / sum(each.error for each in known))


def _needed(study: Study, name: str, accuracy: float) -> Findings | None:
    """A grid on which the field has that accuracy, which space and time share equally."""
    sizes = {}
    for label, series in study.series.items():
        level = series.grid_for(name, accuracy / len(study.series))
        if level is None or not series.trend(name).error < _UNSETTLED:
            return None
        key = "n" if label == "space" else "steps"
        sizes[key] = _sizes(level)[key]
    return sizes


def _sizes(level: StudyGrid) -> Findings:
    case = level.case
    return {"n": list(case.grid.n)} | ({"steps": case.time.steps} if case.time else {})


def _of_series(series: Series, objective: float) -> Findings:
    trends = {name: series.trend(name) for name in series.norms}
    changes = {name: series.changes(name) for name in trends}
    sizes = {name: [None, *(each.size for each in own)] for name, own in changes.items()}
    orders = {name: [None, *orders_of(own), None] for name, own in changes.items()}
    grids = [
        _sizes(each.level)
        | {"spacing": each.level.spacing, **_of_solve(each.result)}
        | {"change": {name: own[k] for name, own in sizes.items()}}
        | {"order": {name: own[k] for name, own in orders.items()}}
        | {"error": {name: each.errors.get(name) for name in trends}}
        for k, each in enumerate(series.solved)
    ]
    return {
        "order": {name: trend.order for name, trend in trends.items()},
        "error": {name: trend.error for name, trend in trends.items()},
        "trend": {name: trend.kind for name, trend in trends.items()},
        "measured": {name: trend.is_measured for name, trend in trends.items()},
        "objective_order": series.objective(objective)[0].order,
        "continuous": _of_solve(series.continuous) if series.continuous else None,
        "grids": grids,
    }


def _of_solve(result: Result) -> Findings:
    figures = {"solver_error": result.error_estimate, "seconds": result.solve_seconds}
    return {"status": result.status, "objective": result.objective, **figures}


def _notes(study: Study, found: Findings) -> Iterator[str]:
    errors, own = found["error"], study.own
    if study.refusal:
        yield (
            f"The continuous problem cannot be solved ({study.refusal}). So the errors in space "
            "are extrapolated, and miss whatever all these grids get wrong alike."
        )
    for label, series in study.series.items():
        yield from _notes_on(label, series, found["accuracy"])
    if unsettled := [name for name, error in errors.items() if not error < _UNSETTLED]:
        yield (
            f"These grids do not resolve the {_listed(unsettled)} point by point, though integrals "
            "may be accurate. Try a finer grid, or wider features in the data. A control that "
            "jumps between its bounds is smoother with a larger gamma."
        )
    small = [name for name, error in errors.items() if 0 < error < own.error_estimate]
    if small and not study.unconverged:
        yield (
            f"The solver's error may be {own.error_estimate:.1e}, which is more than the "
            f"grid's in the {_listed(small)}. Tighten solver.tolerance to gain from so fine a grid."
        )


def _notes_on(label: str, series: Series, accuracy: float) -> Iterator[str]:
    trends = {name: series.trend(name) for name, norm in series.norms.items() if norm}
    guessed = {name: trend.kind for name, trend in trends.items() if not trend.is_measured}
    if series.continuous and guessed:
        yield (
            f"The error in {label} of the {_listed([*guessed])} is extrapolated, since it is too "
            "small to be measured beside those of the solves. That of the continuous solution may "
            f"be {series.continuous.error_estimate:.1e}."
        )
    if erratic := [name for name, trend in trends.items() if trend.kind == "erratic"]:
        cautious = "the error is" if guessed.keys() & erratic else "the suggested grid is"
        yield (
            f"The order in {label} is erratic for the {_listed(erratic)}: box faces or other jumps "
            "fall differently between the points of each grid, or the grids are too few or too "
            f"coarse for the problem's features. So {cautious} a cautious figure."
        )
    if lost := [name for name, kind in guessed.items() if kind == "unresolved"]:
        yield (
            f"The grids in {label} agree on the {_listed(lost)} to about the solver's error. So no "
            "order shows, and the error is an upper bound. A more accurate solve would tell more."
        )
    too_coarse = any(trend.error > accuracy for trend in trends.values())
    if too_coarse and series.continuous and series.continuous.converged:
        yield (
            "Instead of a finer grid, you can leave out grid.n and give grid.domain a pair for "
            "each axis. Then solver.tolerance covers the error in space too."
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(_finite, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
