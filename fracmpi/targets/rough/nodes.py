"""Sums over a long axis from some of its points."""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.rule import NODES


@dataclass(frozen=True, eq=False)
class Nodes:
    """The grid points nearest to the nodes of some `panels`, which cover the indices `span`.

    Unlike those nodes, they are places where the data are defined. Not collective.
    """

    span: range
    panels: GridPanels

    @classmethod
    def of(cls, density: Array, count: int) -> "Nodes":
        """About `count`, spread like `density` and closer where it jumps. It must not vanish."""
        first, last = np.flatnonzero(density)[[0, -1]].tolist()
        span, density = range(first, last + 1), density[first : last + 1]
        if 3 * count >= 2 * len(span):
            return cls(span, GridPanels.of_points(len(span)))
        changes = np.convolve(np.abs(np.diff(density)), [1, 1])
        mass = np.cumsum(density / density.sum() + 0.25 * changes / (changes.sum() or 1.0))
        levels = np.linspace(0, mass[-1], max(count // NODES, 1) + 1)[1:-1]
        edges = np.array([0, *np.searchsorted(mass, levels), len(span)])
        return cls(span, GridPanels.near(edges, NODES))

    @property
    def indices(self) -> Array:
        return self.span.start + self.panels.points.astype(int)

    def weights(self, columns: Array, roots: Array | None = None) -> Array:
        """`weights.T @ v[indices]` is `columns.T @ v`, if `v / roots` is a cubic on each panel."""
        if roots is not None:
            return self.weights(roots[:, None] * columns) / roots[self.indices, None]
        panels, inside = self.panels, columns[self.span.start : self.span.stop]
        weights = panels.weights[:, None] * panels.restrict(inside)
        if panels.is_grid:
            return weights
        rows = panels.offsets[:-1][panels.lengths > 1, None] + np.arange(NODES)
        units = np.zeros((panels.size, NODES))
        units[rows] = np.eye(NODES)
        cubics = panels.evaluated(units, self.indices[rows] - self.span.start + 0.5)
        weights[rows] = np.linalg.solve(cubics.swapaxes(1, 2), weights[rows])
        return weights
