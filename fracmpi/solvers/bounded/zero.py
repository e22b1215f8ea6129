"""Telling whether a bounded control is zero everywhere, and storing it so that it exactly is.

A formula's zeros do not survive compression: errors of either sign take their place. So the bounds'
own formulas decide where there is room for a control, and not their tensors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.solvers.bounded.limits import Limits
from fracmpi.tensors.peaks import hints_of, largest_entry, peak_of, peak_of_tucker
from fracmpi.tensors.projected import Projected, law
from fracmpi.tensors.tucker import Tucker, entries_of

_MARGIN = 4.0  # on the worst error that a search has found


def largest_feasible_argument(control: Projected, limits: Limits) -> tuple[float, tuple[int, ...]]:
    """The argument's largest magnitude in a direction that the bounds allow, and its place.

    There is a control if that exceeds the threshold. Only the bounds' signs count, since even a
    tiny bound allows one. The value comes from a search. Not collective.
    """
    argument, parts = control.argument, [*filter(None, (control.lower, control.upper))]

    def sizes(indices: Sequence[Array]) -> Array:
        values, bounds = entries_of(argument, indices), limits.at(indices)
        wide = {name: np.where(own, np.copysign(np.inf, own), 0) for name, own in bounds.items()}
        return np.abs(law(values, wide.get("lower"), wide.get("upper"), 0.0))

    def places() -> Iterator[tuple[int, ...]]:
        lowered = control.upper and control.upper.scaled(-1)
        yield from map(
            peak_of_tucker, filter(None, (argument, argument.scaled(-1), control.lower, lowered))
        )
        # The bounds may leave room only away from all of those.
        yield peak_of(sizes, control.shape, hints_of([*parts, argument]))

    return max((sizes([np.array([i]) for i in place]).item(), place) for place in places())


def exactly_zero(control: Projected, limits: Limits) -> Projected:
    """A control whose argument is zero, with formula bounds moved so that no error excludes zero.

    The formulas themselves must allow zero. Not collective.
    """
    bounds = {"lower": control.lower, "upper": control.upper}
    for name, sign in {"lower": 1.0, "upper": -1.0}.items():
        if (bound := bounds[name]) and limits.formulas[name].names:
            excess, size = (largest_entry(bound.scaled(own)) for own in (sign, -sign))
            if (shift := _MARGIN * (max(excess, 0) + ROUNDING * size)) > max(-excess, 0):
                bounds[name] = _sum(bound, limits.constant(-sign * shift))
    return replace(control, lower=bounds["lower"], upper=bounds["upper"])


def _sum(first: Tucker, second: Tucker) -> Tucker:
    """With the factors side by side, so that what is exactly zero in both stays so."""
    core = np.pad(first.core, [(0, rank) for rank in second.ranks])
    core[tuple(slice(rank, None) for rank in first.ranks)] = second.core
    return Tucker(core, tuple(map(np.hstack, zip(first.factors, second.factors, strict=True))))
