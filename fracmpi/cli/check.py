"""`fracmpi check`"""

from pathlib import Path

import click

from fracmpi.cli import options, session


@click.command("check")
@options.input_file
@options.overrides
def command(input_file: Path, overrides: tuple[str, ...]) -> None:
    """Validate an input and estimate its memory and output, without solving."""
    with session.world() as comm:
        from fracmpi.cli.log import log_for
        from fracmpi.runs import data_of
        from fracmpi.settings.loading import load_case
        from fracmpi.settings.units import format_bytes, format_shape
        from fracmpi.solvers.capacity import Footprint
        from fracmpi.solvers.setup import Setup
        from fracmpi.targets.warnings import warnings_of

        case = comm.on_root(lambda: load_case(input_file, overrides))
        setup = Setup.of(case, comm)
        target, source = data_of(setup, comm)
        with comm.failing_together():
            terms = target.check()
        with log_for(comm) as log:
            for warning in warnings_of(case, [target, source], comm):
                log.warning(warning)
        footprint = Footprint.of(case, target.expected_rank)
        rows = {
            "grid": format_shape(case.grid.n),
            "spectrum": f"{setup.operator.lowest:.6g} to {setup.operator.highest:.6g}",
            "target": f"{len(case.target)} entries, {terms:,} terms",
            "rank": f"about {footprint.rank}, at most {setup.max_rank}",
            "memory": f"about {format_bytes(footprint.memory)} on process 0, less on the others",
            "output": f"about {format_bytes(footprint.output)}",
        }
        if comm.process == 0:
            click.echo(f"{input_file} is valid")
            click.echo("\n".join(f"{name:<10}{text}" for name, text in rows.items()))
