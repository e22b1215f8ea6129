"""A full-grid solver for order 1 in time, on the unit cube with beta = 1. It uses two threads."""

import ducc0.fft
import numpy as np

from benchmarks.speed.full_grid import eigenvalues, on_two_threads, sides
from benchmarks.speed.inputs import Case
from fracmpi.settings.formula import Formula


def control(case: Case) -> np.ndarray:
    """The control alone, with time first, by two transforms in place and a solve for each mode."""
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    steps = case["time"]["steps"]
    tau, lam = case["time"]["end"] / steps, eigenvalues(n)
    values, plane = np.zeros((steps, n, n, n)), np.add.outer(lam, lam)
    for box in case["target"]:
        profile = Formula(box["profile"], ["t"])(t=tau * np.arange(1, steps + 1))
        values[:, *sides(box, n)] += profile[:, None, None, None]

    def solve_plane(i: int) -> None:
        _steer(values[:, i], (lam[i] + plane) ** alpha + 1 / tau, 1 / tau, gamma)

    ducc0.fft.dst(values, type=1, axes=(1, 2, 3), inorm=1, out=values, nthreads=2)
    on_two_threads(solve_plane, n)
    return ducc0.fft.dst(values, type=1, axes=(1, 2, 3), inorm=1, out=values, nthreads=2)


def _steer(values: np.ndarray, own: np.ndarray, previous: float, gamma: float) -> None:
    """Replace targets by controls `u = B y`, where `(B y)_k = own y_k - previous y_{k-1}`.

    The state solves the tridiagonal `(I + gamma B'B) y = target`. It is eliminated for all the
    modes of a plane at once, which is faster than LAPACK's solve of one after the other.
    """
    beside, diagonal = gamma * previous * own, 1 + gamma * (own * own + previous * previous)
    ratios, pivot = np.empty(values.shape), diagonal - gamma * previous * previous
    for k in range(len(values) - 1, 0, -1):
        np.divide(beside, pivot, out=ratios[k])
        values[k] /= pivot
        values[k - 1] += beside * values[k]
        pivot = diagonal - beside * ratios[k]
    state = values[0] / pivot
    np.multiply(own, state, out=values[0])
    for k in range(1, len(values)):
        earlier, state = state, values[k] + ratios[k] * state
        np.subtract(own * state, previous * earlier, out=values[k])
