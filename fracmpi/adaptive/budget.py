"""The error budget: every cause of error in some fields, and the most that it can change each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fracmpi.adaptive.bases import Directions
from fracmpi.arrays import Array
from fracmpi.tensors.truncation import Truncated

Lacking = Callable[[], Directions]
Sensitivity = Mapping[str, float]
"""For each field, the most that a cause of size 1 can change it by. A missing field has 0."""


@dataclass(frozen=True, eq=False)
class Error:
    """Something whose norm is at most `size + rounding`. Only `size` falls with more work.

    If larger bases would lower it, the collective call `directions()` gives the vectors that they
    lack, which together have about the norm `size`. Adding them all can be expected to multiply
    `size` by `reduction`.
    """

    size: float = 0.0
    rounding: float = 0.0
    directions: Lacking | None = None
    reduction: float = 1e-4

    @classmethod
    def of(cls, tensor: Truncated) -> "Error":
        """The distance of a truncated tensor from the one that it stands for."""
        return cls(tensor.error, tensor.rounding)

    def scaled(self, weight: float) -> "Error":
        given = self.directions
        directions = (lambda: [weight * own for own in given()]) if given else None
        return Error(weight * self.size, weight * self.rounding, directions, self.reduction)

    def plus(self, size: float = 0.0, rounding: float = 0.0) -> "Error":
        return replace(self, size=self.size + size, rounding=self.rounding + rounding)


@dataclass(frozen=True, eq=False)
class Budget:
    """The errors of fields that have these `norms`, as a sum over named causes.

    `guesses` stand in for any norms that are still far off, when the causes are weighed against
    each other. Only `directions` is collective.
    """

    norms: Mapping[str, float]
    guesses: Mapping[str, float] = field(default_factory=dict)
    causes: Mapping[str, tuple[Error, Sensitivity]] = field(default_factory=dict)

    def charged(self, cause: str, error: Error, sensitivity: Sensitivity) -> "Budget":
        """This budget with one more cause, or with a new error for a known one."""
        return replace(self, causes={**self.causes, cause: (error, sensitivity)})

    def charged_by_field(
        self, cause: str, errors: Mapping[str, float], directions: Lacking | None = None
    ) -> "Budget":
        """This budget with a cause whose effect on each field is known already."""
        return self.charged(cause, Error(1.0, 0.0, directions), errors)

    def __getitem__(self, cause: str) -> Error:
        return self.causes[cause][0]

    def error(self, name: str, causes: Iterable[str] | None = None) -> float:
        """The part of a field's error that more work would lower, from some `causes` or all."""
        chosen = map(self.causes.__getitem__, self.causes if causes is None else causes)
        return sum(own[name] * error.size for error, own in chosen if own.get(name))

    def rounding(self, name: str) -> float:
        """The rest of a field's error."""
        return sum(own[name] * each.rounding for each, own in self.causes.values() if own.get(name))

    def certified(self, name: str, lowered: Truncated) -> Truncated:
        """A field whose ranks have been `lowered`, with the errors that it had before that too."""
        return lowered.inheriting(Truncated(lowered.tensor, self.error(name), self.rounding(name)))

    @property
    def bound(self) -> float:
        """The bound on the relative error of every field."""
        pairs = self.norms.items()
        errors = [relative_error(self.error(f) + self.rounding(f), size) for f, size in pairs]
        return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0.0))

    @property
    def floor(self) -> float:
        """The least that rounding lets `bound` become, were the fields as large as they may be."""
        pairs = self.norms.items()
        return max(relative_error(self.rounding(f), size + self.error(f)) for f, size in pairs)

    def weight(self, sensitivity: Sensitivity) -> float:
        """The largest relative error that a cause of size 1 with this sensitivity can make."""
        return max(
            sensitivity.get(name, 0.0) / (self.guesses.get(name) or size or 1.0)
            for name, size in self.norms.items()
        )

    def part(self, *causes: str) -> float:
        """The part of `bound` that is due to the sizes of these causes."""
        chosen = (self.causes[cause] for cause in causes if cause in self.causes)
        return sum(self.weight(sensitivity) * error.size for error, sensitivity in chosen)

    @property
    def from_bases(self) -> float:
        """The part of `bound` that larger bases would remove."""
        return self.part(*(cause for cause in self.causes if self[cause].directions))

    @property
    def reduction(self) -> float:
        """The most that one extension of the bases can be expected to multiply that part by."""
        return max(error.reduction for error, _ in self.causes.values())

    def directions(self) -> list[Array]:
        """What the bases lack along each axis, as large as the relative error that it makes."""
        weighted = (
            [self.weight(sensitivity) * columns for columns in error.directions()]
            for error, sensitivity in self.causes.values()
            if error.directions
        )
        return [np.hstack(own) for own in zip(*weighted, strict=True)]


def relative_error(bound: float, size: float) -> float:
    """Bounds the error relative to the exact field, given the computed field's `size`.

    Errors above one half only say that nothing is known.
    """
    if bound == 0:
        return 0.0
    if 2 * bound < size:
        return bound / (size - bound)
    return 2 * bound / size if size else 1.0
