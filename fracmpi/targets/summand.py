"""The interface of an entry of a target, a source or an initial value: a `Summand`.

A box, a formula, a table and a file all become summands, and the data are their weighted sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from fracmpi.axes.grid import Grid, GridAxis, space_of
from fracmpi.parallel.job import Job
from fracmpi.settings.formula import Parameters
from fracmpi.settings.section import Region
from fracmpi.targets.finding.places import Features
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.truncation import Accuracy, Truncated


@dataclass(frozen=True, eq=False)
class Destination:
    """What entries are evaluated for: the section `name` of an input, on `grid`.

    Their values matter only in the `observed` boxes, or everywhere if there are none, and never in
    the `holes`. The last of `grid` may be time, of which `only_final` may matter.
    """

    grid: Grid
    name: str = "target"
    parameters: Parameters = field(default_factory=dict)
    observed: Sequence[Region] = ()
    holes: Sequence[Region] = ()
    only_final: bool = False

    @property
    def time(self) -> GridAxis | None:
        return self.grid[-1] if len(space_of(self.grid)) < len(self.grid) else None

    @property
    def is_continuous(self) -> bool:
        """Whether the input has no grid, so that `grid` is a mesh."""
        return not self.grid[0].is_uniform

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape in space. Without a grid it is all zeros, which no data's shape is."""
        return tuple(0 if self.is_continuous else axis.n for axis in space_of(self.grid))

    @property
    def in_space(self) -> "Destination":
        """This destination without its time, for an entry that is constant in time."""
        return replace(self, grid=space_of(self.grid))


class Summand(Protocol):
    """One entry of a target or a source, without its weight."""

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        """Its values on the grid as a Tucker tensor, with a bound on the error. Collective.

        If `accuracy` is out of reach, the result is the best found and is marked as `capped`.
        Progress is recorded in the journal under names that start with `name + ": "`.
        """

    def exact(self) -> Terms | None:
        """Its exact values as a sum of terms, or None if there are too many to evaluate."""

    def features(self) -> Sequence[Features]:
        """What a mesh must know of it, along each axis of space or none. Not collective."""


@dataclass(frozen=True)
class TermsSummand:
    """An entry that is already a sum of terms, and has its features at some `places`."""

    terms: Terms
    expected_rank: int = 40
    places: Sequence[Features] = field(default=(), kw_only=True)

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        return truncate_data([self.terms], accuracy, job, name, self.expected_rank)

    def exact(self) -> Terms:
        return self.terms

    def features(self) -> Sequence[Features]:
        return self.places
