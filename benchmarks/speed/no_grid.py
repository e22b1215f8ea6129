"""Inputs without a grid, beside the same problems on grids."""

import compileall
import shutil
from functools import partial
from pathlib import Path

from benchmarks.page import markdown
from benchmarks.speed import inputs
from benchmarks.speed.running import FRACMPI, Solved, medians, run, solve
from benchmarks.speed.timings import amount, ratio

BEFORE_PANELS = "b2a0b8a"  # a commit whose solvers all worked on the grid's own points


def command_at(commit: str, folder: Path) -> list[object] | None:
    """`fracmpi` as it was at a commit, or None if this is not a clone that has it."""
    archive, old = folder / "old.tar", folder / "old"
    try:
        run(["git", "-C", inputs.EXAMPLES.parent, "archive", "-o", archive, commit, "fracmpi"])
    except (RuntimeError, FileNotFoundError):
        return None
    shutil.unpack_archive(archive, old)
    compileall.compile_dir(old, quiet=1)
    return ["env", f"PYTHONPATH={old}", *FRACMPI]


def against_grids(folder: Path, short: int = 1023, long: int = 65535) -> dict[str, str]:
    def times(on_grid: Solved, without: Solved) -> list[str]:
        theirs, ours = on_grid.command_seconds, without.command_seconds
        return [amount(theirs), amount(ours), ratio(theirs, ours)]

    case = inputs.letter_h(short)
    cases = case, inputs.to_tolerance(inputs.without_grid(case), 1e-8)
    runs = medians(*(partial(solve, own, folder) for own in cases), repeats=7)
    rows = [["H, tolerance 1e-8", f"n = {short:,}, tolerance 1e-6", *times(*runs)]]

    case, name = inputs.regions(long, gamma=1e-3), "regions, gamma = 1e-3"
    if old := command_at(BEFORE_PANELS, folder):
        without = partial(solve, inputs.without_grid(case), folder)
        runs = medians(partial(solve, case, folder, command=old), without)
        rows.append([name, f"n = {long:,}, at commit {BEFORE_PANELS}", *times(*runs)])
    else:
        rows.append([name, f"commit {BEFORE_PANELS} is not available", "", "", ""])
    head = ["case", "grid", "with that grid", "without a grid", "times faster without"]
    return {"no_grid": markdown(head, rows)}


def long_grid_row(case: inputs.Case, folder: Path) -> list[str]:
    """The seconds without and with the grid, what its long factors take of that, and the ratios."""
    on_grid, without = solve(case, folder), solve(inputs.without_grid(case), folder)
    theirs, ours = on_grid.command_seconds, without.command_seconds
    forming = on_grid.summary["phase_seconds"]["transforms"]["maximum"]
    # A result without a grid is tiny, so what its command adds to its solve is start-up.
    writing = max(theirs - on_grid.solve_seconds - (ours - without.solve_seconds), 0)
    ratios = ratio(theirs, ours), ratio(theirs - forming - writing, ours)
    return [amount(ours), amount(theirs), f"{forming:.2f} s", f"{writing:.2f} s", *ratios]


def long_grids(folder: Path, n: int = 65535) -> dict[str, str]:
    cases = {
        "regions, gamma = 1e-3": inputs.regions(n, gamma=1e-3),
        "bounded H, tolerance 1e-4": inputs.bounded_h(n),
        "inclusion, tolerance 1e-4": inputs.inclusion(n),
        "integral operator, tolerance 1e-4": inputs.to_tolerance(inputs.integral(n), 1e-4),
    }
    head = ["case", "without a grid", f"n = {n:,}", "forming the factors", "writing them"]
    rows = ([name, *long_grid_row(case, folder)] for name, case in cases.items())
    return {"long_grids": markdown([*head, "ratio", "ratio without those two"], rows)}
