"""Balls and cylinders: convex sets with sharp, curved edges.

A line of the grid meets such a body in one chord. So its sum against any vector along that line is
the difference of two running sums, however many points the line has.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import Grid, shape_of
from fracmpi.settings.entries import BallTarget, CylinderTarget
from fracmpi.targets.rough.parts import Projector
from fracmpi.tensors.linalg import multiply_mode, row_products

_PARALLEL = 1e-100  # the sine or cosine of an angle, below which it counts as zero


@dataclass(frozen=True, eq=False)
class Body:
    """The points `center + v` of a grid with `|v . direction| <= half_length` and
    `|v - (v . direction) direction| <= radius`, as a `Pointwise` tensor. A ball has no direction.
    """

    grid: Grid
    center: Array
    radius: float
    direction: Array
    half_length: float
    free_axes = 1

    @classmethod
    def of(cls, entry: BallTarget | CylinderTarget, grid: Grid) -> "Body":
        """Enlarged by a rounding error, so that it holds the points on its surface."""
        ends = [entry.center] * 2 if isinstance(entry, BallTarget) else [entry.start, entry.end]
        start, end = np.array(ends)
        scale = max(*np.abs([*start, *end]), *(max(-axis.lower, axis.upper) for axis in grid))
        slack = min(ROUNDING * scale, 1e-6 * min(axis.spacing for axis in grid))
        length = math.dist(start, end)
        direction = (end - start) / (length or 1.0)
        return cls(grid, (start + end) / 2, entry.radius + slack, direction, length / 2 + slack)

    def holds(self, coordinates: Sequence[Array]) -> Array:
        """Which points lie in it, given one array of coordinates per axis, which broadcast."""
        first, last = self._chords(len(self.grid) - 1, coordinates)
        return (first <= coordinates[-1]) & (coordinates[-1] <= last)

    @cached_property
    def box(self) -> list[range]:
        """The indices along each axis between which it lies."""
        reaches = self.half_length * np.abs(self.direction) + self.radius * self._sines
        sides = zip(self.grid, self.center, reaches, strict=True)
        return [axis.within(middle - reach, middle + reach) for axis, middle, reach in sides]

    @cached_property
    def densities(self) -> list[Array]:
        """For a body whose `box` is not empty."""
        sides = zip(map(np.arange, shape_of(self.grid)), self.box, strict=True)
        return [((side.start <= i) & (i < side.stop)) / len(side) for i, side in sides]

    def sample(self, indices: Sequence[Array]) -> Array:
        return 1.0 * self.holds([x.points[i] for x, i in zip(self.grid, indices, strict=True)])

    def fibres(self, mode: int, indices: Sequence[Array], mixes: Sequence[Array]) -> Array:
        n, width = mixes[mode].shape
        start, stop = (end.ravel() for end in self._index_chords(mode, indices))
        met = np.flatnonzero(start < stop)
        rows = row_products([mix.T for m, mix in enumerate(mixes) if m != mode], width)[:, met]
        steps = [np.bincount(start[met], r, n + 1) - np.bincount(stop[met], r, n + 1) for r in rows]
        fibres = np.cumsum(steps, axis=1, dtype=float)[:, :n]
        fibres[:, stop[met].max(initial=0) :] = 0  # where only rounding errors are left
        return fibres.T

    def projector(self, indices: Sequence[Array], matrices: Sequence[Array]) -> Projector:
        first, *others, last = matrices
        sums = np.zeros((len(last) + 1, last.shape[1]))
        sums[1:] = np.cumsum(last, axis=0, dtype=np.longdouble)

        def project(rows: slice) -> Array:
            lines = [indices[0][rows], *indices[1:], np.zeros(1, int)]
            start, stop = (end[..., 0] for end in self._index_chords(len(others) + 1, lines))
            values = sums[stop]
            values -= sums[start]
            for mode, matrix in enumerate(others, start=1):
                values = multiply_mode(values, matrix.T, mode)
            return multiply_mode(values, first[rows].T, 0)

        return project

    def unresolved(self, indices: Sequence[Array], weights: object) -> float:
        """A bound on its whole norm, if it could slip between the subgrid's lines."""
        with np.errstate(divide="ignore"):
            widths = np.minimum(
                self.radius / self._sines, self.half_length / np.abs(self.direction)
            )
        for axis, own, width in zip(self.grid, indices, widths, strict=False):
            if (gap := np.diff(own).max(initial=1)) > 1 and gap * axis.spacing > width:
                return math.sqrt(self._most_points)
        return 0.0

    @property
    def _most_points(self) -> float:
        spacings = [axis.spacing for axis in self.grid]
        diameter = math.hypot(*spacings)  # of a cell: the points' cells lie in a box so much larger
        sides = [2 * self.radius + diameter] * len(spacings)
        if self.direction.any():
            sides[0] = 2 * self.half_length + diameter
        return min(math.prod(np.divide(sides, spacings)), math.prod(map(len, self.box)))

    @cached_property
    def _sines(self) -> Array:
        """Of the angles between the direction and the axes."""
        return np.linalg.norm(self._across, axis=1)

    @cached_property
    def _across(self) -> Array:
        """The matrix that takes the part of a vector across the direction."""
        return np.eye(len(self.grid)) - np.outer(self.direction, self.direction)

    def _index_chords(self, mode: int, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Where each line along `mode` of a subgrid starts and stops being inside."""
        places = np.ix_(*(x.points[i] for x, i in zip(self.grid, indices, strict=True)))
        first, last = self._chords(mode, places)
        start = np.searchsorted(self.grid[mode].points, first, side="left")
        return start, np.maximum(np.searchsorted(self.grid[mode].points, last, side="right"), start)

    def _chords(self, mode: int, coordinates: Sequence[Array]) -> tuple[Array, Array]:
        """The first and last coordinate inside, on the lines along `mode`. Reversed for a miss."""
        offsets = [x - c for x, c in zip(coordinates, self.center, strict=True)]
        offsets[mode] = np.zeros(())
        along = _dot(self.direction, offsets)
        across = [v - along * e for v, e in zip(offsets, self.direction, strict=True)]
        slope, sine, cosine = self._across[mode], self._sines[mode], self.direction[mode]
        # The line is nearest to the body's axis at `middle`, and within the radius for `half` more.
        middle = -_dot(slope, across) / max(sine, _PARALLEL) ** 2
        nearest = [v + middle * e for v, e in zip(across, slope, strict=True)]
        room = self.radius**2 - _dot(nearest, nearest)
        half = np.where(
            room < 0, -np.inf, np.sqrt(np.abs(room)) / sine if sine > _PARALLEL else np.inf
        )
        first, last = middle - half, middle + half
        if abs(cosine) > _PARALLEL:
            first = np.maximum(first, -along / cosine - self.half_length / abs(cosine))
            last = np.minimum(last, -along / cosine + self.half_length / abs(cosine))
        else:
            last = np.where(np.abs(along) <= self.half_length, last, -np.inf)
        return self.center[mode] + first, self.center[mode] + last


def _dot(left: Sequence[Array] | Array, right: Sequence[Array]) -> Array:
    return np.asarray(sum(a * b for a, b in zip(left, right, strict=True)))
