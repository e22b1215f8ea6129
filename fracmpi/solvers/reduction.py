"""From data on the grid to a problem in the reduced space that has only a target.

The state is `S u + offset`, where `offset = A^-alpha source + lift` is the state without control.
So tracking `target` with it is tracking `target - offset` with `S u`, and no problem needs to
know of sources or faces. In an equation the source adds to the target, and the offset is the lift.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import ROUNDING
from fracmpi.operators.functions import SpectralFunction, charged_with_fit
from fracmpi.operators.lifting import inverse_of, load_of
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.solvers.data import Compressed, Given
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated, add, exact_sum, truncate
from fracmpi.tensors.tucker import Tucker

_ONE = SpectralFunction(np.ones_like, 1.0)
_FIT_SHARE = 0.1  # of the offset's allowed error
_CARRIER_WEIGHT = 2.0  # a lift errs by at most twice what `Demands` allows its carrier


@dataclass(frozen=True, eq=False)
class Reduced:
    """`target` is what the problem must track or solve for; `offset` adds to its answer.

    The errors of `target` are those of all the data, and of the offset.
    """

    space: ReducedSpace
    target: Truncated
    offset: Truncated | None


@dataclass(frozen=True, eq=False)
class Reduction:
    """For a problem that applies `functions` of the operator to its target.

    `response` is `A^-alpha`, or None for an equation.
    """

    operator: Operator
    functions: Sequence[SpectralFunction]
    response: SpectralFunction | None

    def space_for(
        self, data: Compressed, accuracy: float, job: Job
    ) -> tuple[ReducedSpace, list[Tucker]]:
        """Axes that serve all the data to `accuracy`, and the data in them. Collective."""
        lifts = any(given.face_axis is not None for given in data.given)
        functions = [*self.functions, *[_ONE] * lifts]
        if self.response and "source" in data.by_name:
            functions += [self.response, *(f.times(self.response) for f in self.functions)]
        # The axes' errors are known as a root sum of squares over the data, but they add up.
        weights = [
            math.sqrt(len(data.given)) * g.reach * (1 if g.face_axis is None else _CARRIER_WEIGHT)
            for g in data.given
        ]
        tensors = [each.tensor for each in data.tensors]
        return ReducedSpace.of(self.operator, tensors, weights, functions, lifts, accuracy, job)

    def posed(
        self,
        data: Compressed,
        space: ReducedSpace,
        tensors: Sequence[Tucker],
        accuracy: Accuracy,
        job: Job,
    ) -> Reduced:
        """The problem for `data`, which `tensors` stand for in `space`. Collective."""
        pairs = list(zip(data.given, tensors, strict=True))
        direct = [tensor for given, tensor in pairs if not self._is_in_offset(given)]
        indirect = [(given, tensor) for given, tensor in pairs if self._is_in_offset(given)]
        reach = 1.0 if self.response else data.given[-1].reach
        offset = self._offset(indirect, reach, space, accuracy, job) if indirect else None
        if offset and self.response:
            direct.append(offset.tensor.scaled(-1))
        if len(direct) == 1:
            target = Truncated(exact_sum(direct, job))
        else:
            target = add(direct, Accuracy(accuracy.relative / 2, accuracy.absolute / 2), job)
        if offset:
            target = target.inheriting(offset, reach)
        inherited = Truncated(target.tensor, data.error, data.rounding, bool(data.capped))
        return Reduced(space, target.inheriting(inherited), offset)

    def _is_in_offset(self, given: Given) -> bool:
        return given.face_axis is not None or (given.datum.name == "source" and bool(self.response))

    def _offset(
        self,
        parts: Sequence[tuple[Given, Tucker]],
        reach: float,
        space: ReducedSpace,
        accuracy: Accuracy,
        job: Job,
    ) -> Truncated:
        """One truncation of all the products, whose terms are shared among the processes.

        The offset acts like a target `reach` times its size.
        """
        response, inverse = (
            space.multiplier(function)
            for function in (self.response or _ONE, inverse_of(self.operator))
        )
        size = sum(given.reach * norm(tensor.core) for given, tensor in parts) / reach
        tolerance = max(accuracy.relative, accuracy.absolute / reach / (size or 1.0))
        products = [
            response.lazily(tensor, _FIT_SHARE * tolerance, job)
            if given.face_axis is None
            else inverse.lazily(
                load_of(tensor, given.face_axis, space), _FIT_SHARE * tolerance, job
            )
            for given, tensor in parts
        ]
        offset = truncate(
            [product.terms for product in products],
            Accuracy(accuracy.relative, accuracy.absolute / reach),
            job,
            max(product.rank for product in products) + 2 * len(products),
        )
        # The sketch cannot see how large the products were before they cancelled.
        offset = replace(offset, rounding=offset.rounding + ROUNDING * size)
        return charged_with_fit(
            offset, max(p.error for p in products), _FIT_SHARE * tolerance, size
        )
