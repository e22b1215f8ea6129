"""A whole study: the continuous solution, and a series of grids in space and another in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

from msgspec.structs import replace

from fracmpi.parallel.communicator import Communicator
from fracmpi.refinement.difference import distances, norms
from fracmpi.refinement.grids import Family, Level
from fracmpi.refinement.solving import Refused
from fracmpi.refinement.trend import Difference, Trend, trend_of, usable
from fracmpi.results.result import Result
from fracmpi.settings.case import Case

_LOOSEST = 1e-2  # the first tolerance of the continuous solution
_TIGHTEST, _TIGHTEST_WITH_BOUNDS = 1e-9, 1e-5  # beyond which it takes long, and mostly fails
_SHARE = 0.1  # of a grid's error, by which the continuous solution may err
_MOST_POINTS = 2**31  # on one axis of a suggested grid

Solve = Callable[[Case], Result]
"""Solves the input on another grid or on none, or raises `Refused`. Collective."""


@dataclass(frozen=True)
class Solved:
    """The result on one grid, with each field's relative distance from any continuous solution."""

    level: Level
    result: Result
    errors: dict[str, float]


@dataclass(eq=False)
class Series:
    """The results on one family of grids, from fine to coarse, and any `continuous` one.

    `steps[k]` holds each field's distance between the grids k and k + 1. Distances are relative to
    the `norms` on the input's grid.
    """

    family: Family
    norms: dict[str, float]
    continuous: Result | None = None
    solved: list[Solved] = field(default_factory=list)
    steps: list[dict[str, float]] = field(default_factory=list)

    def fill(self, own: Result, count: int, solve: Solve, comm: Communicator) -> None:
        """Solve on `count` grids, or more while the solver's error hides theirs. Collective."""

        def add(level: Level, result: Result) -> None:
            errors = self._distances(self.continuous, result, comm) if self.continuous else {}
            place = len(self.solved) if level.spacing >= 1 else 0
            self.solved.insert(place, Solved(level, result, errors))
            if self.solved[1:]:
                fine, coarse = self.solved[-2:] if place else self.solved[:2]
                self.steps.insert(place, self._distances(fine.result, coarse.result, comm))

        add(Level(own.case), own)
        for level in comm.on_root(self.family.coarser):
            try:
                add(level, solve(level.case))
            except Refused:
                break
            if len(self.solved) >= count and comm.broadcast(self._tells(count)):
                return
        while len(self.solved) < count:
            twice, thrice = (self.family.finer(self.solved[0].level, k) for k in (2, 3))
            try:
                add(twice, solve(twice.case))
            except Refused:  # a third of the spacing keeps every point, whatever the axes' ends
                add(thrice, solve(thrice.case))

    def changes(self, name: str) -> list[Difference]:
        """A field's differences from grid to grid. The solver does not err in one that is zero."""
        return self._changes([each[name] for each in self.steps], bool(self.norms[name]))

    def trend(self, name: str) -> Trend:
        errors = self._errors([each.errors[name] for each in self.solved if each.errors])
        return trend_of(self.changes(name), errors, self.family.has_jumps)

    def grid_for(self, name: str, accuracy: float) -> Level | None:
        """One on which a field should have that `accuracy`, but no coarser than those solved."""
        trend, case = self.trend(name), self.family.case
        spacing = min(trend.spacing_for(accuracy), max(self.solved[-2].level.spacing, 1))
        if trend.error <= accuracy and spacing < 1.25:
            return Level(case)
        fits = max(axis.n for axis in self.family.axes(case)) < _MOST_POINTS * spacing
        return self.family.at_most(spacing) if fits else None

    def objective(self, own: float) -> tuple[Trend, float]:
        """The trend of the input's `own` objective, and what should be added to reach its limit."""
        values = [each.result.objective / (own or 1.0) for each in self.solved]
        steps = [fine - coarse for fine, coarse in pairwise(values)]
        limit = self.continuous.objective if self.continuous else math.nan
        errors = self._errors([abs(value - limit / (own or 1.0)) for value in values])
        changes = self._changes([*map(abs, steps)], bool(own))
        trend = trend_of(changes, errors, self.family.has_jumps)
        first, second, *_ = steps[-max(len(usable(changes)), 2) :]
        is_steady = trend.kind == "regular" and first * second > 0
        correction = math.copysign(own * trend.error, first) if is_steady else 0.0
        if any(self.trend(name).is_measured for name in self.norms):
            correction = limit - own
        return trend if is_steady else trend._replace(order=math.nan), correction

    def _tells(self, count: int) -> bool:
        """Whether each field's error is measured, or shows in the changes between `count` grids."""
        return all(
            len(usable(self.changes(name))) >= count - 1 or self.trend(name).is_measured
            for name, norm in self.norms.items()
            if norm
        )

    def _distances(self, fine: Result, coarse: Result, comm: Communicator) -> dict[str, float]:
        return comm.on_root(partial(distances, fine, coarse, self.norms))

    def _changes(self, sizes: list[float], is_noisy: bool) -> list[Difference]:
        return [
            Difference(
                a.level.spacing, b.level.spacing, size, is_noisy * _noise(a.result, b.result)
            )
            for (a, b), size in zip(pairwise(self.solved), sizes, strict=True)
        ]

    def _errors(self, sizes: list[float]) -> list[Difference]:
        if not (continuous := self.continuous):
            return []
        return [
            Difference(0, each.level.spacing, size, _noise(continuous, each.result))
            for each, size in zip(self.solved, sizes, strict=True)
        ]


