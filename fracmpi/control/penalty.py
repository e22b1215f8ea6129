"""What a control costs: `gamma/2 |u|^2`, perhaps with bounds and a price on its magnitude.

The optimal control is the penalty's proximal map of its "argument", the adjoint over gamma. That
map is the identity for the plain penalty, and is otherwise a `Projected`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.coordinates import peak_near
from fracmpi.axes.grid import Grid, panels_of
from fracmpi.parallel.job import Job
from fracmpi.tensors.peaks import hints_of, largest_entry, peak_of, peak_of_tucker, positive_part
from fracmpi.tensors.projected import Projected, proximal_map
from fracmpi.tensors.tucker import Tucker, entries_of

_MARGIN = 4.0  # on the worst error that a search has found


class Bounds(Protocol):
    """A "lower" bound, an "upper" one, both or neither. They are zero where the control must be."""

    @property
    def grid(self) -> Grid:
        """The axes of space. The bounds' tensors hold values there, and not coordinates."""

    @property
    def varying(self) -> Sequence[str]:
        """The names of the bounds that are not constants."""

    def compressed(self, job: Job) -> tuple[dict[str, Tucker], float]:
        """The bounds as tensors, and their error. A constant keeps every bit. Collective."""

    def at(self, indices: Sequence[Array]) -> dict[str, Array]:
        """The exact bounds on the product of some `indices` for each mode."""

    def constant(self, value: float) -> Tucker:
        """The tensor that has this value wherever the control may act."""

    def allow_zero(self) -> bool:
        """Whether `lower <= 0 <= upper` at every point that a search finds."""


@dataclass(frozen=True, eq=False)
class Penalty:
    """The cost of a control, of convexity `gamma`. With `bounds` its proximal map is pointwise.

    That map also sets to zero what is below the `threshold`. A control counts as zero if it is so
    to `tolerance`. Only `proximal_map` is collective.
    """

    gamma: float
    bounds: Bounds | None = None
    threshold: float = 0.0
    tolerance: float = 0.0

    def proximal_map(self, job: Job) -> tuple[Projected, float]:
        """The control whose argument is zero, and the error of its bounds."""
        assert self.bounds
        bounds, error = self.bounds.compressed(job)
        zero = Tucker.zeros(self.bounds.constant(0.0).shape)
        return Projected(zero, threshold=self.threshold, **bounds), error

    def largest_feasible(self, control: Projected) -> tuple[float, tuple[float, ...]]:
        """The argument's largest magnitude in a direction that the bounds allow, and its place.

        There is a control if that exceeds the threshold. Only the bounds' signs count, since even a
        tiny bound allows one. Their zeros do not survive compression, so the exact bounds decide.
        The value comes from a search, and is infinite where they forbid zero.
        """
        assert self.bounds
        argument, exact, grid = control.argument, self.bounds.at, self.bounds.grid

        def sizes(indices: Sequence[Array]) -> Array:
            wide = {n: np.where(x, np.copysign(np.inf, x), 0) for n, x in exact(indices).items()}
            values = entries_of(argument, indices)
            return np.abs(proximal_map(values, wide.get("lower"), wide.get("upper"), 0.0))

        def places() -> Iterator[tuple[int, ...]]:
            lower, upper = control.lower, control.upper
            tensors = argument, argument.scaled(-1), lower, upper and upper.scaled(-1)
            yield from map(peak_of_tucker, filter(None, tensors))
            # The bounds may leave room only away from all of those.
            yield peak_of(sizes, control.shape, hints_of([*filter(None, (lower, upper)), argument]))

        def peak(place: tuple[int, ...]) -> tuple[float, tuple[float, ...]]:
            size = sizes([np.array([i]) for i in place]).item()
            is_between_nodes = panels_of(grid) and 0 < size < math.inf
            return peak_near(argument, grid, place) if is_between_nodes else (size, place)

        return max(map(peak, places()))

    def forced_parts(self, control: Projected) -> list[Tucker]:
        """Rank-one approximations of `max(lower, 0)` and `max(-upper, 0)`, if they are not zero.

        The bounds force a control there, so the nodes must resolve these. Resolving the bounds is
        not enough, since a smooth one can exclude zero only on a stretch between two nodes.
        """
        assert self.bounds
        signs = {"lower": 1.0, "upper": -1.0}
        bounds = ((getattr(control, name), signs[name]) for name in self.bounds.varying)
        return [*filter(None, (positive_part(bound.scaled(sign)) for bound, sign in bounds))]

    def exactly_zero(self, control: Projected) -> Projected:
        """A control whose argument is zero, with bounds moved so that no error excludes zero.

        The exact bounds must allow zero.
        """
        assert self.bounds
        for name in self.bounds.varying:
            bound, sign = getattr(control, name), 1.0 if name == "lower" else -1.0
            if bound is None:
                continue
            excess, size = (largest_entry(bound.scaled(own)) for own in (sign, -sign))
            if (shift := _MARGIN * (max(excess, 0) + ROUNDING * size)) > max(-excess, 0):
                moved = _sum(bound, self.bounds.constant(-sign * shift))
                control = (
                    replace(control, lower=moved) if sign > 0 else replace(control, upper=moved)
                )
        return control


def _sum(first: Tucker, second: Tucker) -> Tucker:
    """The sum with the factors side by side, so that what is exactly zero in both stays so."""
    core = np.pad(first.core, [(0, rank) for rank in second.ranks])
    core[tuple(slice(rank, None) for rank in first.ranks)] = second.core
    return Tucker(core, tuple(map(np.hstack, zip(first.factors, second.factors, strict=True))))
