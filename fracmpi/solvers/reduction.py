"""From the data on the grid to a problem that is posed in a reduced space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from fracmpi.arrays import Array
from fracmpi.operators.functions import ONE, SpectralFunction
from fracmpi.operators.lifting import carrier_profiles, inverse_of, load_of
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.operators.sums import Image
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Face
from fracmpi.solvers.data import Compressed, Given
from fracmpi.solvers.posed import Posed
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_CARRIER_WEIGHT = 2.0  # a lift errs by at most twice what `Demands` allows its carrier


class Posing(Protocol):
    """How a kind of operator takes its data. Both methods are collective."""

    @property
    def reaches(self) -> dict[str, float]:
        """That of a "source", and of any "initial" value."""

    def carriers(self, faces: Sequence[Face], comm: Communicator) -> list[tuple[Array, float]]:
        """For each face, the profile that carries its value into the box, and its reach."""

    def posed(self, data: Compressed, axes: float, accuracy: Accuracy, job: Job) -> Posed[Any]:
        """In a space that serves all the data to the accuracy `axes`."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """A `Posing` for a problem that applies `functions` of a separable operator to its target.

    `response` is `A^-alpha`, or None for an equation.
    An error in the lift acts like one `lift_reach` times as large in the target.
    """

    operator: Operator
    functions: Sequence[SpectralFunction]
    response: SpectralFunction | None
    lift_reach: float

    @property
    def reaches(self) -> dict[str, float]:
        return {"source": self.response.gain if self.response else 1.0}

    def carriers(self, faces: Sequence[Face], comm: Communicator) -> list[tuple[Array, float]]:
        return [(each, self.lift_reach) for each in carrier_profiles(self.operator, faces, comm)]

    def posed(
        self, data: Compressed, axes: float, accuracy: Accuracy, job: Job
    ) -> Posed[ReducedSpace]:
        space, tensors = self._space_for(data, axes, job)
        direct, source, lifts, reach = [], None, [], 1.0
        for given, tensor in zip(data.given, tensors, strict=True):
            size = norm(tensor.core)
            if given.face:
                load = load_of(tensor, given.face.axis, space)
                lifts.append(Image(inverse_of(self.operator), load, size))
                reach = given.reach
            elif given.name == "source" and self.response:
                source = Image(self.response, tensor, self.response.gain * size)
            else:
                direct.append(tensor)
        target = Truncated(exact_sum(direct, job))
        return Posed(space, target, source, lifts, self.response is not None, reach, accuracy)

    def _space_for(
        self, data: Compressed, accuracy: float, job: Job
    ) -> tuple[ReducedSpace, list[Tucker]]:
        lifts = any(given.face for given in data.given)
        functions = [*self.functions, *[ONE] * lifts]
        if self.response and "source" in data.by_name:
            functions += [self.response, *(f.times(self.response) for f in self.functions)]
        tensors, weights = [each.tensor for each in data.tensors], weights_of(data.given)
        return ReducedSpace.of(self.operator, tensors, weights, functions, lifts, accuracy, job)


def weights_of(given: Sequence[Given]) -> list[float]:
    """The axes' errors are known as a root sum of squares over the data, but they add up."""
    return [math.sqrt(len(given)) * g.reach * (_CARRIER_WEIGHT if g.face else 1) for g in given]
