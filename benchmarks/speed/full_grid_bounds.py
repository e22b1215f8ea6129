"""A full-grid solver for bounded controls, on the unit cube with beta = 1. It uses two threads."""

import math
from functools import reduce
from itertools import count

import numpy as np

from benchmarks.speed.full_grid import boxes, eigenvalues, on_two_threads, sine_transform
from benchmarks.speed.inputs import Case


def control(case: Case) -> tuple[np.ndarray, int]:
    """By projected gradients with Nesterov's momentum; and its steps, of two transforms each.

    The objective's curvature lies between gamma and L. So a step from v to u contracts the error
    by `1 - gamma/L`, and u errs by at most `(L/gamma - 1) |u - v|`. It stops as soon as that is
    within the tolerance. It starts from the optimum without bounds, clipped.
    """
    n, problem = case["grid"]["n"][0], case["problem"]
    gamma, bounds = problem["gamma"], (problem["lower"], problem["upper"])
    smoothing = reduce(np.add.outer, [eigenvalues(n)] * 3) ** -problem["alpha"]
    steepest = gamma + smoothing.max() ** 2
    root = math.sqrt(steepest / gamma)

    # In sine modes, a step down the gradient is `kept * v + pull`.
    pull = sine_transform(boxes(case["target"], n))
    pull *= smoothing / steepest
    kept = 1 - (gamma + smoothing**2) / steepest
    del smoothing
    u = np.clip(sine_transform(pull / (1 - kept)), *bounds)
    ahead, work, squares = u.copy(), u.copy(), np.zeros((n, 2))

    def descend(i: int) -> None:
        work[i] *= kept[i]
        work[i] += pull[i]

    def project(i: int) -> None:
        new = np.clip(work[i], *bounds)
        change = new - ahead[i]
        squares[i] = np.einsum("ij,ij", change, change), np.einsum("ij,ij", new, new)
        work[i] = ahead[i] = new + (root - 1) / (root + 1) * (new - u[i])
        u[i] = new

    for steps in count(1):
        sine_transform(work)
        on_two_threads(descend, n)
        sine_transform(work)
        on_two_threads(project, n)
        change, size = np.sqrt(squares.sum(axis=0))
        if (root**2 - 1) * change <= case["solver"]["tolerance"] * size:
            return u, steps
