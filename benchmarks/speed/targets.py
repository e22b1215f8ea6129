"""The comparisons that have a target."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fracmpi
from benchmarks.speed import full_grid, inputs
from benchmarks.speed.floors import TRANSFORMS, transform_and_write
from benchmarks.speed.running import (
    FRACMPI,
    Row,
    Solved,
    faster,
    medians,
    run,
    solve,
    verify,
    within,
    write_input,
)


def require_close(solved: Solved, exact: np.ndarray, allowed: float = 1e-6) -> None:
    control = fracmpi.load_result(solved.file).control
    error = np.linalg.norm([np.linalg.norm(control[i] - plane) for i, plane in enumerate(exact)])
    if not error <= allowed * np.linalg.norm(exact):
        raise RuntimeError(f"the control errs by {error / np.linalg.norm(exact):.2e}")


def against_the_full_grid(folder: Path) -> Iterator[Row]:
    case = inputs.letter_h(1023)
    (solved,) = medians(partial(solve, case, folder), repeats=7)
    start = time.perf_counter()
    exact = full_grid.control(case)
    seconds = time.perf_counter() - start
    require_close(solved, exact)
    rival = "full-grid sine transforms on two threads"
    yield faster("H, n = 1023, `solve_seconds`", solved.solve_seconds, rival, seconds, 200)


def awkward_lengths(folder: Path) -> Iterator[Row]:
    for label, n in ("2^20", 2**20), ("10^6", 10**6):
        floor = partial(transform_and_write, folder / "result.h5")
        solved, seconds = medians(partial(solve, inputs.letter_h(n), folder), floor)
        verify(solved.file)
        name = f"H, n = {label}, whole command"
        yield within(name, solved.command_seconds, TRANSFORMS, seconds, 2)


def many_gaussians(folder: Path) -> Iterator[Row]:
    few, many = inputs.gaussians(50_000, folder), inputs.gaussians(500_000, folder)
    (one,) = medians(partial(solve, few, folder))
    large, large_on_two = (solve(many, folder, processes) for processes in (1, 2))
    verify(large.file)
    name = "500,000 Gaussians"
    yield within(f"{name}, whole command", large.command_seconds, "50,000", one.command_seconds, 11)
    peaks = large.peak_bytes / 1e9, "50,000", one.peak_bytes / 1e9
    yield within(f"{name}, peak memory", *peaks, 1.2, "GB")
    yield faster(
        f"{name} on 2 processes", large_on_two.command_seconds, "1 process", large.command_seconds
    )


def on_two_processes(name: str, case: inputs.Case, folder: Path) -> Row:
    one, two = medians(*(partial(solve, case, folder, p) for p in (1, 2)))
    verify(two.file)
    name = f"{name}, 2 processes, `solve_seconds`"
    return faster(name, two.solve_seconds, "1 process", one.solve_seconds, 1.6)


def a_sweep(folder: Path) -> Iterator[Row]:
    case, gammas = inputs.gaussians(50_000, folder), [f"{g:.3g}" for g in np.logspace(-6, -1.5, 10)]
    separate = 0.0
    for gamma in gammas:
        problem = case["problem"] | {"gamma": float(gamma)}
        separate += solve(case | {"problem": problem}, folder, 2).command_seconds
    vary = f"problem.gamma={','.join(gammas)}"
    words = [*FRACMPI, "sweep", write_input(case, folder), "--vary", vary, "-o", folder / "sweep"]
    seconds, _ = run(words, processes=2)
    for result in (folder / "sweep").glob("*.h5"):
        verify(result)
    yield faster(
        "sweep of 10 gammas, 50,000 Gaussians, 2 processes", seconds, "10 solves", separate
    )


def checkpoints(folder: Path) -> Iterator[Row]:
    words = [
        "-m",
        "benchmarks.speed.watched",
        write_input(inputs.gaussians(2_000_000, folder), folder),
    ]
    total, paused, saves = map(float, run([sys.executable, *words], processes=2)[1].split())
    name = f"pauses and {saves:.0f} checkpoint(s) at the default interval, 2,000,000 Gaussians"
    share = f"{paused / total:.2%}"
    yield Row(
        name, f"{paused:.3g} s", f"the run, {total:.3g} s", share, "under 2%", paused < 0.02 * total
    )


def start_up(folder: Path) -> Iterator[Row]:
    result = solve(inputs.letter_h(65535), folder).file
    commands = (
        [sys.executable, "-c", "import numpy, scipy, h5py"],
        [*FRACMPI, "--help"],
        [*FRACMPI, "info", result],
    )
    imports, *ours = medians(*(lambda words=words: run(words)[0] for words in commands), repeats=31)
    for name, seconds in zip(("--help", "info"), ours, strict=True):
        yield within(f"`fracmpi {name}`", seconds, "importing NumPy, SciPy and h5py", imports, 1)


ALL = [
    against_the_full_grid,
    awkward_lengths,
    many_gaussians,
    a_sweep,
    checkpoints,
    start_up,
]
