"""Arguments that several commands share."""

import math
from pathlib import Path

import click


def _seconds(
    context: click.Context, parameter: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise click.BadParameter("must be a number of seconds, 0 or more")
    return value


input_file = click.argument("input_file", metavar="IN.toml", type=click.Path(path_type=Path))
overrides = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change one input key, such as problem.gamma=1e-4. May be repeated.",
)
time_limit = click.option(
    "--time-limit",
    type=float,
    callback=_seconds,
    metavar="SECONDS",
    help="After this long, write a checkpoint and exit with status 75.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
