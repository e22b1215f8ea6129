"""What a verification finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Verification:
    """Relative L2 errors by name. `notes` say what the `route` does and does not establish.

    An error that has an entry in `uncertainties` is known to within that much, either way.
    If the route is not `conclusive`, it can show that a result is wrong, but not that it is right.
    """

    route: str
    tolerance: float
    errors: dict[str, float]
    notes: tuple[str, ...]
    uncertainties: dict[str, float] = field(default_factory=dict)
    conclusive: bool = True

    @property
    def passed(self) -> bool:
        """Whether no error was found to be above the tolerance."""
        return all(error <= self.tolerance for error in self.errors.values())

    @property
    def confirmed(self) -> bool:
        """Whether every error was measured, and is within the tolerance with its uncertainty."""
        most = (error + self.uncertainties.get(name, 0.0) for name, error in self.errors.items())
        return self.conclusive and all(error <= self.tolerance for error in most)


def relative(error: float, size: float) -> float:
    """`error / size`, where only zero approximates zero."""
    if error == 0:
        return 0.0
    return error / size if size else math.inf


def by(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
