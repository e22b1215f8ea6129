"""The one interface between an operator and the optimiser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from fracmpi.arrays import Array
from fracmpi.states.bases import Bases
from fracmpi.states.modes import Modes
from fracmpi.tensors.sliced import Rows, Sliced


@dataclass(frozen=True, eq=False)
class Defect:
    """What the bases miss of a tensor: at most `size + rounding` in norm.

    Only `size` shrinks as the bases grow. The columns of `directions[l]` show how it is spread
    along axis l, in the reduced space, and have about its norm. Without them nothing is missed.
    Adding them all can be expected to lower `size` by the factor `stride`.
    """

    size: float = 0.0
    rounding: float = 0.0
    directions: Sequence[Array] = ()
    stride: float = 1e-4

    def scaled(self, weight: float) -> "Defect":
        directions = [weight * own for own in self.directions]
        return Defect(weight * self.size, weight * self.rounding, directions, self.stride)


class StateEquation(Protocol):
    """`y = S u`, solved by Galerkin's method on small `bases`. Every method is collective.

    A load is the mass matrix times a control, and so for finite differences the control itself.
    """

    @property
    def bases(self) -> Bases: ...

    @property
    def gain(self) -> float:
        """A bound on the norm of S."""

    def solve(self, load: Sliced, onto: Rows) -> Sliced:
        """The state, at the rows `onto`, in the precision of the load."""

    def transposed(self) -> Self:
        """The equation whose `solve` is the transpose of this one's."""

    def defect(self, load: Sliced, state: Sliced, allowed: float) -> Defect:
        """How far `state`, which `solve` gave at all rows, is from the state in the reduced space.

        It need not be known to better than `allowed`.
        """

    def grown(self, bases: Bases) -> Self:
        """The same equation on larger bases."""

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        """At most `count` on which S is at least `least`. They only precondition: rough will do."""

    def error_on_grid(self, load: Sliced) -> float:
        """How far the state of a load in the reduced space is from its state on the grid."""
