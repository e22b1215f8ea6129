"""`fracmpi check`: what can be said about an input without solving it."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fracmpi.cli import options, session
from fracmpi.errors import InputError

if TYPE_CHECKING:
    from fracmpi.assembly.capacity import Sizes
    from fracmpi.assembly.setup import Setup
    from fracmpi.axes.grid import Grid
    from fracmpi.parallel.job import Job
    from fracmpi.settings.case import Case
    from fracmpi.targets.datum import Datum

_POINTS_TRIED = 2**18  # for each formula


def _bytes(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    """The bytes in a size like 500GB. As in Slurm, G alone is binary, like GiB."""
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([MGT])(B|IB)?", text.upper())):
        raise click.BadParameter("must be a size with its unit, like 500GB or 64G")
    number, prefix, unit = match.groups()
    return int(float(number) * (1000 if unit == "B" else 1024) ** ("MGT".index(prefix) + 2))


@click.command("check")
@options.input_file
@options.overrides
@click.option("--plot", is_flag=True, help="Draw the data and the boxes as the grid sees them.")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FIGURE",
    help="Draw them in this file, and not in IN.check.png.",
)
@click.option("--force", is_flag=True, help="Replace an existing figure.")
@click.option(
    "--memory",
    "total",
    callback=_bytes,
    metavar="SIZE",
    help="Judge for a job with this much memory in all, like 500GB, and not for this machine.",
)
def command(
    input_file: Path,
    overrides: tuple[str, ...],
    plot: bool,
    output: Path | None,
    force: bool,
    total: int | None,
) -> None:
    """Validate an input, show what its files hold, and estimate its memory, without solving."""
    with session.world() as comm:
        from fracmpi.assembly.capacity import Memory, Sizes, as_uniform
        from fracmpi.assembly.rank_probe import require_ranks_fit
        from fracmpi.cli.log import log_for
        from fracmpi.continuum.level import first_setup
        from fracmpi.parallel.job import Job
        from fracmpi.parallel.resources import peak_memory
        from fracmpi.runs import data_of
        from fracmpi.settings.loading import load_case
        from fracmpi.targets.file_reports import file_reports
        from fracmpi.targets.warnings import warnings_of

        case = comm.on_root(lambda: load_case(input_file, overrides))
        figure = output or (Path(f"{input_file.stem}.check.png") if plot else None)
        if figure:
            comm.on_root(lambda: _check_figure(figure, case, force))
        memory = None if total is None else Memory(total // comm.size, comm.size, comm.size)
        with log_for(comm) as log, _offering_memory(memory is None):
            job, before = Job(comm, observer=log), peak_memory()
            setup = first_setup(case, data_of, comm, memory)
            data = data_of(case, setup.grid, comm)
            with comm.failing_together():
                rows = _input_rows(setup, data)
                _try_formulas(case, setup.grid)
            files = [file for datum in data for file in file_reports(case, datum, job)]
            for warning in warnings_of(case, data, comm):
                log.warning(warning)
            loaded = comm.broadcast(peak_memory() - before)
            sizes = Sizes.of(as_uniform(case, setup.grid), setup.memory, loaded)
            if not case.is_continuous:
                require_ranks_fit(setup, data, job)
            if figure:
                _draw(figure, setup, data, job, force)
        if comm.process == 0:
            click.echo(f"{input_file} is valid\n{_table(rows | _size_rows(sizes, setup))}")
            for heading, found in files:
                click.echo(f"\n{heading}\n{_table(found, indent=2)}")


@contextmanager
def _offering_memory(is_this_machine: bool) -> Iterator[None]:
    """A user on a login node must learn that a refusal need not hold for their job."""
    from fracmpi.assembly.capacity import TooLarge

    try:
        yield
    except TooLarge as error:
        offer = ". To check for a job on another machine, give its memory, as in --memory 500GB"
        raise TooLarge(f"{error}{offer * is_this_machine}") from None


def _table(rows: dict[str, str], indent: int = 0) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join(f"{' ' * indent}{name:{width}}{text}" for name, text in rows.items())


def _input_rows(setup: "Setup", data: Sequence["Datum"]) -> dict[str, str]:
    """The problem as it was understood. Counting the terms also finds bad data early."""
    from fracmpi.axes.grid import panels_of, shape_of
    from fracmpi.settings.description import count_kinds, describe, format_grid, problem_rows
    from fracmpi.settings.loading import case_to_json

    description = describe(json.loads(case_to_json(setup.case)))
    rows = dict(problem_rows(description))
    for datum in data:
        if kinds := description.get(f"{datum.name}_kinds"):
            terms = datum.check()
            rows[datum.name] = f"{count_kinds(kinds)}, {terms:,} term{'s' * (terms != 1)}"
    rows["grid"] = format_grid(shape_of(setup.grid), [own.count for own in panels_of(setup.grid)])
    if setup.case.is_continuous:
        rows["grid"] += " at first"
    return rows | {"spectrum": _spectrum(setup)}


def _size_rows(sizes: "Sizes", setup: "Setup") -> dict[str, str]:
    from fracmpi.settings.units import format_bytes

    rank, least, most, least_output, most_output = sizes
    on_which = " on process 0, less on the others" * (setup.memory.processes > 1)
    if most:
        span = f"{format_bytes(least)} to {format_bytes(most)}{on_which}"
    else:
        span = (
            f"at least {format_bytes(least)}{on_which}; how much more cannot be known before the "
            f"solve finds its ranks. If the {format_bytes(setup.memory.available)} available are "
            "too little, it may miss the tolerance or run out of memory"
        )
    by_memory = rank == setup.max_rank and not setup.case.solver.max_rank
    return {
        "rank": f"up to {rank}" + ", the most that the memory allows" * by_memory,
        "memory": span,
        "output": f"up to {format_bytes(most_output)}; for the simplest data about "
        f"{format_bytes(least_output)}",
    }


def _check_figure(path: Path, case: "Case", force: bool) -> None:
    from fracmpi.plots.saving import check_figure_path, require_matplotlib
    from fracmpi.storage.atomic import same_file

    require_matplotlib()
    for key, data in case.data_paths.items():
        if same_file(path, Path(data)):
            raise InputError(f"{path} is the data of {key}: choose another name for the figure")
    check_figure_path(path, force)


def _draw(path: Path, setup: "Setup", data: Sequence["Datum"], job: "Job", force: bool) -> None:
    """Write the figure of the data and the boxes to `path`. Collective."""
    from fracmpi.plots.preview import draw_input, on_pixels, slices_of
    from fracmpi.plots.saving import save_figure

    case, data = on_pixels(setup.case, job) if setup.case.is_continuous else (setup.case, data)
    slices = [slices_of(datum, case, job) for datum in data if datum.summands]
    job.comm.on_root(lambda: save_figure(draw_input(setup.case, slices, setup.grid), path, force))
    job.observer.note(f"wrote {path}")


def _spectrum(setup: "Setup") -> str:
    from fracmpi.assembly.operator import is_insulated

    case, operator = setup.case, setup.equation.operator
    of_power = ", of A^alpha" * (case.operator.fractional == "integral")
    # An insulated body gets a tiny shift that its input does not state.
    is_shifted = is_insulated(case, setup.grid, setup.regions) and not case.operator.shift
    lowest = 0 if is_shifted and operator.lowest <= 1e-10 else operator.lowest
    return f"{lowest:.6g} to {operator.highest:.6g}{of_power}"


def _try_formulas(case: "Case", grid: "Grid") -> None:
    """Evaluate faces' values and bounds at some points, to find one that is not finite early."""
    import numpy as np

    from fracmpi.settings.data_formulas import bound_formulas, face_formula
    from fracmpi.settings.formula import AXIS_NAMES

    faces = (face_formula(face, case) for face in case.face)
    for formula in (*faces, *bound_formulas(case).values()):
        axes = {n: axis for n, axis in zip(AXIS_NAMES, grid, strict=False) if n in formula.names}
        side = round(_POINTS_TRIED ** (1 / max(len(axes), 1)))
        lines = (a.at(np.linspace(0, a.n - 1, min(a.n, side)).round()) for a in axes.values())
        formula.finite(**dict(zip(axes, np.ix_(*lines), strict=True)))
