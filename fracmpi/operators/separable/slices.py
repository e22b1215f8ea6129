"""A field whose functions are matrices, as a sum of slices of the reduced space.

No short exponential sum fits such functions, so every entry of the space is visited. The sum is
never formed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.operators.functions import Responses
from fracmpi.operators.interface import Side
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import multiply_stack, norm
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.slab import Slices
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.stacks import own_share, stack_of
from fracmpi.tensors.terms import Block, accumulate
from fracmpi.tensors.truncation import Accuracy, Truncated, truncate_sliced
from fracmpi.tensors.tucker import Tucker, along_last

_SMALL_SPACE = 2**20  # entries, which cost less to hold than to sketch


class Reduced(NamedTuple):
    """A load of norm at most `size`. It is the `tensor`, or `A^-1` times that if it `is_face`."""

    tensor: Tucker
    size: float
    is_face: bool

    @classmethod
    def of(cls, tensor: Tucker, side: Side | None, space: ReducedSpace) -> "Reduced":
        """A face's carrier becomes its load here, where only entrywise products follow."""
        factors = list(tensor.factors)
        if side:
            shifted = space.spectra[side.axis] + space.operator.least_of_others
            factors[side.axis] = shifted[:, None] * factors[side.axis]
        return cls(Tucker(tensor.core, tuple(factors)), norm(tensor.core), side is not None)


@dataclass(frozen=True, eq=False)
class MatrixField:
    """At each eigenvalue, the loads' entries times the matrix of the response `name`."""

    responses: Responses
    name: str
    spectra: Sequence[Array]
    loads: Sequence[Sequence[Reduced]]

    @cached_property
    def span(self) -> Array:
        span = self.responses.span(self.name)
        assert span is not None
        return span

    @property
    def slices(self) -> Slices:
        """The field, with its last mode in the coordinates of `span`."""
        return Slices((*map(len, self.spectra), self.span.shape[1]), self._values)

    def truncated(self, accuracy: Accuracy, job: Job) -> Truncated:
        """The field. Collective."""
        shape, comm = self.slices.shape, job.comm
        if math.prod(shape) > _SMALL_SPACE:
            found = truncate([self.slices], accuracy, job, 2 * max(shape) // 3)
        else:
            core = Sliced.of_slab(self._values(own_share(shape[0], comm)), shape[0], comm)
            found = truncate_sliced(core, accuracy.allowed(size := core.norm()), job.max_rank)
            found = replace(found, rounding=found.rounding + ROUNDING * size)
        return replace(found, tensor=along_last(self.span, found.tensor))

    def norm(self, job: Job) -> float:
        """The field's norm, free of any truncation's error. Collective."""
        gain = self.responses.gains[self.name]

        def square(slab: Block) -> list[Array]:
            return [np.array((slab.magnitude() / gain) ** 2)]

        return gain * math.sqrt(accumulate([self.slices], square, [(1,)], job)[0][0])

    def _values(self, rows: slice) -> Array:
        d, sums = len(self.spectra), reduce(np.add.outer, self.spectra[1:], self.spectra[0][rows])
        rho = sums.ravel()

        def inputs(x: Reduced) -> Array:
            core, (first, *others) = x.tensor.core, x.tensor.factors[:d]
            stack = stack_of(core, d)
            values = multiply_stack(stack, [first[rows], *others]).reshape(len(stack), -1)
            return values / rho if x.is_face else values

        stacked = np.vstack([reduce(np.add, map(inputs, load)) for load in self.loads])
        values = self.responses.applied(self.name, rho, stacked)
        return values.reshape(*sums.shape, self.span.shape[1])
