"""What a problem is given: a target, and the state that there would be without any control.

The state is `S u + offset`, with `offset = A^-alpha source + lift`. So tracking `target` with it is
tracking `target - offset` with `S u`, so a solver need not know of sources or faces. In an
equation the source is part of the target, and the offset, which is the lift, adds to the solution.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from fracmpi.operators.space import ReducedSpace, Space
from fracmpi.operators.sums import Image, sum_of_images
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy, Truncated, add

S = TypeVar("S", bound=Space)

SUM_SHARE = 0.2  # of a solver's tolerance, for adding the offset to its answer


@dataclass(frozen=True, eq=False)
class Posed(Generic[S]):
    """In a `space`. The offset is the sum of the `lifts` and of the `source`'s image.

    An error in the offset acts like one `reach` times as large in the target. A solver that has to
    compute the offset does so to `accuracy`, in the target's units. All the data have been
    divided by `unit`.
    """

    space: S
    target: Truncated
    source: Image | None
    lifts: Sequence[Image]
    tracked: bool
    reach: float
    accuracy: Accuracy
    unit: float = 1.0

    @property
    def images(self) -> list[Image]:
        return [*self.lifts, self.source] if self.source else [*self.lifts]

    @property
    def has_offset(self) -> bool:
        return bool(self.images)

    def shifted_by(
        self, total: Callable[[Sequence[Image], Accuracy], Truncated], job: Job
    ) -> "Shifted":
        """The same problem without an offset, which `total` computes. Collective."""
        if not self.images:
            return Shifted(self.target, None)
        relative, absolute = self.accuracy.relative, self.accuracy.absolute
        offset = total(self.images, Accuracy(relative, absolute / self.reach))
        target = self.target
        if self.tracked:
            parts = [target.tensor, offset.tensor.scaled(-1)]
            target = add(parts, Accuracy(relative / 2, absolute / 2), job)
        made = target.inheriting(offset, self.reach)
        return Shifted(Truncated(target.tensor), offset, made)


@dataclass(frozen=True, eq=False)
class Shifted:
    """The `target` to solve for, and the `offset` to add to the answer.

    `made` is the target again, with the errors of computing both, in the target's units.
    `obstacle` says why the offset is less accurate than was asked, if it is.
    """

    target: Truncated
    offset: Truncated | None
    made: Truncated | None = None
    obstacle: str | None = None

    def left_of(self, tolerance: float) -> float:
        """The part of a tolerance that `restored` leaves for the solve."""
        return tolerance if self.offset is None else (1 - SUM_SHARE) * tolerance

    def restored(self, answer: Truncated, tolerance: float, job: Job) -> Truncated:
        """A state or a solution with the offset added. Collective."""
        if self.offset is None:
            return answer
        total = add([answer.tensor, self.offset.tensor], Accuracy(SUM_SHARE * tolerance), job)
        return total.inheriting(answer)


def shifted_in_modes(posed: Posed[ReducedSpace], job: Job) -> Shifted:
    """`shifted_by`, where the operator is diagonal. Collective."""
    return posed.shifted_by(
        lambda images, accuracy: sum_of_images(images, posed.space, accuracy, job), job
    )
