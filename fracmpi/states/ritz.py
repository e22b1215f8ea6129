"""A function of a sum of axis operators on bases, where Ritz vectors make it diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.sliced import Rows, Sliced

_CACHED_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class RitzSolve:
    """`pairs[l]` holds the Ritz vectors of axis l, in its basis, and their values."""

    function: Function
    pairs: Sequence[tuple[Array, Array]]
    comm: Communicator

    def __call__(self, load: Sliced, onto: Rows) -> Sliced:
        """The function times `load`, at the rows `onto`, in the load's precision. Collective."""
        diagonal = self._single_diagonal if load.slab.dtype == np.float32 else self.diagonal
        return load.filtered([vectors for vectors, _ in self.pairs], diagonal, onto)

    @cached_property
    def diagonal(self) -> Array:
        """This process's share of the function's values, as `Sliced.filtered` lays them out."""
        first, *others = (values for _, values in self.pairs)
        later = reduce(np.add.outer, others, np.zeros(())).ravel()
        mine = self.comm.slice_of(range(len(later)))
        diagonal = np.add.outer(first, later[mine.start : mine.stop])
        for rows in np.array_split(diagonal, diagonal.size // _CACHED_ENTRIES + 1):
            rows[:] = self.function(rows)
        return diagonal

    @cached_property
    def _single_diagonal(self) -> Array:
        return self.diagonal.astype(np.float32)
