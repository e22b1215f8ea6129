"""The weighted differences of a frame's functions, whose squares sum to their energy."""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.frame import Frame, polynomials
from fracmpi.axes.grid import PanelAxis
from fracmpi.axes.panels import cardinals, lobatto


@dataclass(frozen=True, eq=False)
class Differences:
    """A matrix D of `size + 1` rows, such that `D' D` is `E' diag(conductance) E` in the frame.

    A panel's first row is the jump across the face before it, times its entry of `weights`; the
    last row is the upper end's. A piece's other rows are its entry of `slopes` times its
    coordinates. `traces` `(2, pieces, order)` gives the values between which the jumps are taken.
    """

    frame: Frame
    periodic: bool
    weights: Array
    slopes: Array
    traces: Array

    @classmethod
    def of(cls, frame: Frame, conductance: Array, periodic: bool) -> "Differences":
        count, order, lengths = len(frame.pieces), frame.order, frame.piece_lengths
        grams, traces = np.empty((count, order - 1, order - 1)), np.empty((2, count, order))
        for length in set(lengths.tolist()):
            rows = polynomials(length, order)
            slopes = np.diff(rows[1:])
            traces[:, lengths == length] = rows[:, [0, -1]].T[:, None]
            for piece in np.flatnonzero(lengths == length):
                start = frame.edges[frame.pieces[piece]]
                grams[piece] = (slopes * conductance[start + 1 : start + length]) @ slopes.T
        slopes = np.pad(np.linalg.cholesky(grams).swapaxes(1, 2), [(0, 0), (0, 0), (1, 0)])
        return cls(frame, periodic, _at_edges(frame, conductance, periodic), slopes, traces)

    @classmethod
    def on_panels(cls, axis: PanelAxis, conductance: Array) -> "Differences":
        """The mixed method whose fluxes are continuous polynomials, with Lobatto's rule for them.

        Each row belongs to one link. Inside a panel it is the slope there times the link's length.
        At an edge it is the jump, plus the slope on each side times that side's part of the link.
        """
        panels, periodic = axis.panels, axis.boundary == "periodic"
        frame = Frame(np.arange(0, axis.n + 1, panels.order), panels.order)
        nodes, lengths = lobatto(panels.order)
        steps = lengths[:, None] * cardinals(panels.order, nodes, derivative=1)
        traces = cardinals(panels.order, nodes[[0, -1]]) + [[1], [-1]] * steps[[0, -1]]
        roots, inner = panels.by_panel(axis.roots), panels.by_panel(conductance[:-1])[:, 1:, None]
        slopes = np.sqrt(inner) * steps[1:-1] / roots[:, None]
        weights = _at_edges(frame, conductance, periodic)
        return cls(frame, periodic, weights, slopes, traces[:, None] / roots)

    def within(self, interval: range) -> "Differences":
        """Those inside one interval, for functions that are given on it alone."""
        first, last = np.searchsorted(self.frame.edges, [interval.start, interval.stop])
        frame = Frame(self.frame.edges[first : last + 1] - interval.start, self.frame.order)
        own = slice(*np.searchsorted(self.frame.pieces, [first, last]))
        weights = np.pad(self.weights[first + 1 : last], 1)
        return Differences(frame, False, weights, self.slopes[own], self.traces[:, own])

    def end_values(self, coordinates: Array) -> tuple[Array, Array]:
        """The values `(panels, k)` at the first point of each panel, and at the last."""
        frame = self.frame
        if frame.is_grid:
            return coordinates, coordinates
        first, last = coordinates[frame.offsets[:-1]], coordinates[frame.offsets[:-1]]
        by_piece = coordinates[frame.piece_rows]
        first[frame.pieces], last[frame.pieces] = np.einsum("epj,pjk->epk", self.traces, by_piece)
        return first, last

    def times(self, coordinates: Array) -> Array:
        frame, (first, last) = self.frame, self.end_values(coordinates)
        jumps = np.vstack([first, np.zeros_like(first[:1])])
        jumps[1:] -= last
        if self.periodic:
            jumps[0] -= last[-1]
        jumps *= self.weights[:, None]
        if frame.is_grid:
            return jumps
        rows, inner = np.empty((frame.size + 1, jumps.shape[1])), frame.piece_rows[:, 1:]
        rows[frame.offsets], rows[inner] = jumps, self.slopes @ coordinates[frame.piece_rows]
        return rows

    def transposed_times(self, rows: Array) -> Array:
        frame, inner = self.frame, self.frame.piece_rows[:, 1:]
        fluxes = self.weights[:, None] * rows[frame.offsets]
        if self.periodic:
            fluxes[-1] = fluxes[0]
        coordinates = np.empty((frame.size, rows.shape[1]))
        coordinates[frame.offsets[:-1]] = fluxes[:-1] - fluxes[1:]
        at_ends = np.array([fluxes[frame.pieces], -fluxes[frame.pieces + 1]])
        coordinates[frame.piece_rows] = np.einsum("epj,epk->pjk", self.traces, at_ends)
        coordinates[frame.piece_rows] += self.slopes.swapaxes(1, 2) @ rows[inner]
        return coordinates


def _at_edges(frame: Frame, conductance: Array, periodic: bool) -> Array:
    weights = np.sqrt(conductance[frame.edges])
    if periodic:
        weights[-1] = 0  # it is the first face again
    return weights
