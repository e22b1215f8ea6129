"""The weighted differences of a frame's functions, whose squares sum to their energy."""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.frame import Frame, polynomials


@dataclass(frozen=True, eq=False)
class Differences:
    """A matrix D of `size + 1` rows, such that `D' D` is `E' diag(conductance) E` in the frame.

    A panel's first row is the jump across the face before it, times its entry of `weights`; the
    last row is the upper end's. A piece's other rows are its entry of `triangles` times its
    coordinates of degree 1 and up. `traces` `(2, pieces, order)` holds the polynomials' first and
    last values.
    """

    frame: Frame
    periodic: bool
    weights: Array
    triangles: Array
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
        weights = np.sqrt(conductance[frame.edges])
        if periodic:
            weights[-1] = 0  # it is the first face again
        return cls(frame, periodic, weights, np.linalg.cholesky(grams).swapaxes(1, 2), traces)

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
        rows[frame.offsets], rows[inner] = jumps, self.triangles @ coordinates[inner]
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
        coordinates[inner] += self.triangles.swapaxes(1, 2) @ rows[inner]
        return coordinates
