"""fracmpi without a grid and graded finite elements, each taken to the same true error."""

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks.page import markdown
from benchmarks.speed import inputs
from benchmarks.speed.inputs import Case, Design
from benchmarks.speed.running import SHORT, medians, run, solve, write_input
from benchmarks.speed.timings import amount, ratio
from benchmarks.speed.true_error import Fields, read, sine_series, worst_error

TOLERANCES = 1e-2, 3e-3, 1e-3, 3e-4, 1e-4
# The fastest designs that a search found to reach 1e-4. Degree 6 is about as fast.
FOR_THE_H = Design(5, 3, 7, 0, 8, 1.5e-7)
FOR_THE_INCLUSION = Design(5, 3, 7.3, 6.5, 8, 1e-7)
REFERENCE = Design(7, 3.5, 6, 6, 11, 1e-8)
_PATIENCE = 180  # seconds for all the finite-element attempts at a case
_ATTEMPTS = 3  # each a little finer; more would rescue a poorer design, but take longer


@dataclass(frozen=True)
class Attempt:
    """A solve's true error and its seconds, with a way to repeat the timing."""

    method: str
    error: float
    seconds: float
    time_again: Callable[[], float]


def by_elements(case: Case, design: Design, folder: Path, limit: float = 0) -> tuple[float, int]:
    """The command's seconds without its writing, and its unknowns. A `limit` of 0 is none."""
    words = [sys.executable, "-m", "benchmarks.speed.finite_elements"]
    files = write_input(case, folder), folder / "elements.h5"
    seconds, printed = run([*words, *files, json.dumps(design)], limit=limit)
    unknowns, writing = printed.split()[-2:]
    return seconds - float(writing), int(unknowns)


def cheapest_elements(
    case: Case, design: Design, exact: Fields, allowed: float, folder: Path
) -> Attempt:
    """The first attempt within the error, or else the last that ended in time."""
    attempts: list[Attempt] = []
    for _ in range(_ATTEMPTS):
        left = max(_PATIENCE - sum(attempt.seconds for attempt in attempts), 1)
        try:
            seconds, unknowns = by_elements(case, design, folder, left)
        except TimeoutError:
            if not attempts:
                raise
            break
        method = f"finite elements of degree {design.degree}, {unknowns:,} unknowns"
        error = worst_error(read(folder / "elements.h5"), exact)
        attempts.append(
            Attempt(method, error, seconds, lambda own=design: by_elements(case, own, folder)[0])
        )
        if error <= allowed:
            break
        design = design._replace(
            target_density=1.1 * design.target_density,
            inclusion_density=1.1 * design.inclusion_density,
            residual=design.residual / 1.5,
        )
    return attempts[-1]


def by_fracmpi(case: Case, tolerance: float, exact: Fields, folder: Path) -> Attempt:
    command = partial(solve, inputs.to_tolerance(case, tolerance), folder)
    solved = command()
    error, method = worst_error(read(solved.file), exact), f"fracmpi, tolerance {tolerance:.0e}"
    return Attempt(method, error, solved.command_seconds, lambda: command().command_seconds)


def race(
    case: Case, design: Design, exact: Fields, folder: Path, tolerances: Sequence[float]
) -> list[list[str]]:
    """The table's rows for one case, whose allowed error is the last of the falling `tolerances`.

    They are for the elements, for fracmpi at the loosest tolerance that reaches that error, if a
    looser one does, and for fracmpi when it is asked for that error.
    """
    *looser, allowed = tolerances
    rival = cheapest_elements(case, design, exact, allowed, folder)
    tried = (by_fracmpi(case, tolerance, exact, folder) for tolerance in looser)
    enough = next(([own] for own in tried if own.error <= allowed), [])
    attempts = [rival, *enough, by_fracmpi(case, allowed, exact, folder)]
    if not attempts[-1].error <= allowed:
        raise RuntimeError(f"a field errs by {attempts[-1].error:.2e}")
    seconds = [own.seconds for own in attempts]
    if rival.seconds < SHORT:
        seconds = medians(*(own.time_again for own in attempts))
    over = "over " if rival.error > allowed else ""
    return [
        [
            own.method,
            f"{own.error:.1e}",
            amount(time),
            "" if own is rival else over + ratio(seconds[0], time),
        ]
        for own, time in zip(attempts, seconds, strict=True)
    ]


def against_finite_elements(folder: Path) -> dict[str, str]:
    if not find_spec("ngsolve"):
        print("NGSolve is not installed")
        return {}
    plain, medium = (inputs.without_grid(own(1)) for own in (inputs.letter_h, inputs.inclusion))
    by_elements(medium, REFERENCE, folder)
    cases = {
        "H": (plain, FOR_THE_H, sine_series(plain)),
        "inclusion": (medium, FOR_THE_INCLUSION, read(folder / "elements.h5")),
    }
    rows = [[name, *row] for name, own in cases.items() for row in race(*own, folder, TOLERANCES)]
    head = ["case", "method", "true error", "whole command", "times faster than the elements"]
    return {"finite_elements": markdown(head, rows)}
