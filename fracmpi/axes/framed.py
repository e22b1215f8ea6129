"""A stencil projected on a frame. Its solves cost in proportion to the frame's size, not to n."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.condensation import Condensation, FreeModes
from fracmpi.axes.defects import Defects
from fracmpi.axes.differences import Differences
from fracmpi.axes.frame import Frame
from fracmpi.axes.stencil import Stencil


@dataclass(frozen=True, eq=False)
class FramedStencil:
    """In the frame, `K = fluxes' fluxes`, and with finite elements `M = I - slopes' slopes/6`."""

    stencil: Stencil
    frame: Frame

    @classmethod
    def on_grid(cls, stencil: Stencil) -> "FramedStencil":
        return cls(stencil, Frame.of_points(stencil.axis.n))

    @cached_property
    def fluxes(self) -> Differences:
        if self.frame.is_grid:
            return self.stencil.fluxes
        return Differences.of(self.frame, self.stencil.conductance, self.stencil.periodic)

    @cached_property
    def slopes(self) -> Differences:
        return Differences.of(self.frame, self.stencil.carries_flux, self.stencil.periodic)

    @cached_property
    def defects(self) -> Defects:
        return Defects.of(self.stencil, self.frame)

    def mass(self, coordinates: Array) -> Array:
        if self.frame.is_grid or not self.stencil.finite_elements:
            return self.stencil.mass(coordinates)
        return coordinates - self.slopes.transposed_times(self.slopes.times(coordinates)) / 6

    def solve(self, shifts: Array, loads: Array) -> Array:
        """Row j is `(K - shifts[j] M)^-1 loads[j]`, for shifts off the real line."""
        if self.frame.is_grid:
            return self.stencil.shifted(shifts).solve(loads)
        z = shifts[:, None]
        return Condensation.of(self._modes, z, self.stencil.links(z, self.frame.edges)).solve(loads)

    @cached_property
    def _modes(self) -> FreeModes:
        lengths, basis = self.frame.piece_lengths, np.eye(self.frame.order)
        if self.stencil.finite_elements:
            mass = basis - self.slopes.slopes.swapaxes(1, 2) @ self.slopes.slopes / 6
            basis = np.linalg.inv(np.linalg.cholesky(mass)).swapaxes(1, 2)
        return FreeModes.of(self.fluxes, lengths, basis * np.ones((len(lengths), 1, 1)))
