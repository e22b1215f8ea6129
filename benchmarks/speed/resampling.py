"""Measured data on a grid that is much finer than its own."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed import inputs
from benchmarks.speed.running import Row, medians, solve, verify, within


def noisy_scan(n: int, folder: Path) -> inputs.Case:
    """A ball on 64^3 points with noise of 5%, which gives it full rank."""
    x, y, z = np.ix_(*[np.linspace(0, 1, 64)] * 3)
    ball = (x - 0.45) ** 2 + (y - 0.55) ** 2 + (z - 0.5) ** 2 < 0.3**2
    path = folder / "scan.npy"
    np.save(path, ball + 0.05 * np.random.default_rng(0).standard_normal(ball.shape))
    entry = {"kind": "file", "path": str(path), "resample": "linear"}
    return inputs.letter_h(n) | {"target": [entry]}


def a_resampled_scan(folder: Path) -> Iterator[Row]:
    coarse, fine = medians(*(partial(solve, noisy_scan(n, folder), folder) for n in (255, 4095)))
    verify(fine.file)
    name, rival = "noisy 64^3 scan resampled to n = 4095", "n = 255"
    yield within(f"{name}, whole command", fine.command_seconds, rival, coarse.command_seconds, 4)
    yield within("the same, `solve_seconds`", fine.solve_seconds, rival, coarse.solve_seconds, 4)
    yield within("the same, peak memory", fine.peak_bytes / 1e9, "the limit", 2, 1, "GB")


ALL = [a_resampled_scan]
