"""All that the layers above know of an operator A in space.

It has two uses. `images` applies functions of A to a few tensors, which solves any problem that
is diagonal in A's eigenvectors. `galerkin` projects one function of A on small bases, for the
optimisers, which apply it very many times. Every method is collective unless it says otherwise.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

from fracmpi.adaptive.bases import Bases
from fracmpi.adaptive.budget import Error
from fracmpi.adaptive.ranks import as_tensor
from fracmpi.arrays import Array, Function
from fracmpi.axes.grid import Grid
from fracmpi.axes.majorant import Majorant
from fracmpi.axes.regions import Intervals
from fracmpi.operators.functions import Responses, SpectralFunction
from fracmpi.operators.modes import Modes
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker


class Side(NamedTuple):
    """A face of the box: its axis, and 0 at the lower end or 1 at the upper."""

    axis: int
    end: int


Faces = Mapping[Side, Tucker]
"""For some faces, the tensor that carries the value. Together they stand for their lift."""

Load = Tucker | Faces
"""What a function of the operator is applied to. Tensors are on the grid, and orthonormal."""


class Accuracies(NamedTuple):
    """How accurate a solve must be, beside the tolerance for its own error.

    `operator` is the relative error that reduced axes, tables or fitted terms may put into a
    function of the operator. `loads` is for any load that has to be computed first, such as a lift.
    """

    operator: float
    loads: Accuracy


class Space:
    """Where a problem is solved. This base class is the grid itself."""

    def cut_at(self, intervals: Intervals) -> Intervals:
        """The grid's `intervals` in this space, if its coordinates keep to them. Not collective."""
        return intervals

    def restrict(self, tensor: Tucker, job: Job) -> Tucker:
        """The projection of a tensor on the grid. Orthonormal factors stay so."""
        return tensor

    def prolong(self, tensor: Tucker, job: Job) -> Tucker:
        """A tensor of this space on the grid, on every process."""
        return tensor

    def prolong_later(self, tensor: Tucker) -> Tucker:
        """`prolong`, with factors that may be `Deferred`. Not collective."""
        return tensor


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solve has found, with its errors in the three kinds that `Accuracies` distinguishes.

    Attributes:
        fields: Each with the errors of the solve itself.
        space: Where the fields are.
        operator_error: The relative accuracy that the operator has reached.
        operator_errors: For each field, the error that this causes.
        load_error: That of any computed loads. It reaches the fields as one in the data does.
        obstacle: What kept the solve from its tolerance, if anything did.
        rounding_gains: For the data's rounding errors, smaller factors than the fields' gains.
    """

    fields: dict[str, Truncated]
    space: Space = field(default_factory=Space)
    operator_error: float = 0.0
    operator_errors: dict[str, float] = field(default_factory=dict)
    load_error: Error = field(default_factory=Error)
    obstacle: str | None = None
    rounding_gains: dict[str, float] = field(default_factory=dict)


class Images(Protocol):
    """Some `Responses` to some loads, which are ready to be computed."""

    @property
    def first_load(self) -> Tucker:
        """The first load in the space of the fields, as far as the operator acts on it."""

    def solve(self, names: Sequence[str], accuracy: Accuracy, entry: str) -> Outcome:
        """The fields with these `names`. Checkpoints keep the work under the name `entry`."""

    def norm(self, name: str, tolerance: float) -> float:
        """After `solve`, the norm of a field that it was not asked for.

        An iterative solve finds it on its own bases, and so to no stated `tolerance`.
        """


@dataclass(frozen=True, eq=False)
class Solution:
    """A Galerkin solution. `error(allowed)` estimates its distance from the exact one.

    That is the exact one of the problem's space, and the distance is resolved to within `allowed`.
    `state` must have been computed at all rows for this.
    """

    state: Sliced
    error: Callable[[float], Error]


class Galerkin(ABC):
    """A solution operator S, such as `beta A^-alpha`, projected on `bases`.

    A load is the mass matrix times a field, and so for finite differences the field itself.
    """

    bases: Bases
    images_are_free = False
    """Whether `image` meets its accuracy however poor the bases are."""

    @property
    @abstractmethod
    def norm(self) -> float:
        """A bound on the norm of S."""

    @abstractmethod
    def solve(
        self, load: Sliced, rtol: float, onto: Rows | None = None, start: Solution | None = None
    ) -> Solution:
        """The projection times `load`, to within `rtol * norm * |load|`, in the load's precision.

        It is computed at the rows `onto`, or at all. A solution for a similar load, on these
        bases or earlier ones, may speed it up as a `start`.
        """

    @abstractmethod
    def extended(self, bases: Bases) -> Self:
        """This operator on larger bases."""

    @abstractmethod
    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        """Up to `count` rough singular vectors of S, whose values are at least `least`.

        They use at most `per_axis` vectors of each axis. Not collective.
        """

    def transposed(self) -> Self:
        """The projection of S's transpose. Not collective."""
        return self

    def operator_error(self, load: Sliced) -> float:
        """How far the exact state of `load` in the problem's space is from that on the grid."""
        return 0.0

    def image(
        self, load: Tucker, allowed: float, start: Solution | None = None
    ) -> tuple[Tucker, Error]:
        """S times a tensor that the bases need not hold, and the error, which aims for `allowed`.

        Both tensors have orthonormal factors, so there must be no mass matrix. By default it solves
        on the bases, extended to hold the load, and the error falls only as those grow.
        """
        bases, missed = self.bases.holding([load], allowed / self.norm)
        wider = self if bases.shape == self.bases.shape else self.extended(bases)
        rtol = bases.comm.broadcast(allowed / self.norm / (norm(load.core) or 1.0))
        solution = wider.solve(bases.core_of(load, bases.all_rows), rtol / 2, start=start)
        state, dropped = as_tensor(solution.state, bases, allowed / 10)
        return state, solution.error(allowed / 10).plus(self.norm * missed + dropped)


