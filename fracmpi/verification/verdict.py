"""What a verification finds."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Verification:
    """Relative L2 errors by name. `notes` say what the `route` does and does not establish."""

    route: str
    tolerance: float
    errors: dict[str, float]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(error <= self.tolerance for error in self.errors.values())


def relative(error: float, size: float) -> float:
    """`error / size`, where only zero approximates zero."""
    if error == 0:
        return 0.0
    return error / size if size else math.inf
