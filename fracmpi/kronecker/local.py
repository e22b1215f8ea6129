"""A basis of one axis, turned so that the stencil is diagonal within each interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.framed import FramedStencil
from fracmpi.axes.interval_modes import IntervalModes
from fracmpi.axes.stencil import Stencil
from fracmpi.states.bases import SplitBasis
from fracmpi.tensors.linalg import block_diagonal


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """Its functions are those of a `SplitBasis` times `rotation`, sorted by their `owners`."""

    modes: IntervalModes
    rotation: Array
    owners: Array

    @classmethod
    def of(cls, basis: SplitBasis, stencil: Stencil, intervals: Sequence[range]) -> "LocalBasis":
        spans = [
            basis.columns[rows.start : rows.stop, basis.owners == number]
            for number, rows in enumerate(intervals)
        ]
        modes = IntervalModes.of(FramedStencil.on_grid(stencil).fluxes, intervals, spans)
        order = np.argsort(basis.owners, kind="stable")
        return cls(modes, block_diagonal(modes.rotations)[np.argsort(order)], basis.owners[order])

    @cached_property
    def vectors(self) -> Array:
        """The functions on the grid."""
        return block_diagonal(self.modes.spans)


def on_cores(cells: Array, owners: Sequence[Array]) -> Array:
    """A value for each cell, as one for each entry of a core."""
    for mode in reversed(range(len(owners))):  # the largest steps then copy whole rows
        cells = cells.take(owners[mode], axis=mode)
    return cells


def inner_conductance(stencil: Stencil, intervals: Sequence[range]) -> Array:
    """That of the n + 1 links, with zeros at both ends and between the intervals."""
    conductance = stencil.conductance.copy()
    conductance[cuts_of(intervals)] = 0
    return conductance


def cuts_of(intervals: Sequence[range]) -> Array:
    """The links that end an interval."""
    return np.array([0, *(interval.stop for interval in intervals)])
