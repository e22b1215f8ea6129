"""Posing a problem in time for an optimiser: the state without control is simulated first.

An initial value's load grows with the steps while its response does not, so it is never a source.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

from fracmpi.arrays import Array
from fracmpi.operators.functions import ONE
from fracmpi.operators.sums import Image
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Face
from fracmpi.solvers.data import Compressed
from fracmpi.solvers.evolution.posing import TimeReduction
from fracmpi.solvers.posed import Posed, S
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_ROUGHEST = 1e-3


@dataclass(frozen=True, eq=False)
class Offsetting(Generic[S]):
    """A `Posing` whose only image is the offset, which `simulation` computes.

    `space_for` is given tensors on the grid, their weights and an accuracy. It returns a space for
    them, and those tensors in it.
    """

    simulation: TimeReduction
    space_for: Callable[[list[Tucker], list[float], float, Job], tuple[S, list[Tucker]]]

    @property
    def reaches(self) -> dict[str, float]:
        return self.simulation.reaches

    def carriers(self, faces: Sequence[Face], comm: Communicator) -> list[tuple[Array, float]]:
        return self.simulation.carriers(faces, comm)

    def posed(self, data: Compressed, axes: float, accuracy: Accuracy, job: Job) -> Posed[S]:
        target, *loads = data.tensors
        offsets = [self._offset(data, accuracy.allowed(1.0), job)] if loads else []
        tensors = [each.tensor for each in (target, *offsets)]
        space, placed = self.space_for(tensors, [math.sqrt(len(tensors))] * len(tensors), axes, job)
        wanted, *others = (exact_sum([tensor], job) for tensor in placed)
        images = [
            Image(ONE, tensor, offset.norm, offset.bound)
            for tensor, offset in zip(others, offsets, strict=True)
        ]
        return Posed(space, Truncated(wanted), None, images, True, 1.0, accuracy)

    def _offset(self, data: Compressed, allowed: float, job: Job) -> Truncated:
        """On the grid. Collective."""
        nothing = Truncated(Tucker.zeros(data.tensors[0].tensor.shape))
        # A simulation tabulates its target as a source. With another reach, that table's noise
        # would grow with the unit of time.
        as_source = replace(data.given[0], reach=self.reaches["source"])
        loads = Compressed([as_source, *data.given[1:]], [nothing, *data.tensors[1:]])
        size = loads.size or 1.0
        share = min(allowed / size, _ROUGHEST)
        posed = self.simulation.posed(loads.scaled(1 / size), share / 4, Accuracy(), job)
        offset = posed.responses["solution"].truncated(Accuracy(absolute=share / 2), job)
        error = offset.error + posed.space.error * bool(loads.size)
        return replace(offset, tensor=posed.space.lift(offset.tensor, job), error=error).scaled(
            size
        )
