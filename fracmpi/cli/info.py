"""`fracmpi info`: the summary of a result file."""

import gc
import json

import click

from fracmpi.cli import options


@click.command("info")
@click.argument("result", metavar="RESULT.h5")
@options.as_json
def command(result: str, as_json: bool) -> None:
    """Print the status, error, problem, ranks and costs of a result."""
    # Searching h5py's objects for garbage, on import and at exit, would take a fifth of the time.
    gc.disable()
    from fracmpi.results.summary import read_shares, read_summary, render

    gc.freeze()
    gc.enable()
    summary = read_summary(result)
    if shares := read_shares(result):
        summary["control_shares"] = shares
    click.echo(json.dumps(summary, allow_nan=False) if as_json else render(summary))
