"""A field in space and time, as a sum of slices of the reduced space that is never formed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.solvers.evolution.table import Table
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.slab import Slab
from fracmpi.tensors.tucker import Tucker

_SLAB_ENTRIES = 2**19


class Load(NamedTuple):
    """A datum with factors only for space: the last mode of its core runs over its courses.

    If it is the load of a face, A's inverse turns it into the `lift`.
    """

    tensor: Tucker
    lift: bool


@dataclass(frozen=True, eq=False)
class Response:
    """`Terms`: at each eigenvalue rho, the loads' fibres times the table at `rate(rho)`.

    The last mode holds coordinates in the table's span.
    """

    table: Table
    rate: Function
    spectra: Sequence[Array]
    loads: Sequence[Load]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.spectra), self.table.span.shape[1])

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def chunk(self) -> int:
        return max(1, _SLAB_ENTRIES // math.prod(self.shape[1:]))

    def block(self, terms: range) -> Slab:
        rows, fibres = slice(terms.start, terms.stop), []
        rho = reduce(np.add.outer, self.spectra[1:], self.spectra[0][rows]).ravel()
        for tensor, lift in self.loads:
            first, *others = tensor.factors
            courses = np.eye(tensor.ranks[-1])
            own = multiply_modes(tensor.core, [first[rows], *others, courses]).reshape(len(rho), -1)
            fibres.append(own / rho[:, None] if lift else own)
        values = self.table.applied(self.rate(rho), np.hstack(fibres))
        return Slab(values.reshape(len(terms), *self.shape[1:]), terms)
