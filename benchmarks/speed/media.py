"""Operators that no product basis diagonalises: the integral one, an inclusion and a hole."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.speed import full_grid_integral, full_grid_media, inputs
from benchmarks.speed.running import (
    Row,
    Solved,
    doubt,
    faster,
    solve,
    typical,
    verify,
    within,
)
from benchmarks.speed.targets import require_close

_LEAST_GAIN = 10
_PATIENCE = 150  # seconds; a rival is stopped then, if that already shows the least gain


def _against_the_full_grid(name: str, case: inputs.Case, solved: Solved, rival: Callable) -> Row:
    start = time.perf_counter()
    control, steps = rival(case, max(_PATIENCE, _LEAST_GAIN * solved.command_seconds))
    seconds = time.perf_counter() - start
    if control is None:
        verify(solved.file)
        other = f"full-grid PCG on two threads, stopped unfinished after {steps} steps"
    else:
        require_close(solved, control, 2 * case["solver"]["tolerance"])  # each side may err by one
        other = f"{steps} steps of full-grid PCG on two threads"
    row = faster(name, solved.command_seconds, other, seconds, _LEAST_GAIN)
    return replace(row, ratio=f"over {row.ratio}") if control is None else row


def _small_and_large(
    name: str,
    case_of: Callable[[int], inputs.Case],
    rival: Callable,
    most_growth: float,
    folder: Path,
    most_gigabytes: float | None = None,
) -> Iterator[Row]:
    (small,) = typical(case_of(255), folder, 1)
    yield _against_the_full_grid(f"{name}, n = 255, whole command", case_of(255), small, rival)
    one, two = typical(case_of(4095), folder, 1, 2)
    name = f"{name}, n = 4095, whole command{doubt(two.file)}"
    yield within(name, one.command_seconds, "n = 255", small.command_seconds, most_growth)
    if most_gigabytes:
        peak = one.peak_bytes / 1e9
        yield within("the same, peak memory", peak, "the limit", most_gigabytes, 1, "GB")
    name = "the same on 2 processes, whole command"
    yield faster(name, two.command_seconds, "1 process", one.command_seconds, 1.7)


def integral_operator(folder: Path) -> Iterator[Row]:
    name = "integral operator"
    yield from _small_and_large(name, inputs.integral, full_grid_integral.control, 10, folder, 2)
    huge = solve(inputs.integral(65535), folder, 2)
    name += ", n = 65,535, 2 processes, whole command"
    cost = f"{huge.command_seconds:.3g} s, {huge.peak_bytes / 1e9:.3g} GB per process"
    yield Row(f"{name}{doubt(huge.file)}", cost, "", "", "finishes", True)


def one_inclusion(folder: Path) -> Iterator[Row]:
    name = "an inclusion of contrast 10, tolerance 1e-4"
    yield from _small_and_large(name, inputs.inclusion, full_grid_media.control, 5, folder)


def cube_less_a_corner(folder: Path) -> Iterator[Row]:
    name = "the cube less a corner, tolerance 1e-4"
    yield from _small_and_large(name, inputs.less_a_corner, full_grid_media.control, 5, folder)


ALL = [integral_operator, one_inclusion, cube_less_a_corner]
