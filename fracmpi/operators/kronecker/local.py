"""A basis of one axis, turned so that the stencil is diagonal within each interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fracmpi.adaptive.bases import SplitBasis
from fracmpi.arrays import Array
from fracmpi.axes.interval_modes import IntervalModes
from fracmpi.axes.stencil import Stencil
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import block_diagonal
from fracmpi.tensors.stacks import own_share


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """The functions of a `SplitBasis` times `rotation`, sorted by their `owners`."""

    modes: IntervalModes
    rotation: Array
    owners: Array

    @classmethod
    def of(cls, basis: SplitBasis, stencil: Stencil, intervals: Sequence[range]) -> "LocalBasis":
        modes = IntervalModes.of(stencil.fluxes, intervals, basis.spans())
        order = np.argsort(basis.owners, kind="stable")
        return cls(modes, block_diagonal(modes.rotations)[np.argsort(order)], basis.owners[order])

    @cached_property
    def vectors(self) -> Array:
        """The functions on the grid."""
        return block_diagonal(self.modes.spans)


def own_owners(bases: Sequence[LocalBasis], comm: Communicator) -> list[Array]:
    """For each mode, the intervals of the rows of this process's slab of a core."""
    first, *others = (basis.owners for basis in bases)
    return [first[own_share(len(first), comm)], *others]


def own_energies(bases: Sequence[LocalBasis], comm: Communicator) -> Array:
    """This process's slab of the sum of the axes' stencils, with the links between cells cut."""
    first, *others = (basis.modes.energies for basis in bases)
    return reduce(np.add.outer, others, first[own_share(len(first), comm)])
