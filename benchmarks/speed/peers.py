"""Other people's tools, side by side. One that is not installed is named as missing."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed import inputs
from benchmarks.speed.running import Row, faster, medians, run, solve
from fracmpi.axes.grid import GridAxis
from fracmpi.parallel.job import Job
from fracmpi.targets.objects import object_summand
from fracmpi.targets.summand import Destination
from fracmpi.tensors.truncation import Accuracy

N_PARALLEL_FFT = 511  # mpi4py-fft keeps several copies of the grid


def missing(case: str, package: str) -> Row:
    return Row(case, "", f"{package} is not installed", "")


def parallel_fft(folder: Path) -> Iterator[Row]:
    name = f"H, n = {N_PARALLEL_FFT}, 2 processes"
    if not find_spec("mpi4py_fft"):
        yield missing(name, "mpi4py-fft")
        return
    (ours,) = medians(partial(solve, inputs.letter_h(N_PARALLEL_FFT), folder, 2))
    words = [sys.executable, "-m", "benchmarks.speed.parallel_fft", ours.file]
    seconds, difference = map(float, run(words, processes=2)[1].split())
    if not difference <= 1e-6:
        raise RuntimeError(f"the two controls differ by {difference:.2e}")
    yield faster(name, ours.solve_seconds, "mpi4py-fft, planning excluded", seconds)


def by_fracmpi(array: np.ndarray) -> tuple[np.ndarray, ...]:
    summand = object_summand(array, Destination(tuple(map(GridAxis, array.shape))))
    tensor = summand.compress(Accuracy(1e-6), Job(), "array").tensor
    return tensor.core, *tensor.factors


def by_pyttb(array: np.ndarray, ranks: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    import pyttb

    tensor = pyttb.hosvd(pyttb.tensor(array.T, copy=False), tol=1e-6, verbosity=0)
    return tensor.core.data.T, *tensor.factor_matrices[::-1]


def by_tensorly(array: np.ndarray, ranks: tuple[int, ...], svd: str) -> tuple[np.ndarray, ...]:
    from tensorly.decomposition import tucker

    core, factors = tucker(array, list(ranks), n_iter_max=1, svd=svd, random_state=0)
    return core, *factors


def dense_compression(folder: Path) -> Iterator[Row]:
    x, y, z = np.ix_(*[np.arange(1, 256) / 256] * 3)
    array = 1 / (0.05 + x + y * z) + np.exp(-60 * ((x - y) ** 2 + (y - z) ** 2))

    def measured(compress: partial) -> tuple[float, str, tuple[int, ...]]:
        seconds = []
        for _ in range(3):
            start = time.perf_counter()
            with threadpool_limits(1):
                core, *factors = compress()
            seconds.append(time.perf_counter() - start)
        full = np.einsum("abc,ia,jb,kc->ijk", core, *factors, optimize=True)
        error = np.linalg.norm(full - array) / np.linalg.norm(array)
        return float(np.median(seconds)), f"error {error:.1e}", core.shape

    ours, error, ranks = measured(partial(by_fracmpi, array))
    name = f"dense 255^3 array to Tucker form, {error}"
    for package, label, compress in [
        ("pyttb", "pyttb `hosvd`", by_pyttb),
        (
            "tensorly",
            "TensorLy `tucker`, given the ranks",
            partial(by_tensorly, svd="truncated_svd"),
        ),
        ("tensorly", "the same with `randomized_svd`", partial(by_tensorly, svd="randomized_svd")),
    ]:
        if find_spec(package):
            theirs, error, _ = measured(partial(compress, array, ranks))
            yield faster(name, ours, f"{label}, {error}", theirs)
        else:
            yield missing(name, package)


ALL = [parallel_fft, dense_compression]
