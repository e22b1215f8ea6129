"""Full-grid solvers to compare with, on the unit cube with beta = 1. They use two threads."""

from collections.abc import Iterable
from functools import reduce

import ducc0.fft
import numpy as np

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


def control(case: Case) -> np.ndarray:
    """The control alone, by two transforms in place."""
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    modes, lam = sine_transform(boxes(case["target"], n)), eigenvalues(n)
    plane = np.add.outer(lam, lam)
    for i in range(n):
        power = (lam[i] + plane) ** alpha
        modes[i] *= power / (1 + gamma * power * power)
    return sine_transform(modes)


def control_in_regions(case: Case) -> tuple[np.ndarray, int]:
    """By CG, until the residual bounds the relative error by the tolerance; and its steps."""
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    smoothing = reduce(np.add.outer, [eigenvalues(n)] * 3) ** -alpha
    controlled, observed = (boxes(case[f"{k}_region"], n) > 0 for k in ("control", "observation"))

    def smooth(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        sine_transform(values)[:] *= smoothing
        return np.multiply(sine_transform(values), mask, out=values)

    r = smooth(observed * boxes(case["target"], n), controlled)
    u, p, squared, steps = np.zeros_like(r), r.copy(), np.vdot(r, r), 0
    while np.sqrt(squared) > case["solver"]["tolerance"] * gamma * np.linalg.norm(u):
        q = smooth(smooth(p.copy(), observed), controlled)
        q += gamma * p
        length = squared / np.vdot(p, q)
        u += length * p
        r -= length * q
        previous, squared, steps = squared, np.vdot(r, r), steps + 1
        p *= squared / previous
        p += r
    return u, steps
