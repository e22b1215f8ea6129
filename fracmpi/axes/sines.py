"""The sine transform of type I, with half the work of the library's where the length allows."""

import math

import ducc0.fft
import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.resources import fft_threads

_SHORTEST_TO_HALVE = 2**15 - 1  # shorter rows are faster side by side, in vector registers


def sine_transform(rows: Array) -> Array:
    """Overwrite each row x with `sqrt(2/(n+1)) sum_j x_j sin(pi j k/(n+1))`, for j, k = 1..n."""
    n, threads = rows.shape[1], fft_threads()
    if not _halves(n):
        return ducc0.fft.dst(rows, type=1, axes=(1,), inorm=1, out=rows, nthreads=threads)
    for start in range(0, len(rows), threads):
        some = _unscaled(rows[start : start + threads], threads)
        some *= 1 / math.sqrt(2 * (n + 1))
    return rows


def _halves(n: int) -> bool:
    return n >= _SHORTEST_TO_HALVE and n % 2 == 1


def _unscaled(rows: Array, threads: int) -> Array:
    """The library pads a row to twice its length. Splitting it by the parity of j does not.

    The odd j give a transform of type II, which is even about the middle k, and the even j one of
    type I, which is odd about it.
    """
    half = rows.shape[1] // 2
    if not _halves(rows.shape[1]):
        return ducc0.fft.dst(rows, type=1, axes=(1,), out=rows, nthreads=threads)
    even = ducc0.fft.dst(rows[:, ::2], type=2, axes=(1,), nthreads=threads)
    odd = _unscaled(rows[:, 1::2].copy(), threads)
    np.add(even[:, :half], odd, out=rows[:, :half])
    np.subtract(even[:, :half], odd, out=rows[:, :half:-1])
    rows[:, half] = even[:, half]
    return rows
