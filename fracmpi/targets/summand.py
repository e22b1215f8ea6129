"""What every kind of target offers."""

from dataclasses import dataclass
from typing import Protocol

from fracmpi.parallel.job import Job
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.truncation import Accuracy, Truncated, truncate


class Summand(Protocol):
    """One entry of the target, without its weight."""

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        """Its values on the grid, with an honest error. Collective.

        If `accuracy` is out of reach, the result is the best found and is marked as `capped`.
        Progress is recorded in the journal under names that start with `name + ": "`.
        """

    def exact(self) -> Terms | None:
        """Its values with no approximation, or None if they cannot all be visited."""


@dataclass(frozen=True)
class TermsSummand:
    """A target that is already a sum of terms."""

    terms: Terms
    expected_rank: int = 40

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        return truncate([self.terms], accuracy, job, self.expected_rank, name)

    def exact(self) -> Terms:
        return self.terms
