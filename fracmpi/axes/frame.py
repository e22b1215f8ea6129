"""An orthonormal basis of piecewise polynomials, which stands for a long axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from fracmpi.arrays import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """An axis cut into panels at the indices `edges`, which run from 0 to n.

    A panel is a single point, or a "piece" of at least `order` points, which holds the polynomials
    of degree below that. With no pieces, the frame is the grid itself. No method is collective.
    """

    edges: Array
    order: int = 1

    @classmethod
    def of_points(cls, n: int) -> Self:
        return cls(np.arange(n + 1))

    @cached_property
    def lengths(self) -> Array:
        """The points in each panel."""
        return np.diff(self.edges)

    @cached_property
    def offsets(self) -> Array:
        """The first coordinate of each panel, and then the number of coordinates."""
        if self.is_grid:
            return self.edges
        return np.append(0, np.cumsum(np.minimum(self.lengths, self.order)))

    @cached_property
    def pieces(self) -> Array:
        """The panels that are not single points."""
        return self.edges[:0] if self.is_grid else np.flatnonzero(self.lengths > 1)

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @property
    def is_grid(self) -> bool:
        return len(self.edges) == self.edges[-1] + 1

    @property
    def piece_lengths(self) -> Array:
        return self.edges[self.pieces + 1] - self.edges[self.pieces]

    @property
    def piece_rows(self) -> Array:
        """The coordinates `(pieces, order)` of each piece."""
        return self.offsets[self.pieces, None] + np.arange(self.order)

    def panels_at(self, intervals: Sequence[range]) -> Array:
        """The first panel of each interval, and then the number of panels."""
        return np.searchsorted(self.edges, [0] + [interval.stop for interval in intervals])

    def rows_of(self, intervals: Sequence[range]) -> list[slice]:
        """The coordinates of each interval."""
        ends = self.offsets[self.panels_at(intervals)].tolist()
        return list(map(slice, ends, ends[1:]))

    def restrict(self, values: Array) -> Array:
        """The coordinates `(size, k)` of the projection of grid values `(n, k)`."""
        if self.is_grid:
            return values
        coordinates = np.empty((self.size, values.shape[1]))
        for points, rows, basis in self._segments():
            coordinates[rows] = values[points] if basis is None else basis @ values[points]
        return coordinates

    def prolong(self, coordinates: Array) -> Array:
        """The grid values `(n, k)` that have these coordinates `(size, k)`."""
        if self.is_grid:
            return coordinates
        values = np.empty((self.edges[-1], coordinates.shape[1]), order="F")
        for points, rows, basis in self._segments():
            if basis is None:
                values[points] = coordinates[rows]
            else:
                np.matmul(coordinates[rows].T, basis, out=values[points].T)
        return values

    def _basis(self, length: int) -> Array:
        """The functions of a piece, as orthonormal rows."""
        return polynomials(length, self.order)

    def _segments(self) -> Iterator[tuple[slice, slice, Array | None]]:
        """The points, coordinates and functions of each piece, and of each run of points."""
        point = row = 0
        starts, offsets = self.edges[self.pieces].tolist(), self.offsets[self.pieces].tolist()
        for start, offset, length in zip(starts, offsets, self.piece_lengths.tolist(), strict=True):
            if point < start:
                yield slice(point, start), slice(row, offset), None
            point, row = start + length, offset + self.order
            yield slice(start, point), slice(offset, row), self._basis(length)
        yield slice(point, None), slice(row, None), None


@lru_cache(maxsize=32)
def polynomials(length: int, order: int) -> Array:
    """Orthonormal rows `(order, length)` of the degrees 0, 1, ... on equally spaced points."""
    x, degrees = np.arange(length) - (length - 1) / 2, np.arange(order)
    steps = degrees / 2 * np.sqrt((length**2 - degrees**2) / np.abs(4.0 * degrees**2 - 1))
    rows = np.zeros((order, length))
    rows[0] = length**-0.5
    for j in range(1, order):  # Gram's recurrence, which drifts a little on short pieces
        rows[j] = (x * rows[j - 1] - steps[j - 1] * rows[j - 2]) / steps[j]
    if length > order**2:
        return rows
    return np.tril(np.linalg.inv(np.linalg.cholesky(rows @ rows.T))) @ rows
