"""`fracmpi info`: the summary of a result file, or of a checkpoint."""

import json

import click

from fracmpi.cli import options
from fracmpi.storage.kinds import is_checkpoint


@click.command("info")
@click.argument("result", metavar="RESULT.h5")
@options.as_json
def command(result: str, as_json: bool) -> None:
    """Print the status, error, problem, ranks and costs of a result.

    Given a checkpoint, print how far its run has come, and how to resume it.
    """
    click.echo((_of_checkpoint if is_checkpoint(result) else _of_result)(result, as_json))


def _of_result(path: str, as_json: bool) -> str:
    from fracmpi.results.summary import read_summary, render, with_shares

    summary = with_shares(read_summary(path), path)
    return json.dumps(summary, allow_nan=False) if as_json else render(summary)


def _of_checkpoint(path: str, as_json: bool) -> str:
    from fracmpi.checkpoints.summary import read_progress, render_progress

    progress = read_progress(path)
    return json.dumps(progress, allow_nan=False) if as_json else render_progress(progress)
