"""`fracmpi sweep`: a parameter study."""

import sys
from pathlib import Path

import click

from fracmpi.cli import options, session

_CLOSING_WORDS = {
    1: "error: some cases failed; see {table}",
    2: "error: some cases have bad input, or another job is solving them; see {table}",
    3: "not converged: some cases missed the tolerance; see {table}",
    75: "stopped: run the same command again to continue",
}


@click.command("sweep")
@options.input_file
@click.option(
    "--vary",
    "varied",
    multiple=True,
    required=True,
    metavar="KEY=A,B,...",
    help="An input key and its values, such as problem.gamma=1,0.1. With several keys, every "
    "combination is solved.",
)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="The directory for summary.csv and a result per case.",
)
@options.overrides
@click.option(
    "--groups",
    type=click.IntRange(min=1),
    metavar="G",
    help="Solve at most this many cases at a time (default: one per process).",
)
@click.option(
    "--shard",
    default="0/1",
    metavar="I/N",
    help="Share the cases among N jobs, of which this is number I, counting from 0.",
)
@click.option(
    "--force",
    is_flag=True,
    help="Replace results and checkpoints in DIR that came from a different input.",
)
@options.time_limit
def command(
    input_file: Path,
    varied: tuple[str, ...],
    output: Path,
    overrides: tuple[str, ...],
    groups: int | None,
    shard: str,
    force: bool,
    time_limit: float | None,
) -> None:
    """Solve a problem for many values of its keys.

    Each combination of values is a case. Running the same command again skips the finished cases
    and resumes the stopped ones.
    """
    session.catch_signals()
    with session.world() as comm:
        from fracmpi.cli.log import log_for
        from fracmpi.sweep.cases import parse_shard, plan
        from fracmpi.sweep.study import SweepOptions, sweep
        from fracmpi.sweep.summary_csv import TABLE_NAME, render

        settings = SweepOptions(groups, parse_shard(shard), force, time_limit)
        variants = comm.on_root(lambda: plan(input_file, varied, overrides))
        with log_for(comm) as log:
            rows, status = sweep(variants, output, comm, settings, log)
        if comm.process == 0:
            click.echo(render(rows))
            if status:
                click.echo(_CLOSING_WORDS[status].format(table=output / TABLE_NAME), err=True)
    if status:
        sys.exit(status)
