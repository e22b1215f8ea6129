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
from fracmpi.axes.grid import Grid, PanelAxis, shape_of
from fracmpi.settings.entries import BallTarget, CylinderTarget
from fracmpi.targets.finding.places import Features
from fracmpi.targets.rough.parts import Projector
from fracmpi.tensors.linalg import multiply_mode, row_products

_PARALLEL = 1e-100  # the sine or cosine of an angle, below which it counts as zero
_FEWEST_PANELS, _WIDTHS_PER_PANEL = 4, 32  # across it, on a first mesh
_SMALL = 0.02  # of an axis: a radius at which the solution is like that of a point source


@dataclass(frozen=True, eq=False)
class Body:
    """The points `center + v` of a grid with `|v . direction| <= half_length` and
    `|v - (v . direction) direction| <= radius`, as a `Pointwise` tensor. A ball has no direction.

    If it `averages`, the points are the centres of cells, and sums along a line are integrals.
    """

    grid: Grid
    center: Array
    radius: float
    direction: Array
    half_length: float
    averages: bool = False
    free_axes = 1

    @classmethod
    def of(cls, entry: BallTarget | CylinderTarget, grid: Grid) -> "Body":
        """The entry's body. A grid enlarges it by rounding, to hold the points on its surface."""
        ends = [entry.center] * 2 if isinstance(entry, BallTarget) else [entry.start, entry.end]
        start, end = np.array(ends)
        scale = max(*np.abs([*start, *end]), *(max(-axis.lower, axis.upper) for axis in grid))
        spacing = min(axis.spacing for axis in grid)
        slack = min(ROUNDING * scale, 1e-6 * spacing) if grid[0].is_uniform else 0.0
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
        sides = zip(self.grid, self.center, self._reaches, strict=True)
        return [axis.within(middle - reach, middle + reach) for axis, middle, reach in sides]

    @property
    def is_box(self) -> bool:
        """Whether all of its surface lies across the axes."""
        return bool(np.count_nonzero(self._sines > _PARALLEL) <= 1)

    def features(self) -> list[Features]:
        """Breaks at its flat sides, or at all if it is small, and knots all across it."""
        found = []
        for axis, middle, reach, sine, width in zip(
            self.grid, self.center, self._reaches, self._sines, self._widths, strict=True
        ):
            ends = middle + reach * np.array([-1, 1])
            if self.is_box or sine <= _PARALLEL:
                found.append(Features(ends))
                continue
            first, last = ends.clip(axis.lower, axis.upper)
            count = np.clip((last - first) / (_WIDTHS_PER_PANEL * width), _FEWEST_PANELS, 2**15)
            is_small = reach < _SMALL * (axis.upper - axis.lower)
            found.append(Features(ends[: 2 * is_small], np.linspace(first, last, round(count) + 1)))
        return found

    @cached_property
    def densities(self) -> list[Array]:
        """For each axis, a density that is even on its `box`, which must not be empty."""
        sides = zip(map(np.arange, shape_of(self.grid)), self.box, strict=True)
        return [((side.start <= i) & (i < side.stop)) / len(side) for i, side in sides]

    def sample(self, indices: Sequence[Array]) -> Array:
        pairs = [*zip(self.grid, indices, strict=True)]
        values = 1.0 * self.holds([axis.points[index] for axis, index in pairs])
        return math.prod((x.roots[i] for x, i in pairs if not x.is_uniform), start=values)

    def fibres(self, mode: int, indices: Sequence[Array], mixes: Sequence[Array]) -> Array:
        n, width = mixes[mode].shape
        start, stop = (end.ravel() for end in self._index_chords(mode, indices))
        met = np.flatnonzero(start < stop)
        others = (mix.T for m, mix in enumerate(self._rooted(indices, mixes)) if m != mode)
        rows = row_products([*others], width)[:, met]
        steps = _spread(start[met], rows, n) - _spread(stop[met], rows, n)
        fibres = np.cumsum(steps, axis=1, dtype=float)[:, :n]
        fibres[:, math.ceil(stop[met].max(initial=0)) :] = 0  # where only rounding errors are left
        return (fibres * self.grid[mode].roots).T

    def projector(self, indices: Sequence[Array], matrices: Sequence[Array]) -> Projector:
        first, *others, last = self._rooted([*indices, np.arange(self.grid[-1].n)], matrices)
        sums = np.zeros((len(last) + 1, last.shape[1]))
        sums[1:] = np.cumsum(last, axis=0, dtype=np.longdouble)

        def summed_to(ends: Array) -> Array:
            if not self.averages:
                return sums[ends]
            whole = np.minimum(ends.astype(int), len(last) - 1)
            return np.asarray(sums[whole] + (ends - whole)[..., None] * last[whole])

        def project(rows: slice) -> Array:
            lines = [indices[0][rows], *indices[1:], np.zeros(1, int)]
            start, stop = (end[..., 0] for end in self._index_chords(len(others) + 1, lines))
            values = summed_to(stop)
            values -= summed_to(start)
            for mode, matrix in enumerate(others, start=1):
                values = multiply_mode(values, matrix.T, mode)
            return multiply_mode(values, first[rows].T, 0)

        return project

    def unresolved(self, indices: Sequence[Array], weights: object) -> float:
        """A bound on its whole norm, if it could slip between the subgrid's lines."""
        for axis, own, width in zip(self.grid, indices, self._widths, strict=False):
            if (np.diff(axis.points[own])[np.diff(own) > 1] > width).any():
                return math.sqrt(self._most_points)
        return 0.0

    def _rooted(self, indices: Sequence[Array], matrices: Sequence[Array]) -> list[Array]:
        """The matrices for its values, given those for its coordinates."""
        triples = zip(self.grid, indices, matrices, strict=True)
        return [own if x.is_uniform else x.roots[i, None] * own for x, i, own in triples]

    @cached_property
    def _reaches(self) -> Array:
        """How far it reaches from its centre, along each axis."""
        return np.asarray(self.half_length * np.abs(self.direction) + self.radius * self._sines)

    @cached_property
    def _widths(self) -> Array:
        """Half its chord through its centre, along each axis."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(self.radius / self._sines, self.half_length / np.abs(self.direction))

    @property
    def _most_points(self) -> float:
        spacings = [axis.spacing for axis in self.grid]
        diameter = math.hypot(*spacings)  # of a cell: the points' cells lie in a box so much larger
        sides = [2 * self.radius + diameter] * len(spacings)
        if self.direction.any():
            sides[0] = 2 * self.half_length + diameter
        box = (np.sum(x.roots[own] ** 2) for x, own in zip(self.grid, self.box, strict=True))
        return float(min(math.prod(np.divide(sides, spacings)), math.prod(box)))

    @cached_property
    def _sines(self) -> Array:
        """The sines of the angles between the direction and the axes."""
        return np.linalg.norm(self._across, axis=1)

    @cached_property
    def _across(self) -> Array:
        """The matrix that takes the part of a vector across the direction."""
        return np.eye(len(self.grid)) - np.outer(self.direction, self.direction)

    def _index_chords(self, mode: int, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Where each line along `mode` of a subgrid starts and stops being inside."""
        places = np.ix_(*(x.points[i] for x, i in zip(self.grid, indices, strict=True)))
        first, last = self._chords(mode, places)
        if self.averages and isinstance(axis := self.grid[mode], PanelAxis):
            start, stop = np.interp([first, last], axis.panels.edges, np.arange(axis.n + 1))
            return start, np.maximum(start, stop)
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


def _spread(places: Array, rows: Array, n: int) -> Array:
    """Each row summed into n + 2 bins. A place that is not whole is shared between two."""
    whole = places.astype(int)
    if places.dtype.kind == "f":
        whole, part = np.append(whole, whole + 1), places - whole
        rows = np.hstack([rows * (1 - part), rows * part])
    return np.array([np.bincount(whole, row, n + 2) for row in rows])


def _dot(left: Sequence[Array] | Array, right: Sequence[Array]) -> Array:
    return np.asarray(sum(a * b for a, b in zip(left, right, strict=True)))
