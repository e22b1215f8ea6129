"""Random long axes, and functions of their operators by sparse solves in extended precision."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from fracmpi.axes.axis import Demands
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.stencil import Stencil


class ExactAxis:
    """Written from the definition of the fluxes, on the unit interval."""

    def __init__(self, n, coefficient, ends=("dirichlet",) * 2, transfer=1.0, fem=False, cuts=()):
        self.n, h = n, 1 / (n + ends.count("dirichlet") / 2)
        self.x = (np.arange(n) + {"dirichlet": 1, "periodic": 0}.get(ends[0], 0.5)) * h
        a = coefficient(np.append(self.x - h / 2, self.x[-1] + h / 2))
        across = scipy.sparse.lil_array(
            scipy.sparse.eye_array(n + 1, n) - scipy.sparse.eye_array(n + 1, n, k=-1)
        )
        self.flux = a / h**2
        for face, end in zip((0, -1), ends, strict=True):
            if end == "robin":
                self.flux[face] = 1 / (h / (2 * a[face]) + 1 / transfer) / h
            elif end == "neumann" or (end == "periodic" and face == 0):
                across[face, face] = 0
            elif end == "periodic":
                across[-1, 0] = 1
        self.across = across.tocsr()
        self.mass = scipy.sparse.eye_array(n) - fem * (self.across.T @ self.across) / 6
        self.stiffness = self.across.T @ scipy.sparse.diags_array(self.flux) @ self.across
        self.fem = fem

        self.intervals = [range(*pair) for pair in pairwise(sorted({0, n, *cuts}))]
        transfers = tuple(transfer if end == "robin" else None for end in ends)
        stencil = Stencil.of(GridAxis(n, 0.0, 1.0, ends, transfers), coefficient, fem)
        self.operator = KrylovAxis(stencil, self.intervals)

    def resolvent(self, shift, load):
        """`(A + shift)^-1 load`, corrected by residuals in extended precision."""
        factors = splu((self.stiffness + shift * self.mass).tocsc(), "NATURAL")
        kind = np.result_type(shift, float)
        u = np.zeros(load.shape, np.result_type(shift, np.longdouble))
        for _ in range(30):
            rest = load - shift * u
            fluxes = self.flux[:, None] * (self.across @ u) + self.fem * (self.across @ rest) / 6
            step = factors.solve((rest - self.across.T @ fluxes).astype(kind))
            u += step
            if np.linalg.norm(step) <= 1e-15 * np.linalg.norm(u.astype(kind)):
                return u.astype(kind)
        raise AssertionError("the reference did not converge")


@dataclass
class Fractions:
    """The real part of `constant + sum(weights / (rho + poles))`."""

    weights: list
    poles: list
    constant: float = 0.0

    def __call__(self, rho):
        terms = (w / (rho + p) for w, p in zip(self.weights, self.poles, strict=True))
        return self.constant + sum(terms, 0 * rho).real

    def of(self, axis, shift, load):
        pairs = zip(self.weights, self.poles, strict=True)
        return (
            self.constant * load + sum(w * axis.resolvent(shift + p, load) for w, p in pairs).real
        )


def random_function(random, lowest):
    """At most about 1 above `lowest`: falling fast or slowly, flat, rising, or with a peak."""
    scale, poles = lowest * 10 ** random.uniform(0, 6), lowest * 30.0 ** np.arange(7)
    peak = scale * np.exp(1j * random.uniform(1.5, 2.5))
    return [
        Fractions([lowest], [0.0]),
        Fractions(list(poles ** (2 / 3) * lowest ** (1 / 3)), list(poles)),
        Fractions([scale], [scale]),
        Fractions([-scale], [scale], 1.0),
        Fractions([scale * peak.imag / abs(peak)], [peak]),
    ][random.integers(5)]


def random_profile(random, n):
    """Values of about 1: smooth, oscillating, or with a jump, kink or thin layer."""
    # Multiples of 1024 points are where the pieces of a frame meet.
    place = random.choice([random.random(), (1024 * random.integers(n // 1024 + 1) + 0.25) / n])
    width, waves = 10 ** random.uniform(-np.log10(10 + n), -1), 10 ** random.uniform(0, 2.7)
    faint = 10 ** random.uniform(-9, 0)
    return [
        lambda x: np.sin(waves * x),
        lambda x: 1.0 * (x > place),
        lambda x: x + faint * (x > place),
        lambda x: 1.0 * (abs(x - place) < width),
        lambda x: np.exp(-(((x - place) / width) ** 2)),
        lambda x: abs(x - place) ** 0.5,
    ][random.integers(6)]


def random_axis(random, n):
    profiles = [random_profile(random, n) for _ in range(random.integers(3))]
    sizes, fem = random.uniform(-4, 4, len(profiles)), random.random() < 0.25

    def coefficient(x):
        return np.exp(sum((s * f(x) for s, f in zip(sizes, profiles, strict=True)), 0 * x))

    ends = (["dirichlet", "neumann", "periodic"][random.integers(3)],) * 2
    if not fem and random.random() < 0.5:
        ends = tuple(random.choice(["dirichlet", "neumann", "robin"], 2).tolist())
    cuts = random.integers(n, size=random.choice([0, 0, 2, 6])).tolist()
    cuts += [min(cut + 2, n) for cut in cuts[: random.integers(2)]]
    return ExactAxis(n, coefficient, ends, 10 ** random.uniform(-8, 12), fem, cuts)


def random_factor(random, axis):
    columns = [random_profile(random, axis.n)(axis.x) + 0.01 for _ in range(random.integers(1, 5))]
    factor = np.column_stack(columns) * 10 ** random.uniform(-3, 0, len(columns))
    factor += (random.random() < 0.2) * 10 ** random.uniform(-14, -6) * random.random(factor.shape)
    return factor / np.linalg.norm(factor)


def demands_for(function, shift, accuracy, others=(0.0,)):
    return Demands([function], lambda lam: lam + shift, np.array(others), 0.0, accuracy)


def true_error(axis, reduced, function, shift, coordinates, load):
    computed = reduced.basis.prolong(function(reduced.spectrum)[:, None] * coordinates)
    return np.linalg.norm(computed - function.of(axis, shift, load))
