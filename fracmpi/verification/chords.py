"""A ball or a cylinder from its definition, as the chords that the grid's lines cut from it.

A chord's product with any vector is a difference of two running sums, so the cost is that of
the lines and not of the points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import Grid
from fracmpi.settings.entries import BallTarget, CylinderTarget
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import multiply_mode
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms
from fracmpi.verification.matrices import Matrix
from fracmpi.verification.subgrid import interpolation, thinned

MOST_LINES = 2**22  # that are evaluated; beyond them a body is interpolated, and so uncertain

_LINES_PER_BLOCK = 2**17  # at once; more need more memory


def body_terms(entry: BallTarget | CylinderTarget, grid: Grid) -> list[Terms]:
    """The body's indicator; or if it has too many lines, a finer and a coarser interpolation."""
    body = _Body(entry, grid)
    if not all(body.box):
        return [Canonical(np.zeros(1), tuple(np.zeros((axis.n, 1)) for axis in grid))]
    found: list[Terms] = []
    for nodes in thinned([body.box[mode] for mode in body.across], MOST_LINES):
        nodes.insert(body.along, np.arange(grid[body.along].n))
        spreads = list(map(interpolation, nodes, grid))
        found.append(Mapped(_Planes(body, nodes), spreads))
    return found


class _Body:
    """A cylinder, or if its ends coincide a ball. Chords run `along` the axis nearest its own."""

    def __init__(self, entry: BallTarget | CylinderTarget, grid: Grid) -> None:
        ends = [entry.center] * 2 if isinstance(entry, BallTarget) else [entry.start, entry.end]
        self._grid, self._start, length = grid, np.array(ends[0]), math.dist(*ends)
        # The body is closed, so points that miss it by a rounding error are in it.
        scale = max(np.abs(ends).max(), *(max(-axis.lower, axis.upper) for axis in grid))
        slack = min(ROUNDING * scale, 1e-6 * min(axis.spacing for axis in grid))
        self._radius, self._heights = entry.radius + slack, (-slack, length + slack)
        self._direction = (ends[1] - self._start) / (length or 1.0)
        self.along = int(np.abs(self._direction).argmax())
        self.across = [mode for mode in range(len(grid)) if mode != self.along]
        lower, upper = np.min(ends, axis=0) - self._radius, np.max(ends, axis=0) + self._radius
        self.box = [axis.within(a, b) for axis, a, b in zip(grid, lower, upper, strict=True)]

    def chords(self, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Each chord's first index and the one after its last, on the lines through `indices`."""
        pairs = zip(self.across, np.ix_(*indices), strict=True)
        offsets = {m: self._grid[m].points[index] - self._start[m] for m, index in pairs}
        e, slope = self._direction, self._direction[self.along]
        height = sum((v * e[m] for m, v in offsets.items()), np.zeros(1))
        # At s along the line, the squared distance from the body's axis is a (s - nearest)^2 + gap.
        a = float(np.sum(e[self.across] ** 2)) if slope else 1.0
        nearest = height * slope / (a or 1.0)
        there = height + slope * nearest
        gap = sum((v - there * e[m]) ** 2 for m, v in offsets.items())
        room = self._radius**2 - gap - (nearest - there * slope) ** 2
        half = np.sqrt(np.maximum(room, 0.0) / a) if a else np.inf
        lower, upper = nearest - half, nearest + half
        if slope:
            caps = np.sort([(end - height) / slope for end in self._heights], axis=0)
            lower, upper = np.maximum(lower, caps[0]), np.minimum(upper, caps[1])
        points = self._grid[self.along].points - self._start[self.along]
        first, stop = np.searchsorted(points, lower), np.searchsorted(points, upper, "right")
        return first, np.where(room >= 0, np.maximum(stop, first), first)


@dataclass(frozen=True, eq=False)
class _Planes:
    """`Terms` on the product of `nodes`: one for each node of the first axis across the chords."""

    body: _Body
    nodes: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.nodes))

    @property
    def count(self) -> int:
        return self.shape[self.body.across[0]] if self.body.across else 1

    @property
    def chunk(self) -> int:
        return max(1, _LINES_PER_BLOCK // math.prod(self.shape[m] for m in self.body.across[1:]))

    def block(self, terms: range) -> "_Chords":
        across, n = self.body.across, self.shape[self.body.along]
        rows = {m: np.array(terms if m == across[0] else range(self.shape[m])) for m in across}
        ends = np.stack(self.body.chords([self.nodes[m][own] for m, own in rows.items()]), axis=-1)
        lines = ends.size // 2
        entries = np.tile([-1.0, 1.0], lines), ends.ravel(), 2 * np.arange(lines + 1)
        return _Chords(self.body.along, rows, scipy.sparse.csr_array(entries, (lines, n + 1)))


@dataclass(frozen=True, eq=False)
class _Chords:
    """The lines through `rows`. Each row of `ends` is -1 at a chord's start, and 1 after it."""

    along: int
    rows: dict[int, Array]
    ends: Matrix

    def project(self, bases: Sequence[Array]) -> Array:
        sums = self._sums(bases)
        for place, (mode, rows) in reversed(list(enumerate(self.rows.items()))):
            sums = multiply_mode(sums, bases[mode][rows].T, place)
        return np.moveaxis(sums, -1, self.along)

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        sums, sketches = self._sums(probes), [np.zeros(probe.shape) for probe in probes]
        weights = {
            m: probes[m][i] for m, i in zip(self.rows, np.ix_(*self.rows.values()), strict=True)
        }
        for place, (mode, rows) in enumerate(self.rows.items()):
            terms = math.prod((own for m, own in weights.items() if m != mode), start=sums)
            sketches[mode][rows] = terms.sum(tuple(set(range(len(weights))) - {place}))
        heights = math.prod(weights.values(), start=np.ones(sums.shape[-1]))
        steps = self.ends.T @ heights.reshape(self.ends.shape[0], -1)
        sketches[self.along] = -np.cumsum(steps, axis=0)[:-1]
        return sketches

    def magnitude(self) -> float:
        return math.sqrt((self.ends @ np.arange(self.ends.shape[1])).sum())

    def _sums(self, columns: Sequence[Array]) -> Array:
        """The sum over each chord of each of the `columns` that belong to its axis."""
        running = np.cumsum(np.pad(columns[self.along], ((1, 0), (0, 0))), axis=0)
        return (self.ends @ running).reshape(*map(len, self.rows.values()), -1)
