"""From the data to a problem on the grid's own points, for a separable operator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.arrays import Array
from fracmpi.operators.functions import ONE, SpectralFunction
from fracmpi.operators.space import GridSpace
from fracmpi.operators.sums import Image, sum_of_images
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Face
from fracmpi.solvers.data import Compressed
from fracmpi.solvers.posed import Posed, S, Shifted
from fracmpi.solvers.problem import History
from fracmpi.solvers.reduction import Reduction
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Unreduced:
    """A `Posing` for a control problem. Only the lift is computed on the axes of `reduction`."""

    reduction: Reduction

    @property
    def response(self) -> SpectralFunction | None:
        return self.reduction.response

    @property
    def reaches(self) -> dict[str, float]:
        return self.reduction.reaches

    def carriers(self, faces: Sequence[Face], comm: Communicator) -> list[tuple[Array, float]]:
        return self.reduction.carriers(faces, comm)

    def posed(
        self, data: Compressed, axes: float, accuracy: Accuracy, job: Job
    ) -> Posed[GridSpace]:
        source, space, lifts = None, GridSpace(self.reduction.operator, 0.0), []
        if self.response and (given := data.by_name.get("source")):
            source = Image(self.response, given.tensor, self.response.gain * given.norm)
        if any(each.face for each in data.given):
            inner = self.reduction.posed(_faces_alone(data), axes, accuracy, job)
            lift = sum_of_images(inner.lifts, inner.space, accuracy, job)
            lifts = [Image(ONE, inner.space.lift(lift.tensor, job), lift.norm, lift.bound)]
            space = replace(space, error=inner.space.error)
        return Posed(space, Truncated(data.tensors[0].tensor), source, lifts, True, 1.0, accuracy)


def without_lift(posed: Posed[S], history: History, job: Job) -> Shifted:
    """`shifted_by`, for a problem whose only image is its offset, ready made. Collective."""
    return posed.shifted_by(lambda lifts, _: Truncated(lifts[0].tensor, lifts[0].error), job)


def _faces_alone(data: Compressed) -> Compressed:
    """With a target of zero, and no source."""
    faces = [pair for pair in zip(data.given, data.tensors, strict=True) if pair[0].face]
    nothing = data.given[0], Truncated(Tucker.zeros(data.tensors[0].tensor.shape))
    given, tensors = zip(nothing, *faces, strict=True)
    return Compressed(given, tensors)
