"""Adding up the causes of error in a control, its state and its adjoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.solvers.problem import relative_error
from fracmpi.states.equation import Defect

Gains = Mapping[str, Mapping[str, float]]
"""For each cause, the most that a size of 1 can change each field by."""


def weights_of(gains: Gains, sizes: Mapping[str, float]) -> dict[str, float]:
    """What turns the size of each cause into the largest relative error that it can make."""
    return {cause: max(own[name] / sizes[name] for name in sizes) for cause, own in gains.items()}


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """For fields of the given `norms`. One of the `causes` is the "residual"."""

    gains: Gains
    norms: dict[str, float]
    causes: dict[str, Defect]
    weights: dict[str, float]

    def error(self, name: str) -> float:
        """The part of a field's error that more work would lower."""
        return sum(self.gains[cause][name] * each.size for cause, each in self.causes.items())

    def rounding(self, name: str) -> float:
        return sum(self.gains[cause][name] * each.rounding for cause, each in self.causes.items())

    @property
    def bound(self) -> float:
        """On the relative error of every field."""
        norms = self.norms.items()
        return max(relative_error(self.error(f) + self.rounding(f), size) for f, size in norms)

    @property
    def floor(self) -> float:
        """The least that rounding lets `bound` become, were the fields as large as they may be."""
        norms = self.norms.items()
        return max(relative_error(self.rounding(f), size + self.error(f)) for f, size in norms)

    def part(self, cause: str) -> float:
        """The part of `bound` that is due to one cause."""
        return self.weights[cause] * self.causes[cause].size

    @property
    def from_residual(self) -> float:
        """The part of `bound` that more steps would remove."""
        return self.part("residual")

    @property
    def from_defects(self) -> float:
        """The part of `bound` that larger bases would remove."""
        return sum(self.part(cause) for cause in self.causes if cause != "residual")

    @property
    def stride(self) -> float:
        """The most that one growth can be expected to lower the defects by."""
        return max(each.stride for each in self.causes.values())

    @property
    def directions(self) -> Sequence[Array]:
        """For each axis, those of all the defects, each as large as the error that it can make."""
        weighted = (
            [self.weights[cause] * columns for columns in each.directions]
            for cause, each in self.causes.items()
            if each.directions
        )
        return [np.hstack(own) for own in zip(*weighted, strict=True)]
