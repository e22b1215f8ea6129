"""A ball with a sharp edge, whose rank grows with the grid."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.running import Row, doubt, solve, within


def ball(folder: Path) -> Iterator[Row]:
    for n, tolerance in (1023, 1e-4), (65_535, 1e-3):
        case = {
            "grid": {"n": [n] * 3},
            "problem": {"alpha": 0.5, "gamma": 1e-2},
            "target": [{"kind": "ball", "center": [0.5] * 3, "radius": 0.3}],
            "solver": {"tolerance": tolerance},
        }
        solved = solve(case, folder)
        name = f"ball, n = {n:,}, tolerance {tolerance:.0e}: peak memory of a "
        name += f"{solved.command_seconds:.0f} s command{doubt(solved.file)}"
        yield within(name, solved.peak_bytes / 1e9, "the limit", 4, 1, "GB")


ALL = [ball]
