"""The H, a sum of three boxes, with nothing else in the problem."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.speed import full_grid, inputs
from benchmarks.speed.comparing import require_close
from benchmarks.speed.least_work import write_once
from benchmarks.speed.peers import parallel_fft
from benchmarks.speed.running import medians, solve, timing, typical, verified
from benchmarks.speed.timings import Timing


def h_1023(folder: Path, n: int = 1023) -> Iterator[Timing]:
    case = inputs.letter_h(n)
    (solved,) = typical(case, folder, 1, repeats=7)
    start = time.perf_counter()
    exact = full_grid.control(case)
    seconds = time.perf_counter() - start
    require_close(solved, exact)
    yield timing(f"H, n = {n}", solved).against("sine transforms", seconds)


def _beside_its_writing(label: str, n: int, folder: Path, *process_counts: int) -> Timing:
    solves = (partial(solve, inputs.letter_h(n), folder, count) for count in process_counts)
    *runs, seconds = medians(*solves, partial(write_once, folder / "result.h5"))
    return verified(f"H, n = {label}", *runs).above("filling and writing the factors", seconds)


def h_on_a_long_axis(folder: Path) -> Iterator[Timing]:
    yield _beside_its_writing("2^20 - 1", inputs.LONG_AXIS, folder, 1, 2)


def h_on_awkward_lengths(folder: Path) -> Iterator[Timing]:
    for label, n in ("2^20", 2**20), ("10^6", 10**6):
        yield _beside_its_writing(label, n, folder, 1)


ALL = [parallel_fft, h_1023, h_on_a_long_axis, h_on_awkward_lengths]
