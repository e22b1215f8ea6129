"""All that the control methods know of the state equation, `L (y - lift) = beta u + source`.

L is a function of the operator, plus the derivative if there is time. The solution operator
`S = beta L^-1` takes a control to its part of the state. Every method that takes a `Job` or a
`Communicator` is collective.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

from fracmpi.adaptive.budget import Error
from fracmpi.arrays import Array, Function
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.interface import (
    Accuracies,
    Faces,
    Images,
    Needs,
    Operator,
    Outcome,
    Projection,
    Side,
)
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker

_ROUGHEST = 1e-3  # accuracy of an offset. A rougher one would save nothing


@dataclass(frozen=True, eq=False)
class Data:
    """A problem's data, on the grid and with orthonormal factors, all divided by `unit`.

    The state without control is the sum of the responses to the `sources`, to the `initial` value
    and to the `faces`. The last has a norm of at most `face_size`. With time, only the target and
    the sources have a mode for it.
    """

    target: Tucker | None = None
    sources: Sequence[Tucker] = ()
    initial: Tucker | None = None
    faces: Faces = field(default_factory=dict)
    face_size: float = 0.0
    unit: float = 1.0

    @property
    def has_loads(self) -> bool:
        return bool(self.sources or self.initial or self.faces)

    def mapped(self, change: Callable[[Tucker], Tucker]) -> "Data":
        """With every tensor put through `change`."""
        return replace(
            self,
            target=self.target and change(self.target),
            sources=[*map(change, self.sources)],
            initial=self.initial and change(self.initial),
            faces={side: change(carrier) for side, carrier in self.faces.items()},
        )

    def scaled(self, weight: float) -> "Data":
        scaled = self.mapped(lambda x: x.scaled(weight))
        return replace(scaled, face_size=weight * self.face_size, unit=self.unit / weight)


class DiagonalProblem(Protocol):
    """A problem in which each eigenvector of the operator is on its own."""

    @property
    def gains(self) -> Mapping[str, float]:
        """For each field, the most that it changes if the first datum changes by a size of 1."""

    @property
    def operator_amplification(self) -> float:
        """A guess of how much a relative error in the operator grows in the fields."""

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        """Each field as a function of the operator times the first datum, if it is a scalar one."""

    def images(self, data: Data, accuracies: Accuracies, job: Job) -> Images:
        """The fields for data of size 1, ready to be computed."""

    def misfit(self, images: Images, outcome: Outcome, tolerance: float, job: Job) -> float:
        """For a control problem, the norm of the observed misfit once it is solved."""


@dataclass(frozen=True, eq=False)
class StateEquation(ABC):
    """A datum's size is its norm times its sensitivity: the most that it can change the state."""

    operator: Operator
    beta: float

    @property
    @abstractmethod
    def sensitivities(self) -> Mapping[str, float]:
        """The sensitivity of a "source", of any "initial" value, and of a "lift"."""

    @property
    @abstractmethod
    def steady(self) -> SpectralFunction:
        """S as a function of the operator. With time it is a stand-in, whose norm is that of S."""

    @abstractmethod
    def simulation(self) -> DiagonalProblem:
        """The problem whose "solution" is the state without control."""

    @abstractmethod
    def steering(self, gamma: float, final: bool = False) -> DiagonalProblem:
        """The "control" and the "state", when everything is controlled and observed.

        With `final`, only the last step in time is observed.
        """

    @abstractmethod
    def transposed(self) -> Self:
        """The equation with the transpose of L."""

    @abstractmethod
    def majorants(self) -> Sequence[Function]:
        """For each mode, a W that acts on columns along it, with `|S x| <= |W x|` for any x."""

    def projection(self, gamma: float, needs: Needs, job: Job) -> Projection:
        """S on the smallest bases, for a control with the cost `gamma`."""
        control, state, _ = steering_functions(self.steady, gamma, self.operator)
        return self.operator.galerkin([self.steady, control, state], needs, job)

    def carriers(self, sides: Sequence[Side], comm: Communicator) -> list[tuple[Array, float]]:
        """For each face, the profile that carries its value, and that carrier's sensitivity."""
        found = self.operator.carriers(sides, comm)
        return [(profile, own * self.sensitivities["lift"]) for profile, own in found]

    def simulate(
        self, data: Data, accuracies: Accuracies, accuracy: Accuracy, entry: str, job: Job
    ) -> Outcome:
        """The state without control, on the grid, for data of any size.

        Checkpoints keep the work under the name `entry`.
        """
        size = data.face_size + sum(
            self.sensitivities["source"] * norm(x.core) for x in data.sources
        )
        size += self.sensitivities["initial"] * norm(data.initial.core) if data.initial else 0.0
        size = job.comm.broadcast(size)
        unit, loads = size or 1.0, accuracies.loads
        accuracies = accuracies._replace(loads=replace(loads, absolute=loads.absolute / unit))
        images = self.simulation().images(data.scaled(1 / unit), accuracies, job)
        found = images.solve(
            ["solution"], replace(accuracy, absolute=accuracy.absolute / unit), entry
        )
        state = found.fields["solution"]
        on_grid = replace(state, tensor=found.space.prolong(state.tensor, job))
        return Outcome(
            fields={"solution": on_grid.scaled(size)},
            operator_error=found.operator_error,
            operator_errors={"solution": size * found.operator_errors["solution"]},
            load_error=found.load_error.scaled(size),
            obstacle=found.obstacle or ("max_rank" if state.capped else None),
        )

    def offset(self, data: Data, accuracy: Accuracy, job: Job) -> Outcome:
        """`simulate`, as a load for another solve: all its errors are in the `load_error`."""
        allowed = min(accuracy.allowed(1.0), _ROUGHEST)
        share = Accuracy(absolute=allowed / (3 if data.faces else 2))
        found = self.simulate(data, Accuracies(allowed / 4, share), share, "offset", job)
        error = Error.of(found.fields["solution"]).plus(found.operator_errors["solution"])
        return replace(
            found, load_error=error.plus(found.load_error.size, found.load_error.rounding)
        )


def steering_functions(
    solution: SpectralFunction, gamma: float, operator: Operator
) -> list[SpectralFunction]:
    """The optimal control, state and misfit as functions of the operator times the target.

    `solution` is S, and everything is controlled and observed.
    """

    def control(rho: Array) -> Array:
        return 1 / ((own := solution.function(rho)) + gamma / own)

    def state(rho: Array) -> Array:
        return 1 / (1 + gamma / solution.function(rho) ** 2)

    def misfit(rho: Array) -> Array:
        return 1 / (1 + solution.function(rho) ** 2 / gamma)

    ends = operator.lowest, operator.highest
    return [SpectralFunction.between(function, *ends) for function in (control, state, misfit)]


def control_gain(strongest: float, gamma: float) -> float:
    """The most of `s/(gamma + s^2)`, for singular values s up to `strongest`."""
    worst = min(strongest, math.sqrt(gamma))
    return worst / (gamma + worst**2)
