"""From the data on the grid to a problem that is posed in a reduced space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fracmpi.operators.functions import ONE, SpectralFunction
from fracmpi.operators.lifting import inverse_of, load_of
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.operators.sums import Image
from fracmpi.parallel.job import Job
from fracmpi.solvers.data import Compressed
from fracmpi.solvers.posed import Posed
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_CARRIER_WEIGHT = 2.0  # a lift errs by at most twice what `Demands` allows its carrier


@dataclass(frozen=True, eq=False)
class Reduction:
    """For a problem that applies `functions` of the operator to its target.

    `response` is `A^-alpha`, or None for an equation.
    """

    operator: Operator
    functions: Sequence[SpectralFunction]
    response: SpectralFunction | None

    def posed(self, data: Compressed, axes: float, accuracy: Accuracy, job: Job) -> Posed:
        """On axes that serve all the data to the accuracy `axes`. Collective."""
        space, tensors = self._space_for(data, axes, job)
        direct, source, lifts, reach = [], None, [], 1.0
        for given, tensor in zip(data.given, tensors, strict=True):
            size = norm(tensor.core)
            if given.face_axis is not None:
                load = load_of(tensor, given.face_axis, space)
                lifts.append(Image(inverse_of(self.operator), load, size))
                reach = given.reach
            elif given.datum.name == "source" and self.response:
                source = Image(self.response, tensor, self.response.gain * size)
            else:
                direct.append(tensor)
        target = Truncated(exact_sum(direct, job))
        return Posed(space, target, source, lifts, self.response is not None, reach, accuracy)

    def _space_for(
        self, data: Compressed, accuracy: float, job: Job
    ) -> tuple[ReducedSpace, list[Tucker]]:
        lifts = any(given.face_axis is not None for given in data.given)
        functions = [*self.functions, *[ONE] * lifts]
        if self.response and "source" in data.by_name:
            functions += [self.response, *(f.times(self.response) for f in self.functions)]
        # The axes' errors are known as a root sum of squares over the data, but they add up.
        weights = [
            math.sqrt(len(data.given)) * g.reach * (1 if g.face_axis is None else _CARRIER_WEIGHT)
            for g in data.given
        ]
        tensors = [each.tensor for each in data.tensors]
        return ReducedSpace.of(self.operator, tensors, weights, functions, lifts, accuracy, job)
