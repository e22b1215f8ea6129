"""`fracmpi check`: what can be said about an input without solving it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fracmpi.cli import options, session

if TYPE_CHECKING:
    from fracmpi.axes.grid import Grid
    from fracmpi.operators.operator import Spectrum
    from fracmpi.settings.case import Case

_POINTS_TRIED = 2**18  # for each formula


@click.command("check")
@options.input_file
@options.overrides
def command(input_file: Path, overrides: tuple[str, ...]) -> None:
    """Validate an input and estimate its memory and output, without solving."""
    with session.world() as comm:
        from fracmpi.cli.log import log_for
        from fracmpi.runs import data_of
        from fracmpi.settings.description import count_kinds, describe, problem_rows
        from fracmpi.settings.loading import case_to_json, load_case
        from fracmpi.settings.units import format_bytes, format_shape
        from fracmpi.solvers.capacity import Footprint
        from fracmpi.solvers.setup import Setup
        from fracmpi.targets.warnings import warnings_of

        case = comm.on_root(lambda: load_case(input_file, overrides))
        setup = Setup.of(case, comm)
        data = data_of(setup, comm)
        with comm.failing_together():
            terms = {datum.name: datum.check() for datum in data}
            _try_formulas(case, setup.grid)
        with log_for(comm) as log:
            for warning in warnings_of(case, data, comm):
                log.warning(warning)
        footprint = Footprint.of(case, sum(datum.expected_rank for datum in data), comm.size)
        highest = min(setup.max_rank, max(*case.grid.n, case.time.steps if case.time else 1))
        description = describe(json.loads(case_to_json(case)))
        on_which = " on process 0, less on the others" * (comm.size > 1)
        rows = {
            **dict(problem_rows(description)),
            **{
                name: f"{count_kinds(kinds)}, {terms[name]:,} term{'s' * (terms[name] != 1)}"
                for name in terms
                if (kinds := description.get(f"{name}_kinds"))
            },
            "grid": format_shape(case.grid.n),
            "spectrum": _spectrum(case, setup.operator),
            "rank": f"about {min(footprint.rank, highest)}, at most {highest}",
            "memory": f"about {format_bytes(footprint.memory)}{on_which}",
            "output": f"about {format_bytes(footprint.output)}",
        }
        if comm.process == 0:
            width = max(map(len, rows)) + 2
            click.echo(f"{input_file} is valid")
            click.echo("\n".join(f"{name:{width}}{text}" for name, text in rows.items()))


def _spectrum(case: "Case", operator: "Spectrum") -> str:
    from fracmpi.operators.operator import Operator

    if isinstance(operator, Operator):  # without the tiny shift that an insulated body gets in time
        operator = replace(operator, shift=case.operator.shift)
    of_power = ", of A^alpha" * (case.operator.fractional == "integral")
    return f"{operator.lowest:.6g} to {operator.highest:.6g}{of_power}"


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
