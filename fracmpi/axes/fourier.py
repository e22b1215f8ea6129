"""Axes with a constant coefficient, which a fast transform diagonalises."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import ducc0.fft
import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.axis import Demands, ReducedAxis
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.sines import sine_transform
from fracmpi.axes.spectral_panels import Panel, reduce_by_panels
from fracmpi.axes.stencil import Stencil
from fracmpi.parallel.resources import fft_threads


@dataclass(frozen=True)
class FourierAxis:
    """Sines (Dirichlet), cosines (Neumann) or Hartley's `cos + sin` (periodic) are eigenvectors."""

    axis: GridAxis
    coefficient: float = 1.0
    finite_elements: bool = False

    @staticmethod
    def suits(axis: GridAxis) -> bool:
        """Whether the points are evenly spaced, and a transform meets both ends' conditions."""
        return axis.is_uniform and axis.boundary in ("dirichlet", "neumann", "periodic")

    @classmethod
    def matching(cls, stencil: Stencil) -> "FourierAxis | None":
        """The same operator, if its coefficient is constant and a transform suits its ends."""
        axis, conducting = stencil.axis, stencil.conductance[stencil.conductance > 0]
        if not cls.suits(axis) or not len(conducting) or np.ptp(conducting):
            return None
        return cls(axis, conducting[0] * axis.spacing**2, stencil.finite_elements)

    @property
    def cost(self) -> float:
        return self.axis.n

    def eigenvalue_samples(self) -> Array:
        second_difference = _second_difference(self.axis.n, self.axis.boundary)
        eigenvalues = self.coefficient / self.axis.spacing**2 * second_difference
        return eigenvalues / (1 - second_difference / 6) if self.finite_elements else eigenvalues

    def reduce(self, factor: Array, weights: Array, demands: Demands) -> ReducedAxis:
        spectrum = demands.warp(self.eigenvalue_samples())
        ascending = bool(np.all(spectrum[1:] >= spectrum[:-1]))
        order = slice(None) if ascending else np.argsort(spectrum, kind="stable")
        modes = self.to_modes(factor)[order]
        panels, error = reduce_by_panels(spectrum[order], modes, weights, demands)
        return ReducedAxis(
            _PanelBasis(self, order, panels),
            np.concatenate([panel.spectrum for panel in panels]),
            np.vstack([panel.restrict(modes) for panel in panels]),
            error,
        )

    def to_modes(self, values: Array) -> Array:
        """The coefficients `(n, k)` of grid values `(n, k)` in the orthonormal eigenvectors."""
        rows = self._transform(np.array(values.T, order="C"), forward=True)
        if self.finite_elements:
            rows *= self._root_mass()
        return rows.T

    def from_modes(self, rows: Array) -> Array:
        """Overwrite rows `(k, n)` of coefficients with their grid values."""
        if self.finite_elements:
            rows /= self._root_mass()
        return self._transform(rows, forward=False)

    def _transform(self, rows: Array, forward: bool) -> Array:
        options = {"axes": (1,), "inorm": 1, "out": rows, "nthreads": fft_threads()}
        if self.axis.n == 1 or not len(rows):
            return rows
        if self.axis.boundary == "dirichlet":
            return sine_transform(rows)
        if self.axis.boundary == "neumann":
            return ducc0.fft.dct(rows, type=2 if forward else 3, **options)
        return ducc0.fft.separable_fht(rows, **options)

    def _root_mass(self) -> Array:
        return np.sqrt(1 - _second_difference(self.axis.n, self.axis.boundary) / 6)


@dataclass(frozen=True, eq=False)
class _PanelBasis:
    operator: FourierAxis
    order: Array | slice
    panels: Sequence[Panel]

    def restrict(self, values: Array) -> Array:
        modes = self.operator.to_modes(values)[self.order]
        return np.vstack([panel.restrict(modes) for panel in self.panels])

    def prolong(self, coordinates: Array) -> Array:
        rows = np.empty((coordinates.shape[1], self.operator.axis.n))
        ends = np.cumsum([len(panel.spectrum) for panel in self.panels])
        for panel, part in zip(self.panels, np.split(coordinates, ends[:-1]), strict=True):
            panel.prolong(part, into=rows)
        if not isinstance(self.order, slice):
            rows[:, self.order] = rows.copy()
        return self.operator.from_modes(rows).T


@lru_cache(maxsize=4)
def _second_difference(n: int, boundary: str) -> Array:
    """The eigenvalues of tridiag(-1, 2, -1) with this boundary. They are not to be written to."""
    k = np.arange(n)
    if boundary == "dirichlet":
        fraction = (k + 1) / (n + 1)
    elif boundary == "neumann":
        fraction = k / n
    else:
        fraction = 2 * np.minimum(k, n - k) / n
    return 4 * np.sin(np.pi / 2 * fraction) ** 2
