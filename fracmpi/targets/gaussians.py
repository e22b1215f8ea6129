"""A table of Gaussians, generated a chunk at a time.

Gaussians that are many points wide are piecewise polynomials to rounding. They are evaluated only
at those polynomials' nodes, so the cost of a term does not grow with the grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.parallel.job import Job
from fracmpi.targets.finding.places import Features, dyadic
from fracmpi.tensors.canonical import Canonical, chunk_of_terms
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.linalg import decay, orthonormal_basis
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker

# On 13 widths, a Gaussian's Chebyshev coefficients fall below 1e-16 by degree 64.
_NODES = 64
_WIDTHS_PER_PIECE = 13
_WIDTHS_PER_PANEL = 6  # at most, on a first mesh. Five nodes then cannot overlook a Gaussian
_NARROW = 3e-3  # of an axis: a width at which the solution is like that of a point source
_FIRST_ROWS = 100  # which nearly always show that a table is not zero


def _log_peaks(axis: GridAxis, centres: Array, widths: Array) -> Array:
    """The logarithm of each Gaussian's largest value on the points of an axis."""
    if not axis.is_uniform:  # where the mesh has points near every peak
        return -0.5 * ((centres.clip(axis.lower, axis.upper) - centres) / widths) ** 2
    nearest = np.clip(np.rint((centres - axis.at(np.zeros(1))) / axis.spacing), 0, axis.n - 1)
    return -0.5 * ((axis.at(nearest) - centres) / widths) ** 2


def _scales(axis: GridAxis, centres: Array, widths: Array) -> Array:
    """The widths, but less for a centre outside the box: a tail is steeper than a peak."""
    outside = np.maximum(axis.lower - centres, centres - axis.upper)
    return widths / np.maximum(outside / (2 * widths), 1)


def _features(axis: GridAxis, centres: Array, widths: Array) -> Features:
    """Knots from each peak far into its tails, and a break at each peak that is narrow."""
    peaks, scales = centres.clip(axis.lower, axis.upper), _scales(axis, centres, widths)
    spacings = _WIDTHS_PER_PANEL * scales
    knots = [np.unique(dyadic(axis, peaks + k * spacings / 2, spacings)) for k in range(-3, 4)]
    narrow = Features(peaks[scales < _NARROW * (axis.upper - axis.lower)])
    return Features(narrow.affordable().breaks, np.concatenate(knots))


@dataclass(frozen=True, eq=False)
class _Piece:
    """A polynomial's values on some points are `basis @ triangle @` its values at `nodes`.

    It may have too few points for the recurrence of `GridPanels` to give an orthonormal basis.
    """

    nodes: Array
    basis: Array
    triangle: Array

    @classmethod
    def of(cls, points: int) -> "_Piece":
        angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
        to_coefficients = np.cos(np.outer(np.arange(_NODES), angles)) * (2 / _NODES)
        to_coefficients[0] /= 2
        polynomials = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, points), _NODES - 1)
        basis = orthonormal_basis(polynomials)
        nodes = (points - 1) * (1 + np.cos(angles)) / 2
        return cls(nodes, basis, basis.T @ polynomials @ to_coefficients)


