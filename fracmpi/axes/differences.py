"""The weighted differences across an axis's links, whose squares sum to a function's energy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis, PanelAxis


@dataclass(frozen=True, eq=False)
class PanelLayout:
    """An axis's points, in panels that start at the `offsets`. The last of those is their number.

    A panel is a single point, or a "piece" of `order` points.
    """

    offsets: Array
    order: int

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @property
    def is_grid(self) -> bool:
        return len(self.offsets) == self.size + 1

    @cached_property
    def pieces(self) -> Array:
        """The panels that are not single points."""
        return np.flatnonzero(np.diff(self.offsets) > 1)

    @cached_property
    def piece_rows(self) -> Array:
        """The points `(pieces, order)` of each piece."""
        return self.offsets[self.pieces, None] + np.arange(self.order)


@dataclass(frozen=True, eq=False)
class Differences:
    """A matrix D with a row for each link, such that `D' D` is the stiffness matrix.

    A panel's first row is the jump across the edge before it, times its entry of `weights`; the
    last row is the upper end's. A piece's other rows are its entry of `slopes` times its
    coordinates. `traces` `(2, pieces, order)` gives the values between which the jumps are taken.
    """

    layout: PanelLayout
    periodic: bool
    weights: Array
    slopes: Array
    traces: Array

    @classmethod
    def of(cls, axis: GridAxis, conductance: Array) -> "Differences":
        """For a `conductance` on each of the n + 1 links."""
        layout = PanelLayout(np.arange(axis.n + 1), 1)
        steps, ends = np.empty((0, 1)), np.empty((2, 0, 1))
        if isinstance(axis, PanelAxis):
            layout, (steps, ends) = PanelLayout(axis.panels.offsets, axis.panels.order), axis.steps
        periodic, weights = axis.boundary == "periodic", np.sqrt(conductance[layout.offsets])
        if periodic:
            weights[-1] = 0  # it is the first link again
        roots, inner = axis.roots[layout.piece_rows], conductance[layout.piece_rows[:, 1:], None]
        return cls(layout, periodic, weights, np.sqrt(inner) * steps / roots[:, None], ends / roots)

    def within(self, interval: range) -> "Differences":
        """The differences inside one interval, for functions that are given on it alone."""
        first, last = np.searchsorted(self.layout.offsets, [interval.start, interval.stop])
        offsets = self.layout.offsets[first : last + 1] - interval.start
        layout = PanelLayout(offsets, self.layout.order)
        own = slice(*np.searchsorted(self.layout.pieces, [first, last]))
        weights = np.pad(self.weights[first + 1 : last], 1)
        return Differences(layout, False, weights, self.slopes[own], self.traces[:, own])

    def end_values(self, coordinates: Array) -> tuple[Array, Array]:
        """The values `(panels, k)` at the first point of each panel, and at the last."""
        layout = self.layout
        if layout.is_grid:
            return coordinates, coordinates
        first, last = coordinates[layout.offsets[:-1]], coordinates[layout.offsets[:-1]]
        by_piece = coordinates[layout.piece_rows]
        first[layout.pieces], last[layout.pieces] = np.einsum("epj,pjk->epk", self.traces, by_piece)
        return first, last

    def times(self, coordinates: Array) -> Array:
        layout, (first, last) = self.layout, self.end_values(coordinates)
        jumps = np.vstack([first, np.zeros_like(first[:1])])
        jumps[1:] -= last
        if self.periodic:
            jumps[0] -= last[-1]
        jumps *= self.weights[:, None]
        if layout.is_grid:
            return jumps
        rows, inner = np.empty((layout.size + 1, jumps.shape[1])), layout.piece_rows[:, 1:]
        rows[layout.offsets], rows[inner] = jumps, self.slopes @ coordinates[layout.piece_rows]
        return rows

    def transposed_times(self, rows: Array) -> Array:
        layout, inner = self.layout, self.layout.piece_rows[:, 1:]
        fluxes = self.weights[:, None] * rows[layout.offsets]
        if self.periodic:
            fluxes[-1] = fluxes[0]
        coordinates = np.empty((layout.size, rows.shape[1]))
        coordinates[layout.offsets[:-1]] = fluxes[:-1] - fluxes[1:]
        at_ends = np.array([fluxes[layout.pieces], -fluxes[layout.pieces + 1]])
        coordinates[layout.piece_rows] = np.einsum("epj,epk->pjk", self.traces, at_ends)
        coordinates[layout.piece_rows] += self.slopes.swapaxes(1, 2) @ rows[inner]
        return coordinates