def _noise(left: Result, right: Result) -> float:
    return left.error_estimate + right.error_estimate


@dataclass(frozen=True)
class Study:
    """The input's `own` result, and its series in "space" and in "time", as far as it has those.

    If the continuous problem could not be solved, `refusal` says why.
    """

    own: Result
    norms: dict[str, float]
    series: dict[str, Series]
    refusal: str

    @property
    def unconverged(self) -> list[Result]:
        """The results that missed the input's tolerance. No `continuous` one counts."""
        results = {x.result.case: x.result for each in self.series.values() for x in each.solved}
        return [result for result in results.values() if not result.converged]


def study(case: Case, levels: int, solve: Solve, comm: Communicator, measuring: bool) -> Study:
    """Compare at least `levels` grids in space, and as many in time. Collective.

    The continuous problem is solved only if it is `measuring`.
    """
    own, series, refusal = solve(case), {}, ""
    sizes = comm.on_root(partial(norms, own))
    if not case.is_continuous:
        try:
            continuous = _continuous(own, sizes, solve, comm) if measuring else None
        except Refused as error:
            continuous, refusal = None, error.cause
        # A control may jump between its bounds, and only a continuous solution would tell where.
        family = Family(case, unknown_jumps=case.has_bounds and not continuous)
        series["space"] = Series(family, sizes, continuous)
    if case.time:
        series["time"] = Series(Family(case, in_time=True), sizes)
    for each in series.values():
        each.fill(own, levels, solve, comm)
    return Study(own, sizes, series, refusal)


def _continuous(own: Result, sizes: dict[str, float], solve: Solve, comm: Communicator) -> Result:
    """The continuous solution, as accurate as it must be to measure `own`, if that can be had."""

    # A control errs no less than its adjoint, unless it lies on its bounds at every point.
    sizes = {name: size for name, size in sizes.items() if size and name != "control"}
    least = max(own.error_estimate, _TIGHTEST_WITH_BOUNDS if own.case.has_bounds else _TIGHTEST)

    def needed(result: Result) -> float:
        errors = [x for x in distances(result, own, sizes).values() if x > 2 * own.error_estimate]
        return float(f"{max(_SHARE * min(errors, default=1), least):.0e}")

    best = solve(_without_grid(own.case, _LOOSEST))
    while best.converged and best.error_estimate > 1.5 * (
        aim := comm.on_root(partial(needed, best))
    ):
        tighter = solve(_without_grid(own.case, aim))
        if tighter.error_estimate >= best.error_estimate:
            break
        best = tighter
    return best


def _without_grid(case: Case, tolerance: float) -> Case:
    """The same problem without the keys that describe a grid or its solver."""
    return replace(
        case,
        grid=replace(case.grid, n=()),
        operator=replace(case.operator, discretization="fd"),
        solver=replace(
            case.solver, tolerance=tolerance, method="default", preconditioner_rank=None
        ),
    )
