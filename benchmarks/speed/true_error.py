"""Fields that are polynomials on the cells of a tensor mesh, and the L2 distances between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import dawsn, erf

from benchmarks.speed.inputs import Case

FIELDS = "control", "state"


def gauss_rule(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


@dataclass(frozen=True)
class Axis:
    """The columns of `factor` hold functions' values at the Gauss nodes of each panel."""

    edges: np.ndarray
    factor: np.ndarray

    @property
    def order(self) -> int:
        return len(self.factor) // (len(self.edges) - 1)

    def at(self, x: np.ndarray) -> np.ndarray:
        panel, degree = np.searchsorted(self.edges[1:-1], x), self.order - 1
        local = 2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        values = self.factor.reshape(-1, self.order, self.factor.shape[1])
        series = np.linalg.solve(legvander(leggauss(self.order)[0], degree), values)
        return np.einsum("pk,pkr->pr", legvander(local, degree), series[panel])

    def products(self, other: "Axis") -> np.ndarray:
        x, weights = gauss_rule(np.union1d(self.edges, other.edges), max(self.order, other.order))
        return self.at(x).T * weights @ other.at(x)


@dataclass(frozen=True)
class Piecewise:
    """A field in Tucker form, whose factors are those of the `axes`."""

    core: np.ndarray
    axes: Sequence[Axis]

    def inner(self, other: "Piecewise") -> float:
        core = self.core
        for own, others in zip(self.axes, other.axes, strict=True):
            core = np.tensordot(core, own.products(others), (0, 0))
        return float(np.vdot(core, other.core))

    def error(self, exact: "Piecewise") -> float:
        """The relative distance. Its terms cancel, so it is good to about 1e-7."""
        square = (self.inner(self) - 2 * self.inner(exact)) / exact.inner(exact) + 1
        return abs(square) ** 0.5


Fields = dict[str, Piecewise]


def worst_error(found: Fields, exact: Fields) -> float:
    return max(found[name].error(exact[name]) for name in FIELDS)


def read(path: Path) -> Fields:
    """The control and the state in a file with the layout of a result without a grid."""
    with h5py.File(path) as file:
        edges = [file[f"grid/edges_{mode}"][:] for mode in range(3)]
        return {
            name: Piecewise(
                file[f"{name}/core"][:],
                [Axis(own, file[f"{name}/factor_{mode}"][:]) for mode, own in enumerate(edges)],
            )
            for name in FIELDS
        }


def sine_series(case: Case) -> Fields:
    """The exact fields for a target of boxes in the unit cube, with alpha = 1/2.

    The series itself converges too slowly. But its multipliers, `1 / (1 + gamma rho)` and that
    times `sqrt(rho)`, are integrals of `exp(-t rho)` over t. With that multiplier the series of a
    box is a product of error functions. The trapezoidal rule in `log t` is good to 1e-7.
    """
    rate, step = 1 / case["problem"]["gamma"], 0.4
    times = np.exp(np.arange(-50, 0, step))
    densities = {
        "control": (times**-0.5 - 2 * rate**0.5 * dawsn(np.sqrt(rate * times))) / np.pi**0.5,
        "state": np.exp(-rate * times),
    }
    axes, terms = [], []
    for mode in range(3):
        sides = [(box["lower"][mode], box["upper"][mode]) for box in case["target"]]
        layers = np.outer([-1, 1], 0.4 ** np.arange(1, 18))
        edges = np.union1d(np.add.outer(np.unique(sides), layers).clip(0, 1).round(12), sides)
        x, _ = gauss_rule(edges, 10)
        columns = np.hstack([_diffused(*side, x, times) for side in sides])
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        axes.append(Axis(edges, basis[:, sizes > 1e-10 * sizes[0]]))
        terms.append(axes[-1].factor.T @ columns)

    def field(density: np.ndarray) -> Piecewise:
        weights = np.tile(rate * step * times * density, len(case["target"]))
        return Piecewise((terms[0][:, None] * terms[1] * weights) @ terms[2].T, axes)

    return {name: field(density) for name, density in densities.items()}


def _diffused(low: float, high: float, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What the heat equation on [0, 1] makes of an interval, by the method of images."""
    ends = (low, 1), (high, -1), (-low, 1), (-high, -1)
    return sum(
        sign / 2 * erf((x[:, None] - end - image) / np.sqrt(4 * times))
        for end, sign in ends
        for image in range(-6, 7, 2)
    )
