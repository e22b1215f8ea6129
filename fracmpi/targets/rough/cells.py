"""Small cells in each panel of a mesh, on which rough data are summed instead of sampled.

Values at a panel's few nodes would alias a jump, and put an error of chance into even the smoothest
mode. Its projection on the panel's polynomials errs only in what those cannot hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis
from fracmpi.axes.panels import Panels, gauss
from fracmpi.axes.regions import Box
from fracmpi.targets.rough.smoothing import Weight
from fracmpi.tensors.tucker import Tucker

_ACROSS = 6000, 3000  # cells: in two dimensions, and in more. Their error falls as the power 1.5
_FEWEST_PER_NODE, _MOST = 3, 2**16


@dataclass(frozen=True, eq=False)
class Cells:
    """`count` equal cells in each panel of a `mesh`. No method is collective."""

    mesh: PanelAxis
    count: int

    @classmethod
    def of(cls, grid: Grid, boxes: Sequence[Box]) -> list["Cells"]:
        """Each axis's cells: enough across the smallest of some `boxes` of a mesh's points.

        The counts differ between the axes, so that no diagonal meets the centre of every cell.
        """
        found = []
        for mode, axis in enumerate(grid):
            assert isinstance(axis, PanelAxis)
            across = min(len(box[mode]) for box in boxes)
            per_node = min(_ACROSS[len(grid) > 2] // across, _MOST // axis.n)
            found.append(cls(axis, max(per_node, _FEWEST_PER_NODE) * axis.panels.order + mode))
        return found

    @cached_property
    def axis(self) -> PanelAxis:
        """The axis whose points are the cells' centres."""
        starts = self.mesh.panels.placed(np.arange(self.count) / self.count)
        panels = Panels(np.append(starts, self.mesh.upper), 1)
        return replace(self.mesh, n=panels.size, panels=panels)

    def prolong(self, columns: Array) -> Array:
        """Coordinates on the mesh, as columns of the same norm on the cells."""
        return (self._frame @ self.mesh.panels.by_panel(columns)).reshape(self.axis.n, -1)

    def restrict(self, columns: Array) -> Array:
        """The transpose of `prolong`, which projects on the mesh."""
        by_panel = columns.reshape(self.mesh.panels.count, self.count, -1)
        return (self._frame.T @ by_panel).reshape(self.mesh.n, -1)

    def weight(self, on_mesh: Weight) -> Weight:
        """A weight on the mesh as one on the cells, where what the mesh cannot hold is free."""
        return lambda columns: self.prolong(on_mesh(self.restrict(columns)))

    @cached_property
    def _frame(self) -> Array:
        """From each Legendre polynomial at the nodes to the same, orthonormalised, here."""
        order, centres = self.mesh.panels.order, (np.arange(self.count) + 0.5) / self.count

        def orthonormal(places: Array, weights: Array) -> Array:
            values = np.sqrt(weights)[:, None] * legendre.legvander(2 * places - 1, order - 1)
            vectors, triangle = np.linalg.qr(values)
            return np.asarray(vectors * np.sign(np.diag(triangle)))

        return orthonormal(centres, np.ones(self.count)) @ orthonormal(*gauss(order)).T


def on_cells(tensor: Tucker, cells: Sequence[Cells]) -> Tucker:
    """A tensor on a mesh, moved to its cells. With no `cells` it stays as it is."""
    return Tucker(tensor.core, tuple(map(Cells.prolong, cells, tensor.factors)) or tensor.factors)
