"""An orthonormal basis of a few thousand piecewise polynomials, which stands for a long axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.pieces import Pieces, polynomials


@dataclass(frozen=True, eq=False)
class Frame:
    """The axis is cut into cells: pieces with `order` coordinates each, and single points.

    Cell c starts at the point `edges[c]` and the coordinate `offsets[c]`; both arrays end with
    their totals. `pieces` lists the cells that are pieces. With none, the frame is the grid itself.
    """

    edges: Array
    offsets: Array
    pieces: Array
    order: int

    @classmethod
    def of(cls, n: int, pieces: Pieces, order: int) -> "Frame":
        is_edge = np.ones(n + 1, bool)
        for length, starts in pieces.items():
            for start in starts.tolist():
                is_edge[start + 1 : start + length] = False
        edges = np.flatnonzero(is_edge)
        is_piece = np.diff(edges) > 1
        offsets = np.append(0, np.cumsum(np.where(is_piece, order, 1)))
        return cls(edges, offsets, np.flatnonzero(is_piece), order)

    @classmethod
    def of_points(cls, n: int) -> "Frame":
        edges = np.arange(n + 1)
        return cls(edges, edges, edges[:0], 1)

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @property
    def is_grid(self) -> bool:
        return not len(self.pieces)

    @property
    def lengths(self) -> Array:
        """Of the pieces."""
        return self.edges[self.pieces + 1] - self.edges[self.pieces]

    @property
    def piece_rows(self) -> Array:
        """The coordinates `(pieces, order)` of each piece, by rising degree."""
        return self.offsets[self.pieces, None] + np.arange(self.order)

    def cells_at(self, intervals: Sequence[range]) -> Array:
        """The first cell of each interval, and then the number of cells."""
        return np.searchsorted(self.edges, [0] + [interval.stop for interval in intervals])

    def rows_of(self, intervals: Sequence[range]) -> list[slice]:
        """The coordinates of each interval."""
        ends = self.offsets[self.cells_at(intervals)].tolist()
        return list(map(slice, ends, ends[1:]))

    def restrict(self, values: Array) -> Array:
        """The coordinates `(size, k)` of the projection of grid values `(n, k)`."""
        if self.is_grid:
            return values
        coordinates = np.empty((self.size, values.shape[1]))
        for points, rows, basis in self._blocks():
            coordinates[rows] = values[points] if basis is None else basis @ values[points]
        return coordinates

    def lift(self, coordinates: Array) -> Array:
        """The grid values, one row `(k, n)` for each column of `coordinates`."""
        if self.is_grid:
            return np.ascontiguousarray(coordinates.T)
        values = np.empty((coordinates.shape[1], self.edges[-1]))
        for points, rows, basis in self._blocks():
            if basis is None:
                values[:, points] = coordinates[rows].T
            else:
                np.matmul(coordinates[rows].T, basis, out=values[:, points])
        return values

    def _blocks(self) -> Iterator[tuple[slice, slice, Array | None]]:
        """The points, coordinates and polynomials of each piece, and of each run of points."""
        point = row = 0
        starts, offsets = self.edges[self.pieces].tolist(), self.offsets[self.pieces].tolist()
        for start, offset, length in zip(starts, offsets, self.lengths.tolist(), strict=True):
            if point < start:
                yield slice(point, start), slice(row, offset), None
            point, row = start + length, offset + self.order
            yield slice(start, point), slice(offset, row), polynomials(length, self.order)
        yield slice(point, None), slice(row, None), None
