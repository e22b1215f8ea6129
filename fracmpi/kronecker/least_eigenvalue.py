"""A lower bound on a medium's least eigenvalue, from the means of a field over the cells.

The energy bounds how far a field is from its mean within each cell (Poincare's inequality), and
also how far the means of neighbouring cells are apart. The second is a small network of resistors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.local import cuts_of
from fracmpi.kronecker.operator import Likeness
from fracmpi.tensors.pcg import Role, pcg_steps

_MOST_STEPS = 5000


def bound_from_cells(likeness: Likeness, across: Sequence[Array], volumes: Array) -> float:
    """Or 0 if nothing holds the field. `across` bounds from below the factors at the cuts."""
    free = likeness.stiffness > 0
    conductances = [_conductances(likeness, across[m], volumes, m) for m in range(free.ndim)]
    rings = [stencil.periodic for stencil in likeness.stencils]
    if free.all() and all(stencil.singular for stencil in likeness.stencils):
        return 0.0
    network, load = _Network(conductances, rings, free), free * volumes
    # Any positive w bounds the network's eigenvalues by the least of `N w/(load w)` (Collatz).
    response = np.zeros(free.shape)
    for step in islice(pcg_steps(network, response, load), _MOST_STEPS):
        response, left = step
        if np.all(left <= 0.02 * load):
            break
    between = (network.apply(response)[free] / (load * response)[free]).min()
    if not (between > 0 and response[free].min() > 0):
        return 0.0
    return float(1 / (1 / between + _within_cells(likeness)))


def _within_cells(likeness: Likeness) -> float:
    """The largest ratio of a field's squared distance from its mean in a cell to its energy."""
    worst = np.zeros(likeness.stiffness.shape)
    for mode, (stencil, intervals) in enumerate(
        zip(likeness.stencils, likeness.intervals, strict=True)
    ):
        slowest = [
            4
            * np.sin(np.pi / 2 / len(own)) ** 2
            * stencil.conductance[own.start + 1 : own.stop].min(initial=np.inf)
            for own in intervals
        ]
        worst = np.maximum(worst, _along(1 / np.array(slowest), mode, worst.ndim))
    free = likeness.stiffness > 0
    return float((worst[free] / likeness.stiffness[free]).max())


def _conductances(likeness: Likeness, across: Array, volumes: Array, mode: int) -> Array:
    """Between the means of neighbouring cells. Each cell gives half its energy to either side."""
    stencil, intervals = likeness.stencils[mode], likeness.intervals[mode]
    to_ends = np.empty((2, len(intervals)))
    for number, own in enumerate(intervals):
        share = np.arange(1, len(own)) / len(own)
        to_ends[:, number] = np.array([1 - share, share]) ** 2 @ (
            2 / stencil.conductance[own.start + 1 : own.stop]
        )
    stiffness = np.where(likeness.stiffness > 0, likeness.stiffness, np.inf)
    to_first, to_last = (_along(own, mode, volumes.ndim) / stiffness for own in to_ends)
    before, after = (_padded(own, mode, stencil.periodic) for own in (to_last, to_first))
    resistance = np.delete(before, -1, mode) + np.delete(after, 0, mode)
    link = across * _along(stencil.conductance[cuts_of(intervals)], mode, volumes.ndim)
    areas = volumes.take([0], axis=mode) / len(intervals[0])
    return areas * link / (1 + link * resistance)


@dataclass(frozen=True, eq=False)
class _Network:
    """An `Arithmetic` for the cells that are `free`. All others, and the outside, are at zero."""

    conductances: Sequence[Array]
    rings: Sequence[bool]
    free: Array

    def apply(self, direction: Array, length: float = 1.0) -> Array:
        total = np.zeros(direction.shape)
        for mode, (links, ring) in enumerate(zip(self.conductances, self.rings, strict=True)):
            total -= np.diff(links * np.diff(_padded(direction, mode, ring), axis=mode), axis=mode)
        return self.free * total

    def precondition(self, residual: Array) -> Array:
        pairs = enumerate(self.conductances)
        diagonal = sum(np.delete(links, 0, m) + np.delete(links, -1, m) for m, links in pairs)
        return residual / np.where(self.free, diagonal, 1)

    def plus(self, a: Array, weight: float, b: Array, role: Role) -> Array:
        return a + weight * b

    def dot(self, a: Array, b: Array) -> float:
        return float(np.vdot(a, b))


def _padded(values: Array, mode: int, ring: bool) -> Array:
    widths = [(int(m == mode),) * 2 for m in range(values.ndim)]
    return np.pad(values, widths, "wrap") if ring else np.pad(values, widths)


def _along(vector: Array, mode: int, dimension: int) -> Array:
    return vector.reshape([-1 if m == mode else 1 for m in range(dimension)])
