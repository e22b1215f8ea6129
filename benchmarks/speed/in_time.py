"""Problems in time: the H, with a different profile on each of its boxes."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed import full_grid_time, inputs
from benchmarks.speed.comparing import require_close
from benchmarks.speed.running import timing, typical, verified
from benchmarks.speed.timings import Timing

_PROFILES = "sin(pi*t)", "t", "exp(-3*t)"


def changing(steady: inputs.Case, steps: int, order: float = 1.0) -> inputs.Case:
    boxes = [box | {"profile": p} for box, p in zip(steady["target"], _PROFILES, strict=True)]
    return steady | {"target": boxes, "time": {"end": 1.0, "steps": steps, "order": order}}


def time_127(folder: Path, n: int = 127, steps: int = 128) -> Iterator[Timing]:
    case = changing(inputs.letter_h(n), steps)
    (solved,) = typical(case, folder, 1, repeats=5)
    start = time.perf_counter()
    exact = full_grid_time.control(case)
    seconds = time.perf_counter() - start
    require_close(solved, np.moveaxis(exact, 0, -1))
    method = "sine transforms, and a tridiagonal solve for each mode"
    yield timing(f"H in time, n = {n}, {steps} steps", solved).against(method, seconds)


def time_orders(folder: Path, n: int = 1023, steps: int = 4096) -> Iterator[Timing]:
    for order in 1, 0.5:
        case = changing(inputs.letter_h(n), steps, order)
        name = f"H in time, n = {n}, {steps:,} steps, derivative of order {order}"
        yield verified(name, *typical(case, folder, 1))


def time_65535(folder: Path, n: int = 65535, steps: int = 65536) -> Iterator[Timing]:
    case = changing(inputs.letter_h(n), steps)
    yield verified(f"H in time, n = {n:,}, {steps:,} steps", *typical(case, folder, 1))


def regions_in_time(folder: Path, n: int = 255, steps: int = 256) -> Iterator[Timing]:
    case = inputs.to_tolerance(changing(inputs.regions(n), steps), 1e-4)
    name = f"regions in time, n = {n}, {steps} steps, tolerance 1e-4"
    yield verified(name, *typical(case, folder, 1, 2))


ALL = [time_127, time_orders, time_65535, regions_in_time]
