"""A field whose functions are matrices, as a sum of slices of the reduced space.

No short exponential sum fits such functions, so every entry of the space is visited. The sum is
never formed.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.functions import Responses
from fracmpi.operators.interface import Side
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.tensors.linalg import multiply_stack, norm
from fracmpi.tensors.slab import Slices
from fracmpi.tensors.stacks import stack_of
from fracmpi.tensors.tucker import Tucker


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


def field_slices(
    responses: Responses, name: str, spectra: Sequence[Array], loads: Sequence[Sequence[Reduced]]
) -> tuple[Slices, Array]:
    """At each eigenvalue, the loads' entries times the matrix of the response `name`.

    Also gives the orthonormal factor that makes the field of them, along their last mode.
    """
    span, d = responses.span(name), len(spectra)
    assert span is not None

    def values(rows: slice) -> Array:
        rho = reduce(np.add.outer, spectra[1:], spectra[0][rows])

        def inputs(x: Reduced) -> Array:
            first, *others = x.tensor.factors[:d]
            stack = multiply_stack(stack_of(x.tensor.core, d), [first[rows], *others])
            return (stack / rho if x.is_face else stack).reshape(len(stack), -1)

        stacked = np.vstack([reduce(np.add, map(inputs, load)) for load in loads])
        return responses.applied(name, rho.ravel(), stacked).reshape(*rho.shape, -1)

    return Slices((*map(len, spectra), span.shape[1]), values), span
