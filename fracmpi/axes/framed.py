"""A stencil projected on a frame. Its solves cost in proportion to the frame's size, not to n."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.cyclic_reduction import CyclicReduction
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
        # Seen from outside, a piece is two linked points. That leaves a tridiagonal matrix.
        frame, z = self.frame, shifts[:, None]
        panels = np.arange(len(frame.edges))
        nodes = panels + np.searchsorted(frame.pieces, panels)
        ends = nodes[frame.pieces] + np.array([[0], [1]])
        pieces = _Condensed.of(self._modes, z, loads[:, frame.piece_rows])

        links = np.empty((len(z), nodes[-1] + 1), complex)
        links[:, nodes], links[:, ends[1]] = self.stencil.links(z, frame.edges), pieces.link
        row_sums, at_nodes = np.repeat(-z, nodes[-1], axis=1), np.empty_like(links[:, 1:])
        at_nodes[:, nodes[:-1]] = loads[:, frame.offsets[:-1]]
        row_sums[:, ends], at_nodes[:, ends] = pieces.row_sums, pieces.loads
        values = CyclicReduction.of(links, row_sums, self.stencil.periodic).solve(at_nodes)

        solution = np.empty(loads.shape, complex)
        solution[:, frame.offsets[:-1]] = values[:, nodes[:-1]]
        solution[:, frame.piece_rows] = pieces.inside(values[:, ends])
        return solution

    @cached_property
    def _modes(self) -> "_Modes":
        unit = np.eye(self.frame.order - 1)
        if self.stencil.finite_elements:
            slopes = self.slopes.triangles
            mass = unit - slopes.swapaxes(1, 2) @ slopes / 6
            unit = np.linalg.inv(np.linalg.cholesky(mass)).swapaxes(1, 2)
        _, roots, rotation = np.linalg.svd(self.fluxes.triangles @ unit)
        vectors = unit @ rotation.swapaxes(1, 2)
        traces = np.einsum("epj,pjm->epm", self.fluxes.traces[..., 1:], vectors)
        return _Modes(self.frame.piece_lengths, roots**2, vectors, traces)


@dataclass(frozen=True, eq=False)
class _Modes:
    """The eigenpairs of each piece with free ends, bar the constant, and their values there."""

    lengths: Array
    eigenvalues: Array
    vectors: Array
    traces: Array


@dataclass(frozen=True, eq=False)
class _Condensed:
    """Each piece as a `link` between its ends, with `row_sums` and `loads` `(shifts, 2, pieces)`.

    The constant's response grows like 1/z, so it is kept apart from the other modes' throughout.
    """

    modes: _Modes
    inverses: Array
    free_response: Array
    link: Array
    row_sums: Array
    loads: Array

    @classmethod
    def of(cls, modes: _Modes, z: Array, loads: Array) -> "_Condensed":
        inverses = 1 / (modes.eigenvalues - z[..., None])
        free = inverses * (loads[..., 1:].swapaxes(0, 1) @ modes.vectors).swapaxes(0, 1)
        # A unit flux into one end moves the two ends by [[a, b], [b, d]] + level.
        first, last = modes.traces
        a, b, d = np.einsum("spm,epm->esp", inverses, [first**2, first * last, last**2])
        level = -1 / (z * modes.lengths)
        determinant = a * d - b * b + level * (a + d - 2 * b)
        link = (b + level) / determinant
        row_sums = np.stack([d - b, a - b], axis=1) / determinant[:, None]
        free_ends = np.einsum("spm,epm->sep", free, modes.traces)
        mean = level * np.sqrt(modes.lengths) * loads[..., 0]
        at_ends = _inflow(link, row_sums, free_ends) + row_sums * mean[:, None]
        return cls(modes, inverses, free, link, row_sums, at_ends)

    def inside(self, ends: Array) -> Array:
        """The coordinates `(shifts, pieces, order)` of the solution that has these end values."""
        modes, inflow = self.modes, _inflow(self.link, self.row_sums, ends) - self.loads
        driven = self.inverses * np.einsum("sep,epm->spm", inflow, modes.traces)
        amplitudes = self.free_response + driven
        mean = ends.mean(axis=1) - np.einsum("spm,pm->sp", amplitudes, modes.traces.mean(axis=0))
        others = (modes.vectors @ amplitudes.transpose(1, 2, 0)).transpose(2, 0, 1)
        return np.dstack([mean * np.sqrt(modes.lengths), others])


def _inflow(link: Array, row_sums: Array, ends: Array) -> Array:
    return row_sums * ends + link[:, None] * (ends - ends[:, ::-1])
