"""The H with `0 <= u <= 2`, at tolerance 1e-4."""

import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed import full_grid_bounds, inputs
from benchmarks.speed.running import (
    FRACMPI,
    ONE_THREAD,
    Row,
    doubt,
    faster,
    typical,
    within,
    write_input,
)
from benchmarks.speed.targets import require_close

_PATIENCE = 40  # seconds, for a cell of the table of steps


def bounded_h(folder: Path, small: int = 511, large: int = 65535) -> Iterator[Row]:
    case = inputs.bounded_h(small)
    (ours,) = typical(case, folder, 1)
    start = time.perf_counter()
    control, steps = full_grid_bounds.control(case)
    seconds = time.perf_counter() - start
    require_close(ours, control, 2 * case["solver"]["tolerance"])  # each side may err by one
    del control
    rival = f"{steps} steps of full-grid accelerated projected gradients on two threads"
    yield faster(f"n = {small}, whole command", ours.command_seconds, rival, seconds, 20)
    yield faster("the same, `solve_seconds`", ours.solve_seconds, "the same", seconds, 20)

    one, two = typical(inputs.bounded_h(large), folder, 1, 2)
    name = f"n = {large:,}, whole command{doubt(two.file)}"
    yield within(name, one.command_seconds, f"n = {small}", ours.command_seconds, 5)
    yield within("the same, peak memory", one.peak_bytes / 1e9, "the limit", 2, 1, "GB")
    name = "the same on 2 processes, whole command"
    yield faster(name, two.command_seconds, "1 process", one.command_seconds, 1.7)


def _steps(case: inputs.Case, folder: Path) -> str:
    output = ["-o", folder / "steps.h5", "--force", "--json"]
    words = [*FRACMPI, "solve", write_input(case, folder), *output]
    try:
        done = subprocess.run(words, env=ONE_THREAD, capture_output=True, timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        return f"stopped after {_PATIENCE} s"
    if done.returncode not in (0, 3):
        raise RuntimeError(done.stderr.decode())
    found = json.loads(done.stdout)
    missed = f", **reached only {found['error_estimate']:.0e}**" if done.returncode else ""
    return f"{found['iterations']} ({found['solve_seconds']:.1f} s){missed}"


def newton_steps(folder: Path, sizes: tuple[int, ...] = (63, 255, 1023, 4095)) -> Iterator[str]:
    """The lines of a table of steps, and seconds, in two dimensions."""
    yield "| gamma | " + " | ".join(f"n = {n}" for n in sizes) + " |"
    yield "|---" * (1 + len(sizes)) + "|"
    for gamma in 1e-2, 1e-4, 1e-6:
        cells = (_steps(inputs.bounded_h(n, 2, gamma=gamma), folder) for n in sizes)
        yield f"| {gamma:.0e} | {' | '.join(cells)} |"


ALL = [bounded_h]
