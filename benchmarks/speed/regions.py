"""Problems with control and observation regions, where PCG has real work to do."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.speed import full_grid, inputs
from benchmarks.speed.running import Row, doubt, faster, medians, solve, verify, within
from benchmarks.speed.targets import on_two_processes, require_close

_PATIENCE = 6  # a rival that would take hours is stopped after this many times our time


def mild_regions(folder: Path) -> Iterator[Row]:
    case = inputs.regions(255, gamma=1e-3)
    (solved,) = medians(partial(solve, case, folder))
    start = time.perf_counter()
    exact, steps = full_grid.control_in_regions(case)
    seconds = time.perf_counter() - start
    require_close(solved, exact)
    rival = f"{steps} steps of full-grid CG on two threads"
    yield faster("n = 255, gamma = 1e-3", solved.solve_seconds, rival, seconds, 10)
    yield on_two_processes("n = 4095, gamma = 1e-3", inputs.regions(4095, gamma=1e-3), folder)


def hard_regions(folder: Path) -> Iterator[Row]:
    case, name = inputs.regions(255, gamma=1e-5), "n = 255, gamma = 1e-5"
    one, two = medians(*(partial(solve, case, folder, p) for p in (1, 2)), repeats=5)
    start = time.perf_counter()
    exact, steps = full_grid.control_in_regions(case, preconditioned=True)
    seconds = time.perf_counter() - start
    require_close(two, exact)
    rival = f"{steps} steps of full-grid PCG on two threads"
    yield faster(f"{name}, whole command", one.command_seconds, rival, seconds, 15)
    name = "the same on 2 processes"
    yield faster(
        f"{name}, whole command", two.command_seconds, "1 process", one.command_seconds, 1.6
    )
    yield faster(f"{name}, `solve_seconds`", two.solve_seconds, "1 process", one.solve_seconds, 1.6)

    large = solve(inputs.regions(4095, gamma=1e-5), folder)
    verify(large.file)
    name = "n = 4095, gamma = 1e-5, whole command"
    yield within(name, large.command_seconds, "n = 255", one.command_seconds, 10)


def hardest_regions(folder: Path) -> Iterator[Row]:
    for alpha, gamma in (0.5, 1e-7), (0.25, 1e-4):
        case = inputs.one_box_in_regions(255, alpha=alpha, gamma=gamma)
        solved, start = solve(case, folder), time.perf_counter()
        exact, steps = full_grid.control_in_regions(case, True, _PATIENCE * solved.command_seconds)
        seconds = time.perf_counter() - start
        name = f"one box, n = 255, alpha = {alpha}, gamma = {gamma:.0e}, whole command"
        name += doubt(solved.file)
        end = "stopped unfinished" if exact is None else "done"
        rival = f"full-grid PCG, {end} after {steps} steps"
        row = faster(name, solved.command_seconds, rival, seconds, 5)
        yield replace(row, ratio=f"over {row.ratio}") if exact is None else row


def many_heaters(folder: Path) -> Iterator[Row]:
    (few,) = medians(partial(solve, inputs.scattered_heaters(3), folder))
    verify(few.file)
    many = solve(inputs.scattered_heaters(30), folder)
    verify(many.file)
    yield within("30 heaters, whole command", many.command_seconds, "3", few.command_seconds, 20)
    most = solve(inputs.scattered_heaters(300), folder)
    name = f"300 heaters, peak memory of a {most.command_seconds:.0f} s command{doubt(most.file)}"
    yield within(name, most.peak_bytes / 1e9, "the limit", 6, 1, "GB")


ALL = [mild_regions, hard_regions, hardest_regions, many_heaters]