class Needs(NamedTuple):
    """What an optimiser will ask of a projection, whose bases must be split into the `intervals`.

    Its loads will be made of the intervals' indicators and some weighted `tensors`, so the space
    need hold no more than the responses to those, to a relative `accuracy`. But if the loads will
    also be changed `pointwise`, the space is the grid.
    """

    intervals: Intervals
    tensors: Sequence[tuple[float, Tucker]]
    pointwise: bool
    accuracy: float


class Projection(NamedTuple):
    """A `galerkin` operator in a `space`, and the `tensors` of its `Needs` there.

    For data of size 1, that space has the relative `error`.
    """

    galerkin: Galerkin
    space: Space
    tensors: Sequence[Tucker]
    error: float


class Spectrum(Protocol):
    """An operator's eigenvalues lie in `[lowest, highest]`."""

    @property
    def lowest(self) -> float: ...

    @property
    def highest(self) -> float: ...

    @property
    def rounding(self) -> float:
        """The relative uncertainty of `lowest`, which a negative shift can make large."""


class Operator(Spectrum, Protocol):
    """A symmetric positive definite operator A on the grid."""

    @property
    def direct_share(self) -> float:
        """The part of a tolerance that `images` should get. The data and the operator need less."""

    def coefficients(self, mode: int, accuracy: float) -> Array | None:
        """Columns along one axis. Their mean error bounds the operator's relative one, roughly.

        They may leave out what is fainter than that `accuracy`. None says that no columns could
        tell which panels suffice. Not collective.
        """

    def on(self, grid: Grid, intervals: Intervals, comm: Communicator) -> "Operator":
        """This operator on a `grid` whose `LongAxis` panels hold its `coefficients`.

        The `intervals` are the problem's own, in the points of that grid.
        """

    def carriers(self, sides: Sequence[Side], comm: Communicator) -> list[tuple[Array, float]]:
        """For each face, a profile along its axis that carries its value, and a sensitivity.

        An error in the profile times the value changes the lift by at most that many times as much.
        """

    def images(
        self, responses: Responses, loads: Sequence[Load], accuracies: Accuracies, job: Job
    ) -> Images:
        """Get ready to compute the `responses` to the `loads`."""

    def galerkin(self, functions: Sequence[SpectralFunction], needs: Needs, job: Job) -> Projection:
        """The first of the `functions` of A, on the smallest bases. The space serves them all."""

    def majorants(self, function: Function) -> list[Majorant]:
        """For each axis, a W along it with `|function(A) x| <= |W x|`. Not collective."""

    def smoothing_weights(self, function: Function) -> tuple[list[Majorant], int, float]:
        """Majorants W, a power p and a factor c for a sum x of one tensor for each axis l:

            |function(A) x|^2 <= c sum_l <x_l, W_l^p x_l>.

        Not collective.
        """
