"""Choosing panels for a long uniform axis, from the functions that they must hold.

The panels are single points wherever a function is rough or the axis is cut, and grow geometrically
away from there. A response of the axis's operator is analytic in a sector around each such place,
so its polynomials then converge at one rate in every panel. Nothing is collective.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.mesh import ceiling_for, parts_for
from fracmpi.axes.regions import cuts_of
from fracmpi.axes.sampling import random_mixes
from fracmpi.tensors.linalg import norm

_GROWTH = 1.2  # the logarithm of the largest ratio of the distances at which a panel ends
_PROBES = 3  # random sums of the columns, which are rough wherever any column is
_NOISE = 32 * EPSILON  # of a column


@dataclass(frozen=True)
class Grading:
    """Panels of some `order` on an axis cut into `intervals`.

    None is longer than the axis over `count`. All points within `clearance` of a rough place stay.
    """

    intervals: Sequence[range]
    order: int
    count: int
    clearance: int

    def holding(self, columns: Array, allowed: float, most: int) -> GridPanels | None:
        """Panels that miss about `allowed` of columns on the grid, if `most` points suffice."""
        n, width = columns.shape
        if width > _PROBES:
            columns = columns @ random_mixes(np.random.default_rng(0), _PROBES, width).T
            columns /= math.sqrt(_PROBES)
        allowed, points = max(allowed, _NOISE * norm(columns)), GridPanels.of_points(n)
        longest = np.where(self._is_rough(columns, allowed / math.sqrt(n)), 1, n / self.count)
        while (panels := self._graded(longest)).size <= most:
            errors = panels.missed(columns, points)[1]
            if norm(errors) <= allowed:
                return panels
            parts = parts_for(errors / ceiling_for(errors, allowed / 2), self.order)
            limits = np.where(parts > 1, panels.lengths / parts, n)
            longest = np.minimum(longest, np.repeat(limits, panels.lengths))
        return None

    def _is_rough(self, columns: Array, allowed: float) -> Array:
        """For each point, whether it is beside a cut, or a high difference there is large."""
        n, half, rows = len(columns), self.order // 2, np.ascontiguousarray(columns.T)
        noise = _NOISE * np.abs(rows).max(axis=1, keepdims=True)
        sizes = np.abs(np.diff(rows, 2 * half)) / 4**half
        places = half + np.flatnonzero((sizes > np.maximum(allowed, noise)).any(axis=0))
        starts = np.append(places, cuts_of(self.intervals) - 1) - self.clearance
        marks = np.zeros(n + 1)
        np.add.at(marks, starts.clip(0, n), 1)
        np.add.at(marks, (starts + 2 * self.clearance + 2).clip(0, n), -1)
        return np.asarray(np.cumsum(marks[:-1]) > 0)

    def _graded(self, longest: Array) -> GridPanels:
        """The fewest panels that grow slowly, and keep to the `longest` length at each point."""
        ramp = _GROWTH * np.arange(len(longest))
        lengths = np.minimum(
            np.minimum.accumulate(longest - ramp) + ramp,
            np.minimum.accumulate((longest + ramp)[::-1])[::-1] - ramp,
        )
        # The ends of a piece lie beyond the points that must stay single.
        singles = np.flatnonzero(longest <= 1)
        fixed = np.union1d(singles, singles + 1)
        passed = np.append(0, np.cumsum(1 / np.maximum(lengths, 1)))
        between = GridPanels(fixed).lengths > 1
        starts, stops = passed[fixed[:-1][between]], passed[fixed[1:][between]]
        levels = [
            np.linspace(a, b, math.ceil(b - a) + 1) for a, b in zip(starts, stops, strict=True)
        ]
        edges = np.searchsorted(passed, np.concatenate([[], *levels]))
        return GridPanels.near(np.append(fixed, edges), self.order)
