"""A whole study: the continuous solution, and a series of grids in space and another in time."""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

from fracmpi.parallel.communicator import Communicator
from fracmpi.refinement.continuous import continuous_solution
from fracmpi.refinement.difference import distances, norms
from fracmpi.refinement.grids import Family, StudyGrid
from fracmpi.refinement.solving import Refused, Solve
from fracmpi.refinement.trend import Difference, Trend, trend_of, usable
from fracmpi.results.result import Result
from fracmpi.settings.case import Case

_MOST_POINTS = 2**31  # on one axis of a suggested grid


@dataclass(frozen=True)
class GridResult:
    """The result on one grid, with each field's relative distance from any continuous solution."""

    level: StudyGrid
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
    solved: list[GridResult] = field(default_factory=list)
    steps: list[dict[str, float]] = field(default_factory=list)

    def fill(self, own: Result, count: int, solve: Solve, comm: Communicator) -> None:
        """Solve on `count` grids, or more while the solver's error hides theirs. Collective."""

        def add(level: StudyGrid, result: Result) -> None:
            errors = self._distances(self.continuous, result, comm) if self.continuous else {}
            place = len(self.solved) if level.spacing >= 1 else 0
            self.solved.insert(place, GridResult(level, result, errors))
            if self.solved[1:]:
                fine, coarse = self.solved[-2:] if place else self.solved[:2]
                self.steps.insert(place, self._distances(fine.result, coarse.result, comm))

        add(StudyGrid(own.case), own)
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
        return trend_of(self.changes(name), errors, self._are_alike)

    def grid_for(self, name: str, accuracy: float) -> StudyGrid | None:
        """A grid on which a field should have that `accuracy`, but no coarser than those solved."""
        trend, case = self.trend(name), self.family.case
        spacing = min(trend.spacing_for(accuracy), max(self.solved[-2].level.spacing, 1))
        if trend.error <= accuracy and spacing < 1.25:
            return StudyGrid(case)
        fits = max(axis.n for axis in self.family.axes(case)) < _MOST_POINTS * spacing
        return self.family.at_most(spacing) if fits else None

    def objective(self, own: float) -> tuple[Trend, float]:
        """The trend of the input's `own` objective, and what should be added to reach its limit."""
        values = [each.result.objective / (own or 1.0) for each in self.solved]
        steps = [fine - coarse for fine, coarse in pairwise(values)]
        limit = self.continuous.objective if self.continuous else math.nan
        errors = self._errors([abs(value - limit / (own or 1.0)) for value in values])
        changes = self._changes([*map(abs, steps)], bool(own))
        trend = trend_of(changes, errors, self._are_alike)
        first, second, *_ = steps[-max(len(usable(changes)), 2) :]
        is_steady = trend.kind == "regular" and first * second > 0
        correction = math.copysign(own * trend.error, first) if is_steady else 0.0
        if any(self.trend(name).is_measured for name in self.norms):
            correction = limit - own
        return trend if is_steady else trend._replace(order=math.nan), correction

    @property
    def _are_alike(self) -> bool:
        return all(self.family.is_alike(each.level) for each in self.solved[:4])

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
        spacings = pairwise(each.level.spacing for each in self.solved)
        noises = pairwise(is_noisy * each.result.error_estimate for each in self.solved)
        triples = zip(spacings, sizes, noises, strict=True)
        return [Difference(*pair, size, sum(noise)) for pair, size, noise in triples]

    def _errors(self, sizes: list[float]) -> list[Difference]:
        if not self.continuous:
            return []
        noise, pairs = self.continuous.error_estimate, zip(self.solved, sizes, strict=True)
        return [
            Difference(0, x.level.spacing, e, noise + x.result.error_estimate) for x, e in pairs
        ]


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
        continuous, is_accurate = None, False
        try:
            if measuring:
                continuous, is_accurate = continuous_solution(own, sizes, solve, comm)
        except Refused as error:
            refusal = error.cause
        # A control may jump between its bounds, where halved grids might all misplace it alike.
        family = Family(case, unknown_jumps=case.has_bounds and not is_accurate)
        series["space"] = Series(family, sizes, continuous)
    if case.time:
        series["time"] = Series(Family(case, in_time=True), sizes)
    for each in series.values():
        each.fill(own, levels, solve, comm)
    return Study(own, sizes, series, refusal)
