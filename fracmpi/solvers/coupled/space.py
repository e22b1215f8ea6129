"""From the data to a problem on the grid's own points, for an operator that couples the axes.

No axis can be reduced beforehand, since the response along one depends on all the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from fracmpi.arrays import Array
from fracmpi.kronecker.medium import Medium
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.lifting import inverse_of
from fracmpi.operators.space import GridSpace
from fracmpi.operators.sums import Image
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Face
from fracmpi.solvers.data import Compressed
from fracmpi.solvers.posed import Posed
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.products import SeparableProduct
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum, truncate
from fracmpi.tensors.tucker import Tucker

_EXACTLY = Accuracy(1e-14)


@dataclass(frozen=True, eq=False)
class PointSpace(GridSpace):
    """The operator's terms may have the relative `error`."""

    operator: KroneckerOperator


@dataclass(frozen=True, eq=False)
class OnPoints:
    """A `Posing`. `response` is `A^-alpha`, or None for an equation."""

    operator: KroneckerOperator
    response: SpectralFunction | None
    lift_reach: float

    @property
    def reaches(self) -> dict[str, float]:
        return {"source": self.response.gain if self.response else 1.0}

    def carriers(self, faces: Sequence[Face], comm: Communicator) -> list[tuple[Array, float]]:
        """A carrier is the face's load, were the conductivity the same everywhere."""
        stencils = self.operator.likeness.stencils
        return [
            (
                stencils[face.axis].face_load(face.end),
                self.lift_reach
                * self._medium.links.most
                * self._medium.face_gain(face.axis, face.end),
            )
            for face in faces
        ]

    def posed(
        self, data: Compressed, axes: float, accuracy: Accuracy, job: Job
    ) -> Posed[PointSpace]:
        direct, source, lifts = [], None, []
        for given, datum in zip(data.given, data.tensors, strict=True):
            if given.face:
                lifts.append(self._lift(datum.tensor, given.face, job))
            elif given.name == "source" and self.response:
                source = Image(self.response, datum.tensor, self.response.gain * datum.norm)
            else:
                direct.append(datum.tensor)
        target, tracked = Truncated(exact_sum(direct, job)), self.response is not None
        space, reach = PointSpace(self.operator, axes), self.lift_reach if lifts else 1.0
        return Posed(space, target, source, lifts, tracked, reach, accuracy)

    def _lift(self, carrier: Tucker, face: Face, job: Job) -> Image:
        factor, error = self._medium.on_face(face.axis, face.end)
        load = truncate([SeparableProduct(factor, carrier)], _EXACTLY, job)
        gain, size = self._medium.face_gain(face.axis, face.end), norm(load.tensor.core)
        error = gain * (load.error + error * size)
        return Image(inverse_of(self.operator), load.tensor, gain * size, error)

    @property
    def _medium(self) -> Medium:
        assert isinstance(self.operator, Medium), "no other operator takes faces"
        return self.operator
