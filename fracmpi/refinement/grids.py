"""The grids of a study: the input's own, and others whose spacing about doubles each time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.refinement.jumps import ALIKE, Jumps, cells
from fracmpi.refinement.locating import jumps_of
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of, regions_of

_FEWEST_CELLS = 4
_LEEWAY = 1.25  # the factor by which a spacing may miss its aim, so that the jumps fall alike
_DISTORTION = 0.08  # how much more one axis may be stretched than the others
_ATTEMPTS = 5  # at a suggestion, each finer by the leeway
_STRETCHES_TRIED = 41
_NEIGHBOURS = 10  # sizes tried on either side of each stretch
_PRICE_OF_MISSING = 0.1  # the aim, where moving the jumps or stretching axes unequally costs 1

_Cost = Callable[[Jumps, Array], Array]
"""What each size of an axis costs, for the way that its jumps fall."""


@dataclass(frozen=True)
class Level:
    """The problem on one grid, whose `spacing` is in units of the input's.

    `mismatch` says how differently the jumps in the data fall in its cells and in the input's.
    """

    case: Case
    spacing: float = 1.0
    mismatch: float = 0.0


@dataclass(frozen=True, eq=False)
class Family:
    """The grids that differ from that of `case` along all its axes, or else `in_time`.

    `jumps` has an entry for each axis that changes. Nothing here is collective.
    """

    case: Case
    jumps: Sequence[Jumps]
    in_time: bool = False

    @property
    def has_jumps(self) -> bool:
        return any(self.jumps)

    def sizes(self, level: Level) -> list[int]:
        """Its points along each axis that changes."""
        time = level.case.time
        return [time.steps] if time and self.in_time else list(level.case.grid.n)

    def levels(self, fewest: int) -> list[Level]:
        """From fine to as coarse as the problem allows. Finer ones make up for too few of those."""
        levels = [Level(self.case)]
        while self._is_usable(coarser := self._near(2 * levels[-1].spacing)):
            levels.append(coarser)
        while len(levels) < fewest:
            finer = self._near(levels[0].spacing / 2)
            levels.insert(0, finer if self._has_regions(finer) else self._tripled(levels[0]))
        return levels

    def at_most(self, spacing: float, mismatch: float) -> Level | None:
        """A grid with that spacing or somewhat less, and with at most that mismatch."""

        def cost(jumps: Jumps, sizes: Array) -> Array:
            return np.where(jumps.mismatches(sizes) <= mismatch, 0.0, 1.0)

        for aim in spacing / _LEEWAY ** np.arange(_ATTEMPTS):
            if aim <= 1 <= spacing:
                return Level(self.case)
            level = self._best(aim, np.geomspace(1, 1 / _LEEWAY, _STRETCHES_TRIED), aim, cost)
            if level.mismatch <= mismatch:
                return self._level([*map(_rounded_up, self.jumps, self.sizes(level))])
        return Level(self.case) if spacing >= 1 else None

    def _near(self, spacing: float) -> Level:
        stretches = np.geomspace(1 / _LEEWAY, _LEEWAY, _STRETCHES_TRIED)
        return self._best(spacing, stretches, math.inf, _alike_or_exposing)

    def _tripled(self, level: Level) -> Level:
        """With a third of its spacing. That keeps all its points, whatever the axes' ends."""
        pairs = zip(self.jumps, self.sizes(level), strict=True)
        return self._level([round(n + 2 * cells(jumps.axis, n)) for jumps, n in pairs])

    def _best(self, aim: float, stretches: Array, limit: float, cost: _Cost) -> Level:
        """Of the grids spaced `aim` times a stretch, and at most `limit`: that of least cost."""
        costs, choices = _PRICE_OF_MISSING * np.abs(np.log(stretches)), []
        for jumps in self.jumps:
            sizes = _sizes_around(jumps.axis, aim * stretches, limit)
            distortions = np.abs(np.log(np.outer(aim * stretches, 1 / _spacing(jumps.axis, sizes))))
            distortions[distortions > distortions.min(axis=1, keepdims=True) + _DISTORTION] = np.inf
            own = cost(jumps, sizes) + distortions
            costs += own.min(axis=1) if jumps else 0  # an axis without jumps just follows
            choices.append(sizes[own.argmin(axis=1)])
        return self._level([int(each[costs.argmin()]) for each in choices])

    def _level(self, sizes: Sequence[int]) -> Level:
        case, pairs = self.case, [*zip(self.jumps, sizes, strict=True)]
        spacing = geometric_mean(_spacing(jumps.axis, n) for jumps, n in pairs)
        worst = max(jumps.mismatches(np.array([n])).item() for jumps, n in pairs)
        if case.time and self.in_time:
            return Level(replace(case, time=replace(case.time, steps=sizes[0])), spacing, worst)
        return Level(replace(case, grid=replace(case.grid, n=tuple(sizes))), spacing, worst)

    def _is_usable(self, level: Level) -> bool:
        """Whether it has a few cells along each axis that changes, and a point in every region."""
        pairs = zip(self.jumps, self.sizes(level), strict=True)
        has_cells = all(cells(jumps.axis, n) >= _FEWEST_CELLS for jumps, n in pairs)
        return has_cells and self._has_regions(level)

    @staticmethod
    def _has_regions(level: Level) -> bool:
        try:
            regions_of(level.case, grid_of(level.case))
        except InputError:
            return False
        return True


def families_of(case: Case) -> dict[str, Family]:
    """That in "space", and any in "time"."""
    jumps, axes = jumps_of(case), case.dimension
    in_time = {"time": Family(case, jumps[axes:], in_time=True)} if case.time else {}
    return {"space": Family(case, jumps[:axes])} | in_time


def _alike_or_exposing(jumps: Jumps, sizes: Array) -> Array:
    """Where the jumps cannot fall alike, they should at least show their error."""
    mismatches = jumps.mismatches(sizes)
    return np.where(mismatches <= ALIKE, mismatches, 3 - 2 * jumps.exposures(sizes))


def _rounded_up(jumps: Jumps, n: int) -> int:
    """Unless jumps fix it, to a size whose transforms are fast."""
    from scipy.fft import next_fast_len

    ends = int(cells(jumps.axis, 0))
    return n if jumps else next_fast_len(n + ends, real=True) - ends


def _spacing(axis: GridAxis, sizes: Any) -> Any:
    """With that many points, in units of its own."""
    return cells(axis, axis.n) / cells(axis, sizes)


def _sizes_around(axis: GridAxis, spacings: Array, limit: float) -> Array:
    """Those that give about these `spacings`, and none above the `limit`."""

    def size_for(spacing: Any) -> Any:
        return cells(axis, axis.n) / spacing - cells(axis, 0)

    nearby = size_for(spacings).round()[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    return np.unique(nearby.clip(min=max(math.ceil(size_for(limit)), 1)))
