"""Solves with an operator on piecewise polynomials, by static condensation.

Seen from outside, a piece is two linked points. That leaves a tridiagonal matrix for
`CyclicReduction`. The constant's response grows like 1/z, so it is kept apart from the other modes'
throughout, and no digits are lost to a small shift or to a tiny piece.
"""

from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.cyclic_reduction import CyclicReduction
from fracmpi.axes.differences import Differences, PanelLayout


@dataclass(frozen=True, eq=False)
class FreeModes:
    """The eigenpairs of each piece of a `layout` with free ends. The pieces have these `lengths`.

    The first of the `vectors` is the constant, which has neither `eigenvalues` nor `traces`.
    """

    layout: PanelLayout
    periodic: bool
    lengths: Array
    eigenvalues: Array
    vectors: Array
    traces: Array

    @classmethod
    def of(cls, fluxes: Differences, lengths: Array, basis: Array) -> "FreeModes":
        """Each piece's `basis` is orthonormal in the mass matrix, and starts with the constant."""
        _, roots, rotation = np.linalg.svd(fluxes.slopes @ basis[..., 1:])
        others = basis[..., 1:] @ rotation.swapaxes(1, 2)
        traces = np.einsum("epj,pjm->epm", fluxes.traces, others)
        vectors = np.dstack([basis[..., :1], others])
        return cls(fluxes.layout, fluxes.periodic, lengths, roots**2, vectors, traces)

    @property
    def nodes(self) -> Array:
        """In the tridiagonal matrix, each panel's first row, and then the number of rows."""
        panels = np.arange(len(self.layout.offsets))
        return panels + np.searchsorted(self.layout.pieces, panels)

    @property
    def ends(self) -> Array:
        """The two rows `(2, pieces)` that each piece has there."""
        return self.nodes[self.layout.pieces] + np.array([[0], [1]])


@dataclass(frozen=True, eq=False)
class Condensation:
    """The factors of `K - z M`, for one shift z or for a stack. They serve as `CyclicReduction`'s.

    Each piece is a `link` between its ends. Those get these `shares` of the load on the piece, and
    their `row_sums` are the same shares of its mass times -z.
    """

    modes: FreeModes
    inverses: Array
    link: Array
    shares: Array
    row_sums: Array
    outer: CyclicReduction

    @classmethod
    def of(cls, modes: FreeModes, z: Array, links: Array) -> "Condensation":
        """Factorise for a column of shifts z. `links` are minus the entries across the edges."""
        inverses, (first, last) = 1 / (modes.eigenvalues - z[..., None]), modes.traces
        # A unit flux into one end moves the two ends by [[a, b], [b, d]] + 1/mass.
        a, b, d = np.einsum("...pm,epm->e...p", inverses, [first**2, first * last, last**2])
        mass, nodes, ends = -z * modes.lengths, modes.nodes, modes.ends
        determinant = mass * (a * d - b * b) + (a + d - 2 * b)
        link = (mass * b + 1) / determinant
        shares = np.stack([d - b, a - b], axis=-2) / determinant[..., None, :]
        row_sums = shares * mass[..., None, :]
        every_link = np.empty((*z.shape[:-1], nodes[-1] + 1), link.dtype)
        every_link[..., nodes], every_link[..., ends[1]] = links, link
        every_sum = np.repeat(-z, nodes[-1], axis=-1)
        every_sum[..., ends] = row_sums
        outer = CyclicReduction.of(every_link, every_sum, modes.periodic)
        return cls(modes, inverses, link, shares, row_sums, outer)

    def __getitem__(self, some: slice) -> "Condensation":
        """The factors of some matrices of the stack."""
        return replace(self, **{n: own[some] for n, own in vars(self).items() if n != "modes"})

    def solve(self, load: Array) -> Array:
        """The inverse times `load`, whose coordinates run along its last axis."""
        modes, layout, roots = self.modes, self.modes.layout, np.sqrt(self.modes.lengths)
        nodes, ends, firsts = modes.nodes[:-1], modes.ends, layout.offsets[:-1]
        amplitudes = _piecewise(load[..., layout.piece_rows], modes.vectors)
        free = self.inverses * amplitudes[..., 1:]
        at_ends = self._inflow(_piecewise(free, modes.traces.transpose(1, 2, 0)).swapaxes(-1, -2))
        at_ends += self.shares * (roots * amplitudes[..., 0])[..., None, :]
        at_nodes = np.empty((*free.shape[:-2], modes.nodes[-1]), free.dtype)
        at_nodes[..., nodes], at_nodes[..., ends] = load[..., firsts], at_ends
        values = self.outer.solve(at_nodes)
        inflow = self._inflow(values[..., ends]) - at_ends
        free += self.inverses * _piecewise(inflow.swapaxes(-1, -2), modes.traces.swapaxes(0, 1))
        mean = values[..., ends].mean(-2) - np.einsum("...pm,pm->...p", free, modes.traces.mean(0))
        amplitudes = np.concatenate([(roots * mean)[..., None], free], axis=-1)
        solution = np.empty((*free.shape[:-2], layout.size), free.dtype)
        solution[..., firsts] = values[..., nodes]
        solution[..., layout.piece_rows] = _piecewise(amplitudes, modes.vectors.swapaxes(1, 2))
        return solution

    def _inflow(self, ends: Array) -> Array:
        """The fluxes `(..., 2, pieces)` into unloaded pieces whose ends have these values."""
        return self.row_sums * ends + self.link[..., None, :] * (ends - ends[..., ::-1, :])


def _piecewise(rows: Array, matrices: Array) -> Array:
    """Rows `(..., pieces, a)`, each times its piece's entry of `matrices` `(pieces, a, b)`."""
    products = rows.reshape(-1, *rows.shape[-2:]).swapaxes(0, 1) @ matrices
    return products.swapaxes(0, 1).reshape(*rows.shape[:-1], matrices.shape[-1])
