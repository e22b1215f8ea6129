"""Full-grid PCG for the control among inclusions and holes, on the unit cube with beta = 1.

It uses two threads, and stops on an estimate of its error, which is cheaper than a bound.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from scipy.optimize import least_squares

from benchmarks.speed.full_grid import add, boxes, eigenvalues, on_two_threads, sine_transform
from benchmarks.speed.inputs import Case


def control(case: Case, seconds: float = math.inf) -> tuple[np.ndarray | None, int]:
    """`u = f(A) target` as a short sum of resolvents, and the steps. No `u` after `seconds`."""
    deadline = time.perf_counter() + seconds
    n, alpha, gamma = case["grid"]["n"][0], case["problem"]["alpha"], case["problem"]["gamma"]
    medium = _Medium(case)
    target = medium.kept * boxes(case["target"], n)

    def f(rho: np.ndarray) -> np.ndarray:
        return rho**alpha / (1 + gamma * rho ** (2 * alpha))

    size_without_medium = np.linalg.norm(f(medium.laplace) * sine_transform(target.copy()))
    allowed = case["solver"]["tolerance"] * size_without_medium
    spectrum = np.geomspace(*medium.bounds, 400)
    shifts, weights = _fewest_poles(spectrum, f(spectrum), allowed / np.linalg.norm(target) / 2)
    u, steps, earlier = np.zeros_like(target), 0, _Span(medium, target)
    for shift, weight in zip(shifts, weights, strict=True):
        x = earlier.best(shift)
        for error in _improve(x, medium, shift, target):
            steps += 1
            if time.perf_counter() > deadline:
                return None, steps
            if abs(weight) * error <= allowed / 2:
                break
        earlier.extend(x)
        add(u, weight, x)
    return u, steps


def _fewest_poles(rho: np.ndarray, values: np.ndarray, allowed: float) -> Sequence[np.ndarray]:
    """Rising shifts `s` and weights `w` with `sum w/(rho + s)` within `allowed` of the values.

    That is in the mean over the spectrum of a box, which falls like `rho^-1/2`. A penalty on the
    weights keeps them from cancelling, which would take tighter solves.
    """
    share = rho**-0.25 / np.linalg.norm(rho**-0.25)

    def fit(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shifts = np.exp(logarithms)
        columns = share[:, None] * (rho[0] + shifts) / np.add.outer(rho, shifts)
        columns = np.vstack([columns / allowed, 0.02 * np.eye(len(shifts))])
        wanted = np.pad(share * values / allowed, (0, len(shifts)))
        weights = np.linalg.lstsq(columns, wanted)[0]
        return columns @ weights - wanted, weights * (rho[0] + shifts)

    for count in itertools.count(2):
        start = np.linspace(*np.log(rho[[0, -1]]), count)
        logarithms = np.sort(least_squares(lambda s: fit(s)[0], start, max_nfev=50).x)
        errors, weights = fit(logarithms)
        if np.linalg.norm(errors[: len(rho)]) <= 1:
            return np.exp(logarithms), weights


class _Medium:
    """The seven-point stencil, and the eigenvalues of the plain Laplacian."""

    def __init__(self, case: Case) -> None:
        n, inclusions = case["grid"]["n"][0], case.get("inclusion", ())
        self.kept = boxes(case.get("hole", ()), n) == 0
        self.laplace = reduce(np.add.outer, [eigenvalues(n)] * 3)
        contrasts = [1, *(box["conductivity"] for box in inclusions)]
        self.bounds = min(contrasts) * self.laplace.min(), max(contrasts) * self.laplace.max()
        self.links = []
        for axis in range(3):
            places = [np.arange(1, n + 1) / (n + 1)] * 3
            places[axis] = (np.arange(n + 1) + 0.5) / (n + 1)
            links = np.full([*map(len, places)], (n + 1.0) ** 2)
            for box in inclusions:
                sides = zip(places, box["lower"], box["upper"], strict=True)
                inside = np.ix_(*((a <= x) & (x <= b) for x, a, b in sides))
                links[inside] = box["conductivity"] * (n + 1) ** 2
            self.links.append(links)
        x, y, z = self.links
        self.diagonal = x[1:] + x[:-1] + y[:, 1:] + y[:, :-1] + z[..., 1:] + z[..., :-1]

    def times(self, v: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """`(A + shift) v`, a plane at a time so that it stays in the cache."""
        (x, y, z), product = self.links, np.empty_like(v)

        def plane(i: int) -> None:
            q = np.multiply(self.diagonal[i] + shift, v[i], out=product[i])
            if i > 0:
                q -= x[i] * v[i - 1]
            if i + 1 < len(v):
                q -= x[i + 1] * v[i + 1]
            q[1:] -= y[i, 1:-1] * v[i, :-1]
            q[:-1] -= y[i, 1:-1] * v[i, 1:]
            q[:, 1:] -= z[i, :, 1:-1] * v[i, :, :-1]
            q[:, :-1] -= z[i, :, 1:-1] * v[i, :, 1:]
            q *= self.kept[i]

        on_two_threads(plane, len(v))
        return product


def _improve(x: np.ndarray, medium: _Medium, shift: float, load: np.ndarray) -> Iterator[float]:
    """PCG on `(A + shift) x = load`, in place. Yields an estimate of the error after each step."""
    damping, r = 1 / (medium.laplace + shift), load - medium.times(x, shift)
    p, products = np.zeros_like(x), []
    while True:
        z = sine_transform(r.copy())
        z *= damping
        np.multiply(sine_transform(z), medium.kept, out=z)
        products.append(np.vdot(r, z))
        p = add(z, products[-1] / products[-2], p) if products[1:] else z
        q = medium.times(p, shift)
        length = products[-1] / np.vdot(p, q)
        add(x, length, p)
        add(r, -length, q)
        yield length * np.linalg.norm(p)


class _Span:
    """The solutions for earlier shifts, whose Galerkin combination starts the next."""

    def __init__(self, medium: _Medium, load: np.ndarray) -> None:
        self.medium, self.load = medium, load
        self.basis, self.loads, self.matrix = [], [], np.zeros((0, 0))

    def extend(self, x: np.ndarray) -> None:
        new = x.copy()
        for vector in self.basis:
            add(new, -np.vdot(vector, new), vector)
        new /= np.linalg.norm(new)
        self.basis.append(new)
        self.loads.append(np.vdot(new, self.load))
        image, self.matrix = self.medium.times(new), np.pad(self.matrix, (0, 1))
        self.matrix[-1] = self.matrix[:, -1] = [np.vdot(vector, image) for vector in self.basis]

    def best(self, shift: float) -> np.ndarray:
        x = np.zeros_like(self.load)
        weights = np.linalg.solve(self.matrix + shift * np.eye(len(self.basis)), self.loads)
        for weight, vector in zip(weights, self.basis, strict=True):
            add(x, weight, vector)
        return x
