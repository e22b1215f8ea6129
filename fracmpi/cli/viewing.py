"""What `plot` and `export` share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fracmpi.errors import InputError

if TYPE_CHECKING:
    from fracmpi.results.result import Result


def window_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that choose fields and grid points."""
    options = [
        click.option(
            "--field",
            "names",
            multiple=True,
            metavar="NAME",
            help="control, state, adjoint, target, source, solution or initial. May be repeated.",
        ),
        click.option(
            "--plane",
            "planes",
            multiple=True,
            metavar="z=0.5",
            help="Fix an axis, or t, near a value.",
        ),
        click.option(
            "--box", "boxes", multiple=True, metavar="x=0.2:0.4,y=:0.5", help="Keep a sub-box."
        ),
        click.option(
            "--resolution",
            metavar="N[,N...]",
            help="Keep at most this many points per axis. Without a grid, use just that many.",
        ),
        click.option("--force", is_flag=True, help="Replace the output if it exists."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def open_for_viewing(source: Path, output: Path) -> "Result":
    """The result with its factors left on disk. Warns if it did not converge."""
    from fracmpi.results.reading import map_result
    from fracmpi.storage.atomic import same_file

    result = map_result(source)
    if same_file(source, output):
        raise InputError(f"{output} is the result itself; choose another output")
    if not result.converged:
        click.echo(f"warning: {source} did not converge: {result.status}", err=True)
    return result
