"""`fracmpi refine`: the grid's own error."""

import json
import math
import sys
import time
from pathlib import Path

import click

from fracmpi.cli import options, session
from fracmpi.errors import InputError


def _accuracy(
    context: click.Context, parameter: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not 0 < value < 1:
        raise click.BadParameter("must be a relative error between 0 and 1, such as 1e-3")
    return value


@click.command("refine")
@options.input_file
@click.option(
    "--levels",
    type=click.IntRange(3, 12),
    default=4,
    show_default=True,
    help="How many grids to compare, counting the input's.",
)
@click.option(
    "--accuracy",
    type=float,
    callback=_accuracy,
    metavar="ERROR",
    help="Suggest a grid for this relative error (default: solver.tolerance).",
)
@click.option(
    "--extrapolate",
    is_flag=True,
    help="Use only grids, without the continuous solution: often faster, but less sure.",
)
@click.option(
    "--plot",
    "figure",
    metavar="FIGURE.png",
    type=click.Path(path_type=Path),
    help="Draw the errors against the spacing.",
)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Keep each grid's result and checkpoint here, so that a rerun goes on from them.",
)
@options.overrides
@click.option("--force", is_flag=True, help="Replace the figure, and results of another input.")
@options.time_limit
@options.as_json
def command(
    input_file: Path,
    levels: int,
    accuracy: float | None,
    extrapolate: bool,
    figure: Path | None,
    output: Path | None,
    overrides: tuple[str, ...],
    force: bool,
    time_limit: float | None,
    as_json: bool,
) -> None:
    """Measure the error of the grid, and estimate that of any steps in time.

    Gives each field's order and relative L2 distance from the continuous solution, that
    solution's objective, and the grid that an accuracy needs.
    """
    if output:
        session.catch_signals()
    elif time_limit is not None:
        raise click.UsageError("--time-limit needs -o DIR, to keep the work so far")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    with session.world() as comm:
        from fracmpi.cli.log import log_for
        from fracmpi.refinement.findings import findings_of
        from fracmpi.refinement.report import render
        from fracmpi.refinement.solving import Keeping, Solver
        from fracmpi.refinement.study import study
        from fracmpi.settings.loading import load_case

        case = comm.on_root(lambda: load_case(input_file, overrides))
        if case.is_continuous and not case.time:
            raise InputError(
                "refine has nothing to study, as this input has no grid.n and no [time]: its "
                "tolerance already bounds the distance from the continuous solution"
            )
        if figure:
            comm.on_root(lambda: _check_figure(figure, force))
        with log_for(comm) as log:
            solver = Solver(case, comm, log, Keeping(output, force, deadline) if output else None)
            studied = study(case, levels, solver, comm, measuring=not extrapolate)
            found = comm.on_root(lambda: findings_of(studied, accuracy or case.solver.tolerance))
            for warning in found["warnings"]:
                log.warning(warning)
        if comm.process == 0:
            click.echo(json.dumps(found) if as_json else render(found))
        if figure:
            comm.on_root(lambda: _draw(found, figure, force))
    if studied.unconverged:
        sys.exit(3)


def _check_figure(path: Path, force: bool) -> None:
    from fracmpi.plots.saving import check_figure_path, require_matplotlib

    require_matplotlib()
    check_figure_path(path, force)


def _draw(found: dict, path: Path, force: bool) -> None:
    from fracmpi.plots.refinement import draw_refinement
    from fracmpi.plots.saving import save_figure

    save_figure(draw_refinement(found), path, force)
