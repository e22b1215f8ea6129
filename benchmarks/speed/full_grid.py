"""Full-grid solvers to compare with, on the unit cube with beta = 1. They use two threads."""

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import ducc0.fft
import numpy as np
from scipy.linalg.blas import daxpy

from benchmarks.speed.inputs import Case


def eigenvalues(n: int) -> np.ndarray:
    return (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2


def sides(box: dict, n: int) -> tuple[slice, ...]:
    x = np.arange(1, n + 1) / (n + 1)
    pairs = zip(box["lower"], box["upper"], strict=True)
    return tuple(slice(np.searchsorted(x, a), np.searchsorted(x, b, "right")) for a, b in pairs)


def boxes(entries: Iterable[dict], n: int) -> np.ndarray:
    values = np.zeros((n,) * 3)
    for box in entries:
        values[sides(box, n)] += 1
    return values


def sine_transform(values: np.ndarray) -> np.ndarray:
    return ducc0.fft.dst(values, type=1, inorm=1, out=values, nthreads=2)


def add(total: np.ndarray, weight: float, values: np.ndarray) -> np.ndarray:
    """`total += weight * values` for contiguous arrays, in one pass."""
    daxpy(values.ravel(), total.ravel(), a=weight)
    return total


def on_two_threads(task: Callable[[int], None], count: int) -> None:
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(task, range(count)))


def control(case: Case) -> np.ndarray:
    """The control alone, by two transforms in place."""
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    modes, lam = sine_transform(boxes(case["target"], n)), eigenvalues(n)
    plane = np.add.outer(lam, lam)
    for i in range(n):
        power = (lam[i] + plane) ** alpha
        modes[i] *= power / (1 + gamma * power * power)
    return sine_transform(modes)


def control_in_regions(
    case: Case, preconditioned: bool = False, seconds: float = math.inf
) -> tuple[np.ndarray | None, int]:
    """By CG, until the residual bounds the relative error by the tolerance; and its steps.

    The preconditioner is `(gamma + S^2)^-1` where the regions overlap, and `1/gamma` elsewhere.
    There is no control if `seconds` pass first.
    """
    deadline = time.perf_counter() + seconds
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    smoothing = reduce(np.add.outer, [eigenvalues(n)] * 3) ** -alpha
    controlled, observed = (boxes(case[f"{k}_region"], n) > 0 for k in ("control", "observation"))
    both = controlled & observed
    damping = 1 / (gamma + smoothing**2) if preconditioned else None

    def filtered(values: np.ndarray, weights: np.ndarray, mask: np.ndarray) -> np.ndarray:
        sine_transform(values)[:] *= weights
        return np.multiply(sine_transform(values), mask, out=values)

    def precondition(r: np.ndarray) -> np.ndarray:
        if damping is None:
            return r
        z = filtered(r * both, damping, both)
        return np.divide(r, gamma, out=z, where=~both)

    r = filtered(observed * boxes(case["target"], n), smoothing, controlled)
    u, p, steps = np.zeros_like(r), precondition(r).copy(), 0
    product = np.vdot(r, p)
    while np.linalg.norm(r) > case["solver"]["tolerance"] * gamma * np.linalg.norm(u):
        if time.perf_counter() > deadline:
            return None, steps
        q = filtered(filtered(p.copy(), smoothing, observed), smoothing, controlled)
        q += gamma * p
        length = product / np.vdot(p, q)
        u += length * p
        r -= length * q
        z = precondition(r)
        previous, product, steps = product, np.vdot(r, z), steps + 1
        p *= product / previous
        p += z
    return u, steps
