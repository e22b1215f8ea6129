"""What a verification finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

Figures = dict[str, float]

_CAUTION = 3.0  # times the uncertainty, before a rough figure may refute a result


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


def judged(found: Verification, settled: bool = True) -> Verification:
    """Figures that are too uncertain for a verdict give way to the least errors that fit them.

    Uncertainties that have not `settled` may be too small.
    """
    spreads = found.uncertainties
    least = {name: max(0.0, e - _CAUTION * spreads[name]) for name, e in found.errors.items()}
    refuted = max(least.values()) > found.tolerance
    if settled and (refuted or found.confirmed or max(spreads.values()) <= found.tolerance / 10):
        return found
    note = (
        f"That answer differs from the result by up to {max(found.errors.values()):.1e}, but is "
        f"itself uncertain by {max(spreads.values()):.1e}{'' if settled else ' or more'}. Each "
        f"figure is the difference less {_CAUTION:g} times the uncertainty: one above the "
        "tolerance shows that the result is wrong, but figures below it do not prove it right."
    )
    notes = (*found.notes, note)
    return replace(found, errors=least, notes=notes, uncertainties={}, conclusive=False)


def relative(error: float, size: float) -> float:
    """`error / size`, where only zero approximates zero."""
    if error == 0:
        return 0.0
    return error / size if size else math.inf


def by(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
