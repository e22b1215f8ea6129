"""`fracmpi info`: the summary of a result file."""

import json

import click


@click.command("info")
@click.argument("result", metavar="RESULT.h5")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(result: str, as_json: bool) -> None:
    """Print the status, error, ranks and costs of a result."""
    from fracmpi.storage.summary import read_summary, render

    summary = read_summary(result)
    click.echo(json.dumps(summary, allow_nan=False) if as_json else render(summary))
