"""Lowering gamma to its value in stages. From zero, Newton's method would creep."""

import math
from dataclasses import dataclass, field

from fracmpi.tensors.sliced import Sliced

_EASY_CONDITION = 30.0
_RATIO = 5.0  # between the gammas of two stages


@dataclass
class Continuation:
    """The `factors` of gamma that are still to come, which end with 1, and the last two answers."""

    factors: list[float] = field(default_factory=list)
    _answers: list[tuple[float, Sliced]] = field(default_factory=list)

    @classmethod
    def of(cls, condition: float) -> "Continuation":
        stages = max(math.ceil(math.log(condition / _EASY_CONDITION, _RATIO)), 0)
        return cls([_RATIO**stage for stage in range(stages, -1, -1)])

    def next_factors(self) -> list[float]:
        """The factors of gamma to solve for before the next estimate of the error.

        The first bases are too poor for the later half.
        """
        count = len(self.factors)
        if count > 2 and not self._answers:
            count //= 2
        taken, self.factors = self.factors[:count], self.factors[count:]
        return taken or [1.0]

    def start(self, factor: float, misfit: Sliced) -> Sliced:
        """Where to start from `misfit`: further along the line through the last two. Collective."""
        if len(self._answers) < 2:
            return misfit
        (earlier, before), (last, _) = self._answers
        return misfit.plus(
            (factor - last) / (last - earlier), misfit.plus(-1, before.on(misfit.rows))
        )

    def note(self, factor: float, misfit: Sliced) -> None:
        """Keep the answer for one factor."""
        self._answers = [*self._answers[-1:], (factor, misfit)] if factor > 1 else []
