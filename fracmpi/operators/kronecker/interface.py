"""The interface of an operator H that is a sum of Kronecker products, as that of a medium is.

Such an operator couples the axes, so no change of basis along each makes it diagonal. It is used in
three stages. A `KroneckerSum` is exact, an `Expansion` has as many of its terms as an accuracy
needs, and `ProjectedTerms` are that expansion on small bases.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Intervals
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.interface import Side, Spectrum
from fracmpi.operators.kronecker.local import LocalBasis
from fracmpi.operators.kronecker.probes import SmoothedProbes
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.canonical import Canonical


@dataclass(frozen=True, eq=False)
class Equivalent:
    """A separable operator that is spectrally equivalent to H. L is the sum of the `stencils`.

    `L^power + shift` is near enough to H to precondition it. With the links between the
    `intervals` cut, `stiffness L^power + shift` is no larger than H: here `stiffness` has an entry
    for each product of intervals, or cell, and is zero in holes.
    """

    stencils: Sequence[Stencil]
    intervals: Intervals
    stiffness: Array
    power: float
    shift: float

    @property
    def grid(self) -> Grid:
        return tuple(stencil.axis for stencil in self.stencils)

    @cached_property
    def cut(self) -> list[Stencil]:
        """The stencils without the links between the intervals, and at the ends."""
        return [*map(Stencil.cut, self.stencils, self.intervals)]

    @property
    def free(self) -> Array | None:
        """The cells that are not holes, or None if that is all of them."""
        return None if self.stiffness.all() else self.stiffness > 0

    def single_precision_error(self, amplification: float) -> float:
        """Single precision's rounding times an `amplification`; infinite if H is out of range."""
        fastest = max(stencil.eigenvalue_range[1] for stencil in self.stencils)
        return 1e-7 * amplification if 1e-6 < fastest < 1e15 and self.shift < 1e15 else math.inf


ResidualFibres = Callable[[Array, Array, slice], list[Array]]
"""From stacks x and b, and a choice of the probes' scales, to `SmoothedProbes.contracted` of
`(b - H x)/sqrt(stiffness)` on the grid, which is zero in holes. Collective.
"""


class ProjectedTerms(Protocol):
    """H on small bases. It acts on stacks of cores, as `tensors.stacks` spreads them."""

    @property
    def single_precision_error(self) -> float:
        """Roughly the least relative residual that `apply` can tell in single precision."""

    def coarsened(self, accuracy: float) -> "ProjectedTerms":
        """These terms, less any that change `apply` by under about this relative error."""

    def apply(self, cores: Array) -> Array:
        """The projection of H times each core. Collective."""

    def residual_fibres(self, probes: SmoothedProbes) -> ResidualFibres:
        """Do the work that all residuals share for these probes. Collective."""


class Expansion(Protocol):
    """Finitely many of the terms of H."""

    @property
    def error(self) -> float:
        """They sum to something between `(1 - error) H` and `(1 + error) H`."""

    def projected(self, bases: Sequence[LocalBasis], comm: Communicator) -> ProjectedTerms:
        """Collective."""


class KroneckerSum(Spectrum, Protocol):
    """A positive definite H."""

    @property
    def of_constants(self) -> float | None:
        """H's eigenvalue for a constant field, if that is kept apart from the `Spectrum`.

        In an insulated body it may lie so far below the others that no residual could be measured.
        """

    @property
    def equivalent(self) -> Equivalent: ...

    def coefficients(self, mode: int, accuracy: float) -> list[Array] | None:
        """`Operator.coefficients`, but for those of the equivalent operator."""

    def on(self, equivalent: Equivalent) -> "KroneckerSum":
        """H on the panels of an `equivalent` operator, which stand for its own long axes."""

    def expanded(self, accuracy: float, comm: Communicator) -> Expansion:
        """As few terms as keep their `error` below `accuracy`, if any do. Collective."""


class WithFaces(KroneckerSum, Protocol):
    """A `KroneckerSum` whose faces may have values. Nothing is collective."""

    def on_face(self, side: Side) -> tuple[Canonical, float]:
        """The factor on the `face_load` of the equivalent operator, and its relative error."""

    def face_gain(self, side: Side) -> float:
        """A bound on the inverse of H, for loads beside one face."""

    def face_sensitivity(self, side: Side) -> float:
        """`face_gain` times the largest entry of `on_face`."""
