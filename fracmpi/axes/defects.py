"""A bound on what a frame loses, from the residual that its solutions leave in the real stencil.

Let u solve `(K - z M) u = M v` in the frame. Its residual on the grid is zero at single points. On
a piece it is the difference of a defect in the fluxes, `conductance * diff(u) + cumsum(v + z u)`,
less all that a polynomial of degree below `order - 1` can hold, since Galerkin's method has removed
that. The defect is linear in the coordinates, so one pass over the coefficient serves all solves.
"""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.frame import Frame, polynomials
from fracmpi.axes.stencil import Stencil


@dataclass(frozen=True, eq=False)
class Defects:
    """Entry p of each array belongs to piece p. Norms of defects are weighted by the resistance.

    `of_slopes` maps u's coordinates to terms whose magnitudes add up to a bound on its share.
    `of_sums` maps the last two of `v + z u` to the other share, as two orthonormal polynomials.
    Their size times `resistance` bounds that defect, and times `steepness` its residual.
    """

    stencil: Stencil
    frame: Frame
    of_slopes: Array
    of_sums: Array
    resistance: Array
    steepness: Array

    @classmethod
    def of(cls, stencil: Stencil, frame: Frame) -> "Defects":
        count, order, lengths = len(frame.pieces), frame.order, frame.piece_lengths
        of_slopes, of_sums = np.empty((count, order - 1, order)), np.empty((count, 2, 2))
        resistance, steepness = np.empty(count), np.empty(count)
        for length in set(lengths.tolist()):
            on_points, on_faces = polynomials(length, order), polynomials(length - 1, order + 1)
            held, beyond = on_faces[:-2], on_faces[-2:]
            slopes, alike = np.triu(held @ np.diff(on_points).T, 1), lengths == length
            of_sums[alike] = beyond @ np.cumsum(on_points[-2:, :-1], axis=1).T
            steepness[alike] = np.linalg.norm(np.diff(beyond, prepend=0, append=0), 2)
            for piece in np.flatnonzero(alike):
                start = frame.edges[frame.pieces[piece]]
                conductance = stencil.conductance[start + 1 : start + length]
                rest = held * (conductance - conductance[0])
                rest -= (rest @ held.T) @ held
                sizes = np.sqrt(np.square(rest, out=rest) @ (1 / conductance))
                of_slopes[piece] = sizes[:, None] * slopes
                resistance[piece] = conductance.min() ** -0.5
        return cls(stencil, frame, of_slopes, of_sums, resistance, steepness)

    def errors(self, shifts: Array, loads: Array, solutions: Array) -> Array:
        """Bounds on how far each column of `solutions` is from the real stencil's."""
        rows, spectrum = self.frame.piece_rows, self.stencil.eigenvalue_range
        # The most that the resolvent makes of a unit defect, and of a unit residual.
        worst = np.clip(np.abs(shifts), *spectrum)
        per_defect = np.sqrt(worst) / np.abs(worst - shifts)
        per_residual = 1 / np.abs(np.clip(shifts.real, *spectrum) - shifts)
        if self.stencil.finite_elements:
            per_residual *= np.sqrt(3)

        from_slopes = np.abs(self.of_slopes @ solutions[rows]).sum(axis=1) * per_defect
        sums = self.of_sums @ (loads[rows[:, -2:]] + shifts * solutions[rows[:, -2:]])
        gains = np.minimum(
            self.resistance[:, None] * per_defect, self.steepness[:, None] * per_residual
        )
        from_sums = np.linalg.norm(sums, axis=1) * gains
        # Pieces add up in squares, but the two kinds of gain do not.
        return np.linalg.norm(from_slopes, axis=0) + np.sqrt(2) * np.linalg.norm(from_sums, axis=0)
