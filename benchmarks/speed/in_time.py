"""Problems in time: the H, with a different profile on each of its boxes."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fracmpi
from benchmarks.speed import full_grid_time, inputs
from benchmarks.speed.running import Row, Solved, doubt, faster, medians, solve, within

_PROFILES = "sin(pi*t)", "t", "exp(-3*t)"


def changing(steady: inputs.Case, steps: int, order: float = 1.0) -> inputs.Case:
    boxes = [box | {"profile": p} for box, p in zip(steady["target"], _PROFILES, strict=True)]
    return steady | {"target": boxes, "time": {"end": 1.0, "steps": steps, "order": order}}


def _side_by_side(cases: list[inputs.Case], folder: Path) -> list[Solved]:
    folders = [folder / str(number) for number in range(len(cases))]
    for own in folders:
        own.mkdir(exist_ok=True)
    return medians(*map(partial(partial, solve), cases, folders))


def _require_close(solved: Solved, exact: np.ndarray) -> None:
    control = fracmpi.load_result(solved.file).control
    error = np.linalg.norm([np.linalg.norm(control[..., k] - step) for k, step in enumerate(exact)])
    if not error <= 1e-6 * np.linalg.norm(exact):
        raise RuntimeError(f"the control errs by {error / np.linalg.norm(exact):.2e}")


def time_against_the_full_grid(folder: Path, n: int = 127, steps: int = 128) -> Iterator[Row]:
    case = changing(inputs.letter_h(n), steps)
    (solved,) = medians(partial(solve, case, folder), repeats=5)
    start = time.perf_counter()
    exact = full_grid_time.control(case)
    seconds = time.perf_counter() - start
    _require_close(solved, exact)
    rival = "full-grid sine transforms and a tridiagonal solve per mode, on two threads"
    name = f"n = {n}, {steps} steps, `solve_seconds`"
    yield faster(name, solved.solve_seconds, rival, seconds, 30)
    yield faster("the same, whole command", solved.command_seconds, "the same", seconds)


def time_against_steady(folder: Path, n: int = 65535, steps: int = 65536) -> Iterator[Row]:
    steady = inputs.letter_h(n)
    ours, theirs = _side_by_side([changing(steady, steps), steady], folder)
    name, rival = f"n = {n:,}, {steps:,} steps, whole command{doubt(ours.file)}", "the steady H"
    yield within(name, ours.command_seconds, rival, theirs.command_seconds, 30)
    yield within("the same, `solve_seconds`", ours.solve_seconds, rival, theirs.solve_seconds, 30)
    yield within("the same, peak memory", ours.peak_bytes / 1e9, "the limit", 2, 1, "GB")


def caputo(folder: Path, n: int = 1023, steps: int = 4096) -> Iterator[Row]:
    half, one = _side_by_side([changing(inputs.letter_h(n), steps, v) for v in (0.5, 1)], folder)
    name = f"order 1/2, n = {n}, {steps:,} steps, whole command{doubt(half.file)}"
    yield within(name, half.command_seconds, "order 1", one.command_seconds, 5)
    yield within("the same, `solve_seconds`", half.solve_seconds, "order 1", one.solve_seconds, 5)


def heaters_in_time(folder: Path, n: int = 255, steps: int = 256) -> Iterator[Row]:
    case = changing(inputs.regions(n), steps) | {"solver": {"tolerance": 1e-4}}
    one, two = medians(*(partial(solve, case, folder, processes) for processes in (1, 2)))
    name = f"heaters, n = {n}, {steps} steps, tolerance 1e-4, 2 processes, whole command"
    yield faster(name + doubt(two.file), two.command_seconds, "1 process", one.command_seconds, 1.6)
    name = "the same, `solve_seconds`"
    yield faster(name, two.solve_seconds, "1 process", one.solve_seconds, 1.6)


ALL = [time_against_the_full_grid, time_against_steady, caputo, heaters_in_time]
