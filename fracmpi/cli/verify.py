"""`fracmpi verify`: an independent measurement of a result's error."""

import json
import math
import sys
import textwrap
from typing import TYPE_CHECKING

import click

from fracmpi.cli import options, session

if TYPE_CHECKING:
    from fracmpi.verification import Verification


@click.command("verify")
@click.argument("result", metavar="RESULT.h5")
@options.as_json
def command(result: str, as_json: bool) -> None:
    """Measure a result's error by a method that is independent of the solver.

    Exits with 3 if an error is found to be above the result's tolerance, and otherwise with 0.
    """
    with session.world() as comm:
        from fracmpi.cli.log import log_for
        from fracmpi.parallel.job import Job
        from fracmpi.results.reading import load_result
        from fracmpi.targets.assemble import InMemory
        from fracmpi.verification.routes import measure

        with comm.failing_together():
            loaded = load_result(result)
        with log_for(comm) as log:
            found = measure(loaded, InMemory(), Job(comm, observer=log))
        if comm.process == 0:
            click.echo(_as_json(found) if as_json else _as_text(found))
    sys.exit(0 if found.passed else 3)


def _as_json(found: "Verification") -> str:
    errors, uncertainties = (
        {name: value if math.isfinite(value) else None for name, value in figures.items()}
        for figures in (found.errors, found.uncertainties)
    )
    return json.dumps(
        {
            "passed": found.passed,
            "confirmed": found.confirmed,
            "tolerance": found.tolerance,
            "route": found.route,
            "errors": errors,
            "uncertainties": uncertainties,
            "notes": found.notes,
        }
    )


def _as_text(found: "Verification") -> str:
    rows = [("route", found.route), ("tolerance", f"{found.tolerance:g}")]
    for name, error in found.errors.items():
        spread = f" +- {found.uncertainties[name]:.1e}" if name in found.uncertainties else ""
        rows.append(
            (name, f"{error:.1e}{spread}" + ("" if error <= found.tolerance else "  too large"))
        )
    passed = "passed" if found.confirmed else "not refuted, but not confirmed"
    rows.append(("verdict", passed if found.passed else "failed"))
    width = max(len(label) for label, _ in rows) + 2
    table = "\n".join(f"{label:{width}}{text}" for label, text in rows)
    notes = (
        textwrap.fill(n, 80, break_long_words=False, break_on_hyphens=False) for n in found.notes
    )
    return "\n\n".join([table, *notes])
