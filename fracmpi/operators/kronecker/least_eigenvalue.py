"""A lower bound on a medium's least eigenvalue, from the means of a field over the cells.

The energy bounds how far a field is from its mean within each cell (Poincare's inequality), and
also how far the means of neighbouring cells are apart. The second is a small network of resistors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import cuts_of, lengths_of, volumes_of
from fracmpi.operators.kronecker.interface import Equivalent
from fracmpi.tensors.pcg import Untruncated, pcg_steps

_MOST_STEPS = 5000


def bound_from_cells(equivalent: Equivalent, across: Sequence[Array]) -> float:
    """The bound, or 0 if nothing holds the field. `across` is at most the factors at the cuts."""
    free, volumes = equivalent.stiffness > 0, volumes_of(equivalent.intervals, equivalent.grid)
    conductances = [_conductances(equivalent, across[m], volumes, m) for m in range(free.ndim)]
    rings = [stencil.periodic for stencil in equivalent.stencils]
    if free.all() and all(stencil.singular for stencil in equivalent.stencils):
        return 0.0
    network, load = _Network(conductances, rings, free), free * volumes
    # Any positive w bounds the network's eigenvalues by the least of `N w/(load w)` (Collatz).
    response: Array = np.zeros(free.shape)
    arithmetic = Untruncated(
        network.apply, network.precondition, lambda a, w, b: a + w * b, np.vdot
    )
    for step in islice(pcg_steps(arithmetic, response, load), _MOST_STEPS):
        response, left = step
        if np.all(left <= 0.02 * load):
            break
    between = (network.apply(response)[free] / (load * response)[free]).min()
    if not (between > 0 and response[free].min() > 0):
        return 0.0
    return float(1 / (1 / between + _within_cells(equivalent)))


def _within_cells(equivalent: Equivalent) -> float:
    """The largest ratio of a field's squared distance from its mean in a cell to its energy."""
    worst = np.zeros(equivalent.stiffness.shape)
    for mode, (stencil, intervals) in enumerate(
        zip(equivalent.stencils, equivalent.intervals, strict=True)
    ):
        coefficient, counts = (
            stencil.conductance * stencil.axis.link_lengths,
            [*map(len, intervals)],
        )
        poorest = [coefficient[own.start + 1 : own.stop].min(initial=np.inf) for own in intervals]
        angles = 2 * np.sin(np.pi / 2 / np.array(counts)) * counts
        slowest = poorest * (angles / lengths_of(intervals, stencil.axis)) ** 2
        worst = np.maximum(worst, _along(1 / slowest, mode, worst.ndim))
    free = equivalent.stiffness > 0
    return float((worst[free] / equivalent.stiffness[free]).max())


def _conductances(equivalent: Equivalent, across: Array, volumes: Array, mode: int) -> Array:
    """Between the means of neighbouring cells. Each cell gives half its energy to either side."""
    stencil, intervals = equivalent.stencils[mode], equivalent.intervals[mode]
    to_ends, before = np.empty((2, len(intervals))), stencil.axis.lengths_before
    lengths = lengths_of(intervals, stencil.axis)
    for number, own in enumerate(intervals):
        share = (before[own.start + 1 : own.stop] - before[own.start]) / lengths[number]
        to_ends[:, number] = np.array([1 - share, share]) ** 2 @ (
            2 / stencil.conductance[own.start + 1 : own.stop]
        )
    stiffness = np.where(equivalent.stiffness > 0, equivalent.stiffness, np.inf)
    to_first, to_last = (_along(own, mode, volumes.ndim) / stiffness for own in to_ends)
    before, after = (_padded(own, mode, stencil.periodic) for own in (to_last, to_first))
    resistance = np.delete(before, -1, mode) + np.delete(after, 0, mode)
    link = across * _along(stencil.conductance[cuts_of(intervals)], mode, volumes.ndim)
    areas = volumes.take([0], axis=mode) / lengths[0]
    return areas * link / (1 + link * resistance)


@dataclass(frozen=True, eq=False)
class _Network:
    """Resistors between the cells that are `free`. All others, and the outside, are at zero."""

    conductances: Sequence[Array]
    rings: Sequence[bool]
    free: Array

    def apply(self, direction: Array) -> Array:
        total = np.zeros(direction.shape)
        for mode, (links, ring) in enumerate(zip(self.conductances, self.rings, strict=True)):
            total -= np.diff(links * np.diff(_padded(direction, mode, ring), axis=mode), axis=mode)
        return self.free * total

    def precondition(self, residual: Array) -> Array:
        pairs = enumerate(self.conductances)
        diagonal = sum(np.delete(links, 0, m) + np.delete(links, -1, m) for m, links in pairs)
        return residual / np.where(self.free, diagonal, 1)


def _padded(values: Array, mode: int, ring: bool) -> Array:
    widths = [(int(m == mode),) * 2 for m in range(values.ndim)]
    return np.pad(values, widths, "wrap") if ring else np.pad(values, widths)


def _along(vector: Array, mode: int, dimension: int) -> Array:
    return vector.reshape([-1 if m == mode else 1 for m in range(dimension)])
