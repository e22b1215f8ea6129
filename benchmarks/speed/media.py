"""Operators that no product basis diagonalises: the integral one, an inclusion and a hole."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.speed import full_grid_integral, full_grid_media, inputs
from benchmarks.speed.comparing import against_iteration
from benchmarks.speed.running import solve, typical, verified
from benchmarks.speed.timings import Timing

_SIZES = 255, 4095
_PATIENCE = 150  # seconds; a full-grid solve is stopped then, or after ten times our time


def _small_and_large(
    name: str, case_of: Callable[[int], inputs.Case], full_grid: Callable, folder: Path
) -> Iterator[Timing]:
    small, large = _SIZES
    case = case_of(small)
    runs = typical(case, folder, 1)
    iterate = partial(full_grid, case, max(_PATIENCE, 10 * runs[0].command_seconds))
    allowed = 2 * case["solver"]["tolerance"]  # each side may err by one
    yield against_iteration(f"{name}, n = {small}", runs, "PCG", iterate, allowed)
    yield verified(f"{name}, n = {large}", *typical(case_of(large), folder, 1, 2))


def integral_operator(folder: Path) -> Iterator[Timing]:
    name = "integral operator"
    yield from _small_and_large(name, inputs.integral, full_grid_integral.control, folder)


def integral_65535(folder: Path, n: int = 65535) -> Iterator[Timing]:
    name = f"integral operator, n = {n:,}, on 2 processes"
    yield verified(name, solve(inputs.integral(n), folder, 2))


def one_inclusion(folder: Path) -> Iterator[Timing]:
    name = "inclusion, tolerance 1e-4"
    yield from _small_and_large(name, inputs.inclusion, full_grid_media.control, folder)


def cube_less_a_corner(folder: Path) -> Iterator[Timing]:
    name = "cube less a corner, tolerance 1e-4"
    yield from _small_and_large(name, inputs.less_a_corner, full_grid_media.control, folder)


def inclusion_in_time(folder: Path, n: int = 255, steps: int = 256) -> Iterator[Timing]:
    steady = inputs.inclusion(n) | {"problem": {"kind": "equation", "alpha": 0.5}}
    cases = {"steady": steady, f"{steps} steps": steady | {"time": {"end": 1.0, "steps": steps}}}
    for name, case in cases.items():
        name = f"inclusion, tolerance 1e-4, n = {n}, simulation, {name}"
        yield verified(name, *typical(case, folder, 1))


ALL = [integral_operator, integral_65535, one_inclusion, cube_less_a_corner, inclusion_in_time]
