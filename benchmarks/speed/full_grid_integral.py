"""Full-grid PCG for the control with the integral operator, on the unit cube with beta = 1.

It uses two threads, and stops on an estimate of its error, which is cheaper than a bound.
"""

import math
import time
from collections.abc import Callable
from functools import reduce

import ducc0.fft
import numpy as np
from scipy.special import ive

from benchmarks.speed.full_grid import add, boxes, eigenvalues, on_two_threads, sine_transform
from benchmarks.speed.inputs import Case


def control(case: Case, seconds: float = math.inf) -> tuple[np.ndarray | None, int]:
    """`u = L y`, where `(I + gamma L^2) y = target`, and the steps. No `u` after `seconds`."""
    deadline = time.perf_counter() + seconds
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    operator, power = _lattice_power(n, alpha), reduce(np.add.outer, [eigenvalues(n)] * 3) ** alpha
    damping, r = 1 / (1 + gamma * power**2), boxes(case["target"], n)
    u, p, product, steps = np.zeros_like(r), np.zeros_like(r), 1.0, 0
    while time.perf_counter() < deadline:
        z = sine_transform(r.copy())
        z *= damping
        # The spectral operator's control for the residual stands for the error.
        if np.linalg.norm(power * z) <= case["solver"]["tolerance"] * np.linalg.norm(u):
            return u, steps
        previous, product, steps = product, np.vdot(r, sine_transform(z)), steps + 1
        p = add(z, product / previous, p)
        image = operator(p)
        q = add(p.copy(), gamma, operator(image))
        length = product / np.vdot(p, q)
        add(u, length, image)
        add(r, -length, q)
    return None, steps


def _lattice_power(n: int, alpha: float) -> Callable[[np.ndarray], np.ndarray]:
    """Convolution with the kernel of `Laplace^alpha`, by FFTs that skip the padding's zeros.

    The kernel is the Laplacian of `integral exp(-t Laplace) t^-alpha dt / Gamma(1 - alpha)`.
    """
    m, step = n + 1, 0.5
    times = np.exp(np.arange(-22 / (1 - alpha), 20, step))
    weights = step * times ** (1 - alpha) * m ** (2 * alpha) / math.gamma(1 - alpha)
    heat = ducc0.fft.dct(ive(np.arange(m + 1)[:, None], 2 * times), type=1, axes=(0,))
    symbol = np.array([(heat * (weights * row)) @ heat.T for row in heat])
    symbol *= reduce(np.add.outer, [(2 * np.sin(np.pi * np.arange(m + 1) / (2 * m))) ** 2] * 3)
    symbol /= (2 * m) ** 3
    mirrored = np.r_[: m + 1, m - 1 : 0 : -1]
    symbol = symbol[:, :, mirrored]

    def convolved(values: np.ndarray) -> np.ndarray:
        padded = np.zeros((2 * m, n, n))
        padded[:n] = values
        modes = ducc0.fft.r2c(padded, axes=(0,), nthreads=2)

        def convolve_plane(i: int) -> None:
            plane = np.zeros((2 * m, 2 * m + 1), complex)[:, :-1]  # an odd stride spares the cache
            plane[:n, :n] = modes[i]
            ducc0.fft.c2c(plane[:, :n], axes=(0,), out=plane[:, :n])
            ducc0.fft.c2c(plane, axes=(1,), out=plane)
            plane[: m + 1] *= symbol[i]
            plane[m + 1 :] *= symbol[i, m - 1 : 0 : -1]
            ducc0.fft.c2c(plane, axes=(1,), forward=False, out=plane)
            modes[i] = ducc0.fft.c2c(plane[:, :n], axes=(0,), forward=False, out=plane[:, :n])[:n]

        on_two_threads(convolve_plane, m + 1)
        return ducc0.fft.c2r(modes, (0,), 2 * m, forward=False, out=padded, nthreads=2)[:n]

    return convolved
