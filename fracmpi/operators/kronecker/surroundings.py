"""The matrices `U = I - exp(-t A)` of an infinite line, on the panels of a part of it.

The line goes on in panels that grow with their distance, until no heat reaches its ends. Its
eigenvectors then make every U diagonal. This serves as `Cooling` does on a uniform grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import LongAxis, PanelAxis
from fracmpi.axes.stencil import PanelStencil
from fracmpi.axes.whole import whole_basis
from fracmpi.operators.kronecker.cooling import Transformed

_GROWTH = 4.0  # of the distance, with each panel. More would save points, but need a higher degree
_MOST_POINTS = 1e17  # beyond a long axis, which must be counted in 64 bits
_REACH = 8.0  # times the root of the last time, beyond which heat is below rounding once it is back


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The line's `eigenvectors` at the axis's points, and each U's `symbols` for them."""

    eigenvectors: Array
    symbols: Array

    @classmethod
    def of(cls, axis: PanelAxis, times: Array) -> "Surroundings":
        """The matrices for the coefficient 1, and for ascending `times`."""
        # Beside each end the panels start as short as they are inside.
        panels, far = axis.panels, max(_REACH * math.sqrt(times[-1]), axis.upper - axis.lower)
        if isinstance(axis, LongAxis):
            far = min(far, _MOST_POINTS)
        before, after = (
            first * _GROWTH ** np.arange(math.log(far / first, _GROWTH) + 1)
            for first in panels.lengths[[0, -1]]
        )
        edges = np.concatenate([axis.lower - before, panels.edges, axis.upper + after])
        line = axis.on(panels.near(edges, panels.order))
        stencil = PanelStencil(line, 1 / (line.spacing**2 * line.link_lengths), False)
        modes = whole_basis(stencil, [range(line.n)])
        start = line.panels.offsets[line.panels.panel_of(panels.edges[0])]
        inside = modes.mixing[start : start + axis.n]
        return cls(inside, -np.expm1(-np.outer(times, modes.eigenvalues)))

    def transformed(self, rows: Array) -> Transformed:
        return Transformed(rows, rows @ self.eigenvectors, rows[:, :0])

    def between(self, left: Transformed, right: Transformed, terms: slice = slice(None)) -> Array:
        """`left U right'`, as a stack over these `terms`."""
        return left.waves @ (self.symbols[terms, None] * right.waves).swapaxes(1, 2)

    def mixed(self, mixes: Array, right: Transformed) -> Array:
        """The sum of `mixes[k] right U_k` over all the terms, as rows on the axis."""
        cooled = self.symbols[:, None] * right.waves
        return np.hstack([*mixes]) @ cooled.reshape(-1, cooled.shape[2]) @ self.eigenvectors.T
