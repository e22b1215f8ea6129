"""The jumps, kinks and narrow features of a function of one variable. Nothing is collective.

A function can only do such things where one of its parts vanishes, peaks, kinks or jumps. Zooming
in on all those places leaves probes at every distance from them. The axis is then cut until a
polynomial through a few nodes of each piece meets all the probes, so that nothing lies hidden.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.mesh import shortest_on
from fracmpi.axes.panels import gauss, to_legendre
from fracmpi.targets.finding.places import dyadic

_FIRST_CELLS, _ZOOM = 2039, 16
_MOST_FOLLOWED = 2**12  # places at a time. A part or a function with more is as good as noise
_SHARP = 1e-11  # of the axis: a place that a zoom has followed so far is a mark
_ORDER, _RESOLVED = 24, 1e-10  # what so many nodes resolve so well, five nodes cannot overlook
_NARROW = 1e-2  # of the axis: the radius within which a mark must be unresolved to be a break


@dataclass(frozen=True, eq=False)
class Line:
    """A function along an `axis`, with its `values` at the rising `probes`.

    The `marks` are where it or one of its parts changes sign, kinks or jumps, to rounding.
    """

    function: Callable[[Array], Array]
    axis: GridAxis
    probes: Array
    values: Array
    marks: Array

    @classmethod
    def of(cls, parts: Callable[[Array], Sequence[Array]], axis: GridAxis) -> "Line":
        """The last of the `parts` is the function. Where it is NaN, it counts as zero."""
        length, rounding = axis.upper - axis.lower, EPSILON * max(-axis.lower, axis.upper)
        starts, step, count = np.array([axis.lower]), length / _FIRST_CELLS, _FIRST_CELLS
        probes, marks, sizes = [], [np.empty(0)], np.zeros(1)
        while len(starts) and step * count > rounding:
            # Clipping puts a kink at each end, so that the zoom goes there too.
            points = starts[:, None] + step * np.arange(-2, count + 3)
            probes.append(points := points.clip(axis.lower + rounding, axis.upper - rounding))
            values = _finite(np.array(np.broadcast_arrays(points, *parts(points))))
            sizes = np.maximum(sizes, np.abs(values).max(axis=(1, 2), keepdims=True))
            windows, cells = np.nonzero(_suspect(values, EPSILON * sizes, rounding / step))
            if step * count < _SHARP * length:
                marks.append(np.delete(starts, windows) + step * count / 2)
            starts, step, count = starts[windows] + step * cells, step / _ZOOM, _ZOOM

        def function(points: Array) -> Array:
            return _finite(np.broadcast_to(parts(points)[-1], points.shape))

        points = np.unique(np.concatenate(probes, axis=None))
        # Of marks that all but coincide, the one that was followed farthest stays.
        found = np.concatenate([[axis.lower, axis.upper], starts + step * count / 2, *marks[::-1]])
        order = np.argsort(found, kind="stable")
        apart = np.diff(found[order], prepend=-np.inf) > max(_shortest(axis), 2 * _SHARP * length)
        found = found[np.minimum.reduceat(order, np.flatnonzero(apart))]
        return cls(function, axis, points, function(points), found[1:-1])

    @property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    @cached_property
    def breaks(self) -> Array:
        """The marks at which the function jumps, kinks or is narrow."""
        gaps = np.diff([self.axis.lower, *self.marks, self.axis.upper])
        radii = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 2, _NARROW * self._length)
        return self.marks[self._unresolved(self.marks - radii, self.marks + radii)]

    @cached_property
    def knots(self) -> Array:
        """Places that, with the `breaks`, cut the axis into pieces on which it is resolved."""
        edges = fixed = np.array([self.axis.lower, *self.breaks, self.axis.upper])
        starts, stops = edges[:-1], edges[1:]
        while 0 < len(starts) <= _MOST_FOLLOWED:
            failed = self._unresolved(starts, stops) & (stops - starts > 8 * _shortest(self.axis))
            starts, stops = starts[failed], stops[failed]
            cuts = dyadic(self.axis, (starts + stops) / 2, (stops - starts) / 2)
            edges = np.union1d(edges, cuts)
            starts, stops = np.union1d(starts, cuts), np.union1d(cuts, stops)
        # Most of the cuts on the way to a narrow feature are not needed once it has been found.
        count = 0
        while count != (count := len(edges)):
            for first in 1, 2:
                inner = np.arange(first, len(edges) - 1, 2)
                needed = self._unresolved(edges[inner - 1], edges[inner + 1])
                edges = np.delete(edges, inner[~needed & ~np.isin(edges[inner], fixed)])
        return np.setdiff1d(edges, fixed)

    def has_layer_at(self, place: float, radius: float) -> bool:
        """Whether, within a `radius`, it goes far beyond its values on both sides of that."""
        beside = (place + radius * np.array([-2, -1, 1, 2])).clip(*self.probes[[0, -1]])
        sides, inside = self.function(beside), self.values[np.abs(self.probes - place) < radius]
        excess = np.abs(inside - inside.clip(sides.min(), sides.max())).max(initial=0)
        return bool(excess > 4 * np.abs(np.diff(sides)[::2]).max() + _RESOLVED * self._mean)

    def _unresolved(self, starts: Array, stops: Array) -> Array:
        """For rising pieces that do not overlap, whether a polynomial misses the function there."""
        if not len(starts):
            return np.zeros(0, dtype=bool)
        lengths, margin = stops - starts, _shortest(self.axis)
        values = self.function(starts[:, None] + np.outer(lengths, gauss(_ORDER)[0]))
        coefficients = to_legendre(_ORDER) @ values.T
        piece = np.searchsorted(starts, self.probes - margin) - 1
        inside = (piece >= 0) & (self.probes + margin < stops[piece])
        piece, misses = piece[inside], np.abs(coefficients[-2:]).max(axis=0)
        places = 2 * (self.probes[inside] - starts[piece]) / lengths[piece] - 1
        fitted = legendre.legval(places, coefficients[:, piece], tensor=False)
        np.maximum.at(misses, piece, np.abs(fitted - self.values[inside]))
        noise = self._noise * np.abs(values).max(axis=1) + np.ptp(values, axis=1) * margin / lengths
        return np.asarray(misses > noise + _RESOLVED * self._mean * np.sqrt(self._length / lengths))

    @property
    def _length(self) -> float:
        return self.axis.upper - self.axis.lower

    @cached_property
    def _mean(self) -> float:
        return float(np.abs(self.values[1:]) @ np.diff(self.probes)) / self._length

    @cached_property
    def _noise(self) -> float:
        """Its relative rounding error, which single precision or cancellation may make large."""
        shares = gauss(64)[0][:, None] + 1e-6 * np.arange(7)
        values = self.function(self.axis.lower + self._length * shares)
        values = values[values.all(axis=1)]
        bends = np.abs(np.diff(values, 6)[:, 0] / values[:, 0])
        return _RESOLVED + (min(30 * float(np.median(bends)), 1e-3) if len(bends) else 0.0)


def _suspect(values: Array, rounding: Array, blur: float) -> Array:
    """The cells in which any part changes sign, peaks, kinks or jumps.

    The `values` have the shape (parts, windows, points), with two more cells at each side of a
    window. Each part has its `rounding`, and the points are off by `blur` of a cell.
    """
    steps = np.diff(values)
    before, own, after = steps[..., 1:-3], steps[..., 2:-2], steps[..., 3:-1]
    signs, bends = np.sign(values[..., 2:-2]), np.abs(np.diff(steps))
    inner = np.maximum(bends[..., 1:-2], bends[..., 2:-1])
    noise = 16 * rounding + 4 * blur * np.minimum(np.abs(before), np.abs(after))
    found = (signs[..., :-1] != signs[..., 1:]) & (np.abs(own) > rounding / 4)
    found |= (np.sign(before) * np.sign(after) < 0) & (inner > noise)
    found |= inner > 4 * (bends[..., :-3] + bends[..., 3:]) + noise
    return np.asarray(found[found.sum(axis=(1, 2)) <= _MOST_FOLLOWED].any(axis=0))


def _finite(values: Array) -> Array:
    return np.where(np.isnan(values), 0.0, values.clip(-1e300, 1e300))


def _shortest(axis: GridAxis) -> float:
    return shortest_on(np.array([axis.lower, axis.upper]))
