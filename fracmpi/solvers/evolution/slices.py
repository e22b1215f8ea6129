"""A field in space and time, as a sum of slices of the reduced space that is never formed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import ROUNDING, Array, Function
from fracmpi.parallel.job import Job
from fracmpi.solvers.evolution.table import Table
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.slab import Slab
from fracmpi.tensors.terms import accumulate
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd, truncate
from fracmpi.tensors.tucker import Tucker

_SLAB_ENTRIES = 2**19
_SMALL_SPACE = 2**20  # entries, which cost less to hold than to sketch


class Load(NamedTuple):
    """A datum. The last mode of its core runs over its courses, which the tables know already.

    If it is the load of a face, A's inverse turns it into the `lift`.
    """

    tensor: Tucker
    lift: bool


@dataclass(frozen=True, eq=False)
class Response:
    """`Terms`: at each eigenvalue rho, the loads' fibres times the table at `rate(rho)`.

    The last mode holds coordinates in the table's span. The field is `gain` times that.
    """

    gain: float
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

    def truncated(self, accuracy: Accuracy, job: Job) -> Truncated:
        """The field, on the basis for time. Collective."""
        own = Accuracy(accuracy.relative, accuracy.absolute / self.gain)
        if math.prod(self.shape) > _SMALL_SPACE:
            found = truncate([self], own, job, 2 * max(self.shape) // 3)
        else:
            mine = self.block(job.comm.slice_of(range(self.count)))
            core = job.comm.all_rows(mine.values, self.count)
            whole = Tucker(core, tuple(map(np.eye, self.shape)))
            found = hosvd(Truncated(whole, rounding=ROUNDING * norm(core)), own, job)
        *in_space, in_span = found.tensor.factors
        tensor = Tucker(found.tensor.core, (*in_space, self.table.span @ in_span))
        return replace(found, tensor=tensor).scaled(self.gain)

    def norm(self, job: Job) -> float:
        """That of the field, free of any truncation's error. Collective."""
        (squares,) = accumulate([self], lambda slab: [np.array(slab.magnitude() ** 2)], [(1,)], job)
        return self.gain * math.sqrt(squares[0])

    def block(self, terms: range) -> Slab:
        rows, fibres = slice(terms.start, terms.stop), []
        rho = reduce(np.add.outer, self.spectra[1:], self.spectra[0][rows]).ravel()
        for tensor, lift in self.loads:
            first, *others, _ = tensor.factors
            courses = np.eye(tensor.ranks[-1])
            own = multiply_modes(tensor.core, [first[rows], *others, courses]).reshape(
                -1, len(courses)
            )
            fibres.append(own.T / rho if lift else own.T)
        values = self.table.applied(self.rate(rho), np.vstack(fibres))
        return Slab(values.reshape(len(terms), *self.shape[1:]), terms)
