"""What every way of solving a problem offers to the layer that spends the tolerance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from fracmpi.arrays import Function
from fracmpi.equations.interface import Data
from fracmpi.operators.interface import Accuracies, Outcome
from fracmpi.parallel.job import Job
from fracmpi.tensors.projected import Projected

_CAUTION = 16  # on the condition number's effect, since too small a guess costs a second attempt


class Amplification(NamedTuple):
    """A guess of how much a relative error in the data, or in the operator, grows in the fields."""

    data: float
    operator: float

    @classmethod
    def of(cls, condition: float) -> "Amplification":
        """The guess for a Hessian of this condition number.

        Checkpoints name a compressed target by its accuracy, so this guess must stay as it is.
        """
        return cls(_CAUTION * math.sqrt(condition), _CAUTION * condition)

    @property
    def root_of_condition(self) -> float:
        return self.data / _CAUTION


@dataclass(frozen=True, eq=False)
class Answer:
    """The `outcome` of a method, and what else the result needs.

    Attributes:
        misfit: The norm of the observed misfit.
        control_norm: The norm of the control.
        is_confined: Whether each column of the control's factors lives on one interval, and its
            core is zero outside the control region.
        bounded: With bounds, the control in the input's units. The field "control" is its argument.
        magnitude: With bounds, the sum of the control's magnitudes.
        sizes: What a field's error is relative to, where that is not the norm of its core.
    """

    outcome: Outcome
    misfit: float = math.nan
    control_norm: float = math.nan
    is_confined: bool = False
    bounded: Projected | None = None
    magnitude: float = 0.0
    sizes: Mapping[str, float] = field(default_factory=dict)


class Method(Protocol):
    """A way to solve one problem, whatever its data are."""

    @property
    def amplification(self) -> Amplification:
        """The guess from which the first attempt sets the accuracy of the data and operator."""

    @property
    def share(self) -> float:
        """The part of the tolerance that the solve may use. The data and operator get the rest."""

    def gains(self, has_loads: bool) -> Mapping[str, float]:
        """For each field, the most that it changes if the data change by a size of 1.

        With loads that is more, since they reach the state directly as well as through the control.
        """

    def damping(self, role: str) -> Function | None:
        """A function F of the operator, for an error e in a "target" or a "source".

        That changes no field by more than an error of the norm `|F(A) e|` could, where a
        target's e has first been multiplied by `O'O`. With None, errors count whole.
        """

    def solve(self, data: Data, accuracies: Accuracies, tolerance: float, job: Job) -> Answer:
        """Every field for data of size 1, to a relative `tolerance` if possible. Collective."""
