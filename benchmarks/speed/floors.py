"""Whole commands against the least work that they could do, and on 2 processes against 1."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import ducc0.fft
import h5py
import numpy as np
from threadpoolctl import threadpool_limits

import fracmpi
from benchmarks.speed import inputs
from benchmarks.speed.running import Row, Solved, faster, medians, solve, timed, verify, within

LONG_AXIS, GAUSSIANS, FILED_TERMS = 2**20 - 1, 50_000, 20_000
TRANSFORMS = "transforming and writing the factors"


def transform_and_write(result: Path) -> float:
    """Seconds for a sine transform of each factor column of both fields, and a synced write."""
    summary = fracmpi.load_result(result)
    shapes = [f.shape[::-1] for field in (summary.control, summary.state) for f in field.factors]
    del summary
    seconds, path = 0.0, result.with_name("floor.bin")
    with open(path, "wb") as file:
        for shape in shapes:
            rows = np.ones(shape)
            seconds += timed(partial(ducc0.fft.dst, rows, type=1, axes=(1,), inorm=1, out=rows))
            seconds += timed(partial(rows.tofile, file))
        seconds += timed(partial(os.fsync, file.fileno()))
    path.unlink()
    return seconds


def dgemm_floor(terms: int) -> tuple[str, float]:
    """Projecting the terms on known bases of rank 75 at n = 4095: in words, and in seconds."""
    matrix = np.random.default_rng(0).random((2000, 2000))
    with threadpool_limits(1):
        rate = 2 * 2000**3 / min(timed(lambda: matrix @ matrix) for _ in range(5))
    words = f"2 R r (3 n + r^2) flops at DGEMM's {rate / 1e9:.0f} Gflop/s"
    return words, 2 * terms * 75 * (3 * 4095 + 75**2) / rate


def read_once(path: str) -> float:
    """Seconds for h5py to read each factor whole, into memory that is already in use."""
    with h5py.File(path) as file:
        factors = [file[f"factor_{axis}"] for axis in range(3)]
        room = np.ones(factors[0].shape)
        return sum(timed(partial(factor.read_direct, room)) for factor in factors)


def on_two(one: Solved, two: Solved, least: float = 0) -> Row:
    name = "the same on 2 processes, whole command"
    return faster(name, two.command_seconds, "1 process", one.command_seconds, least)


def solving_on_two(one: Solved, two: Solved) -> Row:
    name = "the same on 2 processes, `solve_seconds`"
    return faster(name, two.solve_seconds, "1 process", one.solve_seconds, 1.6)


def a_long_axis(folder: Path) -> Iterator[Row]:
    solves = (partial(solve, inputs.letter_h(LONG_AXIS), folder, p) for p in (1, 2))
    one, two, floor = medians(*solves, partial(transform_and_write, folder / "result.h5"))
    verify(two.file)
    yield within("H, n = 2^20 - 1, whole command", one.command_seconds, TRANSFORMS, floor, 1.3)
    yield on_two(one, two, 1.5)
    peak, size = max(one.peak_bytes, two.peak_bytes) / 1e9, two.file.stat().st_size / 1e9
    yield within("the same, peak memory per process", peak, "the result", size, 1, "GB")


def a_table_of_gaussians(folder: Path) -> Iterator[Row]:
    case = inputs.gaussians(GAUSSIANS, folder)
    one, two = medians(*(partial(solve, case, folder, p) for p in (1, 2)))
    verify(two.file)
    name = "50,000 Gaussians, n = 4095, whole command"
    yield within(name, one.command_seconds, *dgemm_floor(GAUSSIANS), 1.8)
    yield on_two(one, two, 1.7)
    yield solving_on_two(one, two)
    peak = max(one.peak_bytes, two.peak_bytes) / 1e9
    yield within("the same, peak memory per process", peak, "the limit", 1, 1, "GB")


def a_canonical_file(folder: Path) -> Iterator[Row]:
    case = inputs.canonical_file(FILED_TERMS, folder)
    solves = (partial(solve, case, folder, p) for p in (1, 2))
    one, two, reading = medians(*solves, partial(read_once, case["target"][0]["path"]))
    verify(two.file)
    flops, seconds = dgemm_floor(FILED_TERMS)
    name = "canonical HDF5 file, 20,000 terms, n = 4095, whole command"
    rival = f"reading it once from the page cache ({reading:.2f} s) and {flops}"
    yield within(name, one.command_seconds, rival, reading + seconds, 2)
    yield solving_on_two(one, two)


ALL = [a_long_axis, a_table_of_gaussians, a_canonical_file]
