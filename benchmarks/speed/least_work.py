"""The basic work in a command, timed with nothing around it."""

import os
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

import fracmpi
from benchmarks.speed.running import timed


def write_once(result: Path) -> float:
    """Seconds to fill arrays as large as the factors of both fields, and for a synced write."""
    summary = fracmpi.load_result(result)
    shapes = [f.shape[::-1] for field in (summary.control, summary.state) for f in field.factors]
    del summary
    seconds, path = 0.0, result.with_name("factors.bin")
    with open(path, "wb") as file:
        for shape in shapes:
            rows = np.empty(shape)
            seconds += timed(partial(rows.fill, 1.0))
            seconds += timed(partial(rows.tofile, file))
        seconds += timed(partial(os.fsync, file.fileno()))
    path.unlink()
    return seconds


def projecting(terms: int) -> tuple[str, float]:
    """Projecting the terms on known bases of rank 75 at n = 4095: in words, and in seconds."""
    matrix = np.random.default_rng(0).random((2000, 2000))
    with threadpool_limits(1):
        rate = 2 * 2000**3 / min(timed(lambda: matrix @ matrix) for _ in range(5))
    words = f"projecting the terms at {rate / 1e9:.0f} Gflop/s"
    return words, 2 * terms * 75 * (3 * 4095 + 75**2) / rate


def read_once(path: str) -> float:
    """Seconds for h5py to read each factor whole, into memory that is already in use."""
    with h5py.File(path) as file:
        factors = [file[f"factor_{axis}"] for axis in range(3)]
        room = np.ones(factors[0].shape)
        return sum(timed(partial(factor.read_direct, room)) for factor in factors)
