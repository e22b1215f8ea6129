"""What a verification finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

Figures = dict[str, float]  # relative errors or their uncertainties, by the name of the row

_CAUTION = 3.0  # times the uncertainty, before a rough figure may refute a result


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is plain data, so nothing here is collective.

    Attributes:
        route (str): The name of the method that measured the errors, such as `"all modes"`. The
            size and the kind of the problem decide it.
        tolerance (float): The relative error that the solve was asked for.
        errors (dict): The relative L2 errors, by the name of the field or equation.
        notes (tuple of str): Sentences that say what the route does and does not establish.
        uncertainties (dict): For some of the same names. Those errors are known only to within this
            much, either way.
        conclusive (bool): False if the route can show that a result is wrong, but not that it is
            right.

    Example:
        >>> import fracmpi
        >>> case = {"grid": {"n": [15, 15]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
        >>> result = fracmpi.solve(case, target=lambda x, y: x * y)
        >>> found = fracmpi.verify(result)
        >>> found.route, found.passed, found.confirmed
        ('all modes', True, True)
        >>> found.errors["control"] <= found.tolerance
        True
    """

    route: str
    tolerance: float
    errors: dict[str, float]
    notes: tuple[str, ...]
    uncertainties: dict[str, float] = field(default_factory=dict)
    conclusive: bool = True

    @property
    def passed(self) -> bool:
        """Whether no error was found to be above the tolerance. This alone is not a proof."""
        return all(error <= self.tolerance for error in self.errors.values())

    @property
    def confirmed(self) -> bool:
        """Whether the route is conclusive, and each error plus its uncertainty is in tolerance."""
        most = (error + self.uncertainties.get(name, 0.0) for name, error in self.errors.items())
        return self.conclusive and all(error <= self.tolerance for error in most)


def is_decided(found: Verification) -> bool:
    """Whether the result is either confirmed or refuted."""
    return found.confirmed or not found.passed


def undecided(tolerance: float, note: str) -> Verification:
    """A verification that measured no field, for the reason in the `note`."""
    return Verification("none", tolerance, {}, (note,), conclusive=False)


def judged(found: Verification, settled: bool = True, is_bound: bool = False) -> Verification:
    """`found`, or if it is too uncertain for a verdict, the least errors that fit its figures.

    Estimated uncertainties that have not `settled` may be too small, so they confirm nothing. No
    figure refutes a result unless it exceeds the tolerance by more than its uncertainty.
    """
    if any(map(math.isnan, found.errors.values())):
        return found
    uncertainties, largest = found.uncertainties, max(found.uncertainties.values())
    sharp = settled and largest <= found.tolerance / 10
    caution = 1.0 if sharp or is_bound else _CAUTION
    least = {name: max(0.0, e - caution * uncertainties[name]) for name, e in found.errors.items()}
    refuted = max(least.values()) > found.tolerance
    if settled and (refuted or found.confirmed or (sharp and found.passed)):
        return found
    note = (
        f"Errors of up to {max(found.errors.values()):.1e} were measured, but they are "
        f"uncertain by {largest:.1e}{'' if settled else ' or more'}. Each figure is the "
        f"error less {f'{caution:g} times ' if caution > 1 else ''}the uncertainty: one above "
        "the tolerance shows that the result is wrong, but figures below it do not prove it right."
    )
    notes = (*found.notes, note)
    return replace(found, errors=least, notes=notes, uncertainties={}, conclusive=False)


def widened(found: Verification, more: Figures) -> Verification:
    """`found` with `more` added to each uncertainty. It is still to be `judged`."""
    total = {name: found.uncertainties.get(name, 0.0) + more[name] for name in found.errors}
    return replace(found, uncertainties=total)


def relative(error: float, size: float) -> float:
    """`error / size`, where only zero approximates zero."""
    if error == 0:
        return 0.0
    return error / size if size else math.inf


def by(shape: Sequence[int]) -> str:
    """A shape as text, such as "3 x 4"."""
    return " x ".join(map(str, shape))