@dataclass(frozen=True, eq=False)
class _Frame:
    """Orthonormal coordinates on an axis: those of its `pieces`, or without any its points."""

    axis: GridAxis
    pieces: Sequence[_Piece] = ()

    @classmethod
    def of(cls, axis: GridAxis, centres: Array, widths: Array) -> "_Frame":
        finest = _scales(axis, centres, widths).min()
        count = math.ceil(min(axis.n * axis.spacing / (_WIDTHS_PER_PIECE * finest), axis.n))
        short, longer = divmod(axis.n, count)
        if short < 2 * _NODES or not axis.is_uniform:
            return cls(axis)
        first, last = _Piece.of(short + 1), _Piece.of(short)
        return cls(axis, [first] * longer + [last] * (count - longer))

    @property
    def size(self) -> int:
        return _NODES * len(self.pieces) or self.axis.n

    def gaussians(self, centres: Array, widths: Array) -> tuple[Array, Array]:
        """Their coordinates `(size, count)`, each divided by its peak, and those peaks' logs."""
        log_peaks = _log_peaks(self.axis, centres, widths)

        def at(nodes: Array) -> Array:
            exponents = np.subtract.outer(nodes, centres)
            exponents *= exponents
            exponents *= -0.5 / widths**2
            exponents -= log_peaks
            return decay(exponents)

        if not self.pieces:
            values = at(self.axis.points)
            return values if self.axis.is_uniform else values * self.axis.roots[:, None], log_peaks
        values = np.empty((self.size, len(centres)))
        nodes = self._split(self._nodes())
        for piece, own, rows in zip(self.pieces, nodes, self._split(values), strict=True):
            np.matmul(piece.triangle, at(own), out=rows)
        return values, log_peaks

    def on_grid(self, coordinates: Array) -> Array:
        if not self.pieces:
            return coordinates
        pairs = zip(self.pieces, self._split(coordinates), strict=True)
        return np.vstack([piece.basis @ own for piece, own in pairs])

    def _nodes(self) -> Array:
        starts = np.cumsum([0] + [len(piece.basis) for piece in self.pieces[:-1]])
        return self.axis.at((starts[:, None] + [piece.nodes for piece in self.pieces]).ravel())

    def _split(self, rows: Array) -> list[Array]:
        return [rows[i * _NODES : (i + 1) * _NODES] for i in range(len(self.pieces))]


@dataclass(frozen=True, eq=False)
class _GaussianTerms:
    table: Array
    frames: Sequence[_Frame]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(frame.size for frame in self.frames)

    @property
    def count(self) -> int:
        return len(self.table)

    @property
    def chunk(self) -> int:
        return chunk_of_terms(self.shape)

    def block(self, terms: range) -> Canonical:
        *centres, widths, weights = self.table[terms.start : terms.stop].T
        pairs = zip(self.frames, centres, strict=True)
        factors, log_peaks = zip(*(frame.gaussians(c, widths) for frame, c in pairs), strict=True)
        return Canonical(weights * np.exp(sum(log_peaks)), factors)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """A `Summand`. Each row of `table` holds a centre, a width and a weight."""

    table: Array
    grid: Grid

    def exact(self) -> _GaussianTerms:
        return _GaussianTerms(self.table, [_Frame(axis) for axis in self.grid])

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        *centres, widths, _ = self.table.T
        axes = zip(self.grid, centres, strict=True)
        frames = job.comm.share([partial(_Frame.of, axis, own, widths) for axis, own in axes])
        terms = _GaussianTerms(self.table, frames)
        small = truncate_data([terms], accuracy, job, name, self.expected_rank)
        factors = tuple(map(_Frame.on_grid, frames, small.tensor.factors))
        # Coordinates are rounded too, which shows on a box far from the origin.
        farthest = max(max(abs(axis.lower), abs(axis.upper)) for axis in self.grid)
        blur = farthest / widths.min() / 64 if any(frame.pieces for frame in frames) else 0.0
        tensor = Tucker(small.tensor.core, factors)
        return replace(small, tensor=tensor, rounding=small.rounding * (1 + blur))

    def features(self) -> Sequence[Features]:
        shows = self.table[:, -1] * np.exp(self._log_heights(self.table)) != 0
        *centres, widths, _ = self.table[shows].T
        return [*map(partial(_features, widths=widths), self.grid, centres)]

    def vanishes(self) -> bool:
        """Whether every Gaussian is below 2e-16 on the grid, both weighted and unweighted."""
        for rows in self.table[:_FIRST_ROWS], self.table[_FIRST_ROWS:]:
            weights = rows[:, -1]
            logs = self._log_heights(rows) + np.log(np.maximum(np.abs(weights), 1))
            if weights[logs > math.log(EPSILON)].any():
                return False
        return True

    @property
    def expected_rank(self) -> int:
        """A guess: about two per narrowest width along the longest axis."""
        length = max(axis.upper - axis.lower for axis in self.grid)
        return int(min(2.2 * length / self.table[:, -2].min(), len(self.table), 200))

    def _log_heights(self, rows: Array) -> Array:
        """The logarithm of each row's largest value on the grid, without its weight."""
        *centres, widths, _ = rows.T
        with np.errstate(over="ignore"):
            return np.asarray(sum(map(partial(_log_peaks, widths=widths), self.grid, centres)))
