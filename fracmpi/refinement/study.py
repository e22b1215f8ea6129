"""A whole study: solve on ever coarser grids, in space and then in time, and find the trends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

from fracmpi.parallel.communicator import Communicator
from fracmpi.refinement.difference import distances, norms
from fracmpi.refinement.grids import Family, Level, families_of
from fracmpi.refinement.jumps import ALIKE, IDENTICAL
from fracmpi.refinement.trend import Difference, Trend, beside_state, likely_trend, trend_of, usable
from fracmpi.results.result import Result
from fracmpi.settings.case import Case

_MOST_POINTS = 2**31  # on one axis of a suggested grid

Solve = Callable[[Case], Result]
"""Solves the input on one of its grids. Collective."""


@dataclass(frozen=True)
class Solved:
    """What is kept of the result on one grid."""

    level: Level
    status: str
    message: str
    error_estimate: float
    objective: float
    seconds: float

    @classmethod
    def of(cls, level: Level, result: Result) -> "Solved":
        figures = result.error_estimate, result.objective, result.solve_seconds
        return cls(level, result.status, result.message, *figures)


class ObjectiveTrend(NamedTuple):
    """How far the objective may be from its limit, and the `correction` that should reach it.

    If it does not move steadily in one direction, the `order` is NaN and the correction 0.
    """

    error: float
    order: float
    correction: float


@dataclass(eq=False)
class Series:
    """The results on one family of grids, from fine to coarse.

    `distances[k]` holds each field's distance between the grids k and k + 1, and `norms` its norm
    on the input's grid.
    """

    family: Family
    norms: dict[str, float]
    solved: list[Solved] = field(default_factory=list)
    distances: list[dict[str, float]] = field(default_factory=list)

    def differences(self, name: str) -> list[Difference]:
        """Of one field, relative to its norm."""
        norm, sizes = self.norms[name], [each[name] for each in self.distances]
        if not norm:  # no error is small beside it, and the solver's is none
            return [
                self._between(k, size and math.inf)._replace(noise=0)
                for k, size in enumerate(sizes)
            ]
        return [self._between(k, size / norm) for k, size in enumerate(sizes)]

    @cached_property
    def trends(self) -> dict[str, Trend]:
        found = {name: trend_of(self.differences(name)) for name in self.norms}
        for name in found.keys() & {"control", "adjoint"}:
            found[name] = beside_state(found[name], found["state"], self.differences(name))
        return found

    def objective(self, own: float) -> ObjectiveTrend:
        """For the input's `own` objective."""
        steps = [fine.objective - coarse.objective for fine, coarse in pairwise(self.solved)]
        sizes = [self._between(k, abs(step) / (own or 1.0)) for k, step in enumerate(steps)]
        leading = steps[-len(usable(sizes))]  # the first that is usable, or else the first of all
        # A step in the other direction cannot follow the same rule.
        differences = [
            each if step * leading > 0 else each._replace(mismatch=1.0)
            for each, step in zip(sizes, steps, strict=True)
        ]
        error, likely = trend_of(differences).error, likely_trend(differences)
        if likely is None:
            return ObjectiveTrend(own * error, math.nan, 0.0)
        correction = math.copysign(own * min(likely.error, error), leading)
        return ObjectiveTrend(own * error, likely.order, correction)

    def grid_for(self, name: str, accuracy: float) -> Level | None:
        """One on which that field's error should be the `accuracy`, if the trend can tell.

        The trend holds only on grids like those that showed it: no coarser than they are, and with
        jumps that fall as much like the input's.
        """
        trend, differences = self.trends[name], self.differences(name)
        shown = (usable(differences) or differences)[:2]
        spacing = min(trend.spacing_for(accuracy), max(shown[-1].coarse, 1.0))
        if not max(self.family.sizes(Level(self.family.case))) < _MOST_POINTS * spacing:
            return None
        mismatch = max(IDENTICAL, *(each.mismatch for each in shown))
        return self.family.at_most(spacing, mismatch if mismatch <= ALIKE else math.inf)

    def has(self, count: int) -> bool:
        """Whether that many grids have been solved, and tell of each field that is not zero."""
        nonzero = (self.differences(name) for name, norm in self.norms.items() if norm)
        return len(self.solved) >= count and all(len(usable(own)) >= count - 1 for own in nonzero)

    def _between(self, k: int, size: float) -> Difference:
        fine, coarse = self.solved[k : k + 2]
        noise = fine.error_estimate + coarse.error_estimate
        mismatch = max(fine.level.mismatch, coarse.level.mismatch)
        return Difference(fine.level.spacing, coarse.level.spacing, size, noise, mismatch)


@dataclass(frozen=True)
class Study:
    """The input's `own` solve with its `warnings`, and the series "space" and any "time"."""

    own: Solved
    warnings: tuple[str, ...]
    series: dict[str, Series]

    @property
    def converged(self) -> bool:
        return all(
            each.status == "converged" for own in self.series.values() for each in own.solved
        )


def study(case: Case, levels: int, solve: Solve, comm: Communicator) -> Study:
    """Compare `levels` grids in space, and as many in time. Collective.

    Grids that differ by little more than the solver's error do not count, so more may be solved.
    """
    own = solve(case)
    sizes, families = comm.on_root(lambda: (norms(own), families_of(case)))
    series = {name: Series(family, sizes) for name, family in families.items()}
    for each in series.values():
        _fill(each, levels, lambda other: own if other == case else solve(other), comm)
    return Study(Solved.of(Level(case), own), own.warnings, series)


def _fill(series: Series, levels: int, solve: Solve, comm: Communicator) -> None:
    finer = None
    for level in comm.on_root(partial(series.family.levels, levels)):
        result = solve(level.case)
        series.solved.append(Solved.of(level, result))
        if finer:
            series.distances.append(comm.on_root(partial(distances, finer, result)))
        if comm.broadcast(series.has(levels)):
            return
        finer = result
