"""Bringing data onto the grid: `select`, the order of the axes, `resample`, `extent` and `fill`.

Interpolation is a sparse matrix per axis, and is applied to the probes and bases that the terms
are contracted with. So the terms stay as small as the data, while their compression sees the
interpolated tensor, and measures its error in the grid's norm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, shape_of
from fracmpi.axes.regions import cells_of, disjoint_products, indices_of, intervals_of
from fracmpi.errors import InputError
from fracmpi.settings.case import Placement
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.targets.data.coordinates import Transfer, interpolated, point_by_point
from fracmpi.targets.data.dimensions import Arrangement
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.matching import matched
from fracmpi.targets.data.outside import filled_outside
from fracmpi.targets.summand import Destination, TermsSummand
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms


@dataclass(frozen=True)
class PlacedData(TermsSummand):
    warnings: tuple[str, ...] = ()


def placed(data: Data, destination: Destination, placement: Placement) -> PlacedData:
    """Check `data` against the grid. Its values are read later, as terms. Not collective."""
    for part in data.parts:
        part.require_usable()
    grid = destination.grid
    arrangement, doubts = matched(data, shape_of(grid), placement)
    transfers = [_transfer(data, arrangement, axis, grid, placement) for axis in range(len(grid))]
    if placement.fill is None:
        _require_covered(data.label, transfers, _needed_points(destination), grid)

    terms = _mapped(data.terms(arrangement, gaps_for(destination, placement, transfers)), transfers)
    covered = tuple(transfer.covered for transfer in transfers)
    if placement.fill and tuple(map(len, covered)) != terms.shape:
        terms = filled_outside(terms, covered, placement.fill)

    along: dict[str, list[str]] = {}
    for name, transfer in zip(AXIS_NAMES, transfers, strict=False):
        if transfer.warning:
            along.setdefault(transfer.warning, []).append(name)
    doubts += [f"{data.label}, along {' and '.join(axes)}: {text}" for text, axes in along.items()]
    return PlacedData(terms, data.expected_rank, (*data.warnings, *doubts))


def gaps_for(
    destination: Destination, placement: Placement, transfers: Sequence[Transfer] = ()
) -> Gaps:
    """The rule for missing values of data that is on the grid, or that `transfers` bring there."""
    transfers = transfers or [Transfer(axis.n, range(axis.n)) for axis in destination.grid]
    needed = _needed_points(destination)
    return Gaps(placement.fill, [[*map(Transfer.influencing, transfers, rows)] for rows in needed])


def _needed_points(destination: Destination) -> list[list[Array]]:
    """The points whose values matter, as a union of products of an index vector per axis."""
    grid = destination.grid
    boxes = [indices_of(region, grid) for region in destination.observed]
    boxes = boxes or [tuple(range(axis.n) for axis in grid)]
    if not destination.holes:
        return [[np.arange(side.start, side.stop) for side in box] for box in boxes if all(box)]
    holes = [indices_of(hole, grid) for hole in destination.holes]
    intervals = intervals_of(boxes + holes, grid)
    cells = cells_of(boxes, intervals) & ~cells_of(holes, intervals)
    lengths = [[*map(len, axis)] for axis in intervals]
    choices = disjoint_products(cells) if cells.any() else ()
    return [[*map(np.flatnonzero, map(np.repeat, choice, lengths))] for choice in choices]


def _transfer(
    data: Data, arrangement: Arrangement, axis: int, grid: Grid, placement: Placement
) -> Transfer:
    mode = arrangement.modes[axis]
    if mode is None:
        return Transfer(1, range(1))
    if placement.resample is None:
        return point_by_point(data.dimensions[mode], grid[axis])
    label = f"{data.label}, along {AXIS_NAMES[axis]},"
    extent = placement.extent[axis] if placement.extent else None
    return interpolated(label, data.dimensions[mode], grid[axis], placement.resample, extent)


def _require_covered(
    label: str, transfers: Sequence[Transfer], needed: Sequence[Sequence[Array]], grid: Grid
) -> None:
    for product in needed:
        for name, transfer, rows, axis in zip(AXIS_NAMES, transfers, product, grid, strict=False):
            for index in rows[[0, -1]].tolist():
                if index not in transfer.covered:
                    raise InputError(
                        f"{label} covers {name} from {transfer.span[0]:.6g} to "
                        f"{transfer.span[1]:.6g}, but a value is needed at {name} = "
                        f"{axis.points[index]:.6g}; set `fill` to the value outside the data, or "
                        "`extent` if its coordinates are in other units"
                    )


def _mapped(terms: Terms, transfers: Sequence[Transfer]) -> Terms:
    if all(transfer.matrix is None for transfer in transfers):
        return terms
    from fracmpi.targets.data.interpolation import unchanged

    matrices = [unchanged(t.count, False) if t.matrix is None else t.matrix for t in transfers]
    gain = math.prod(norm(matrix.data) / math.sqrt(matrix.shape[1]) for matrix in matrices)
    return Mapped(terms, matrices, gain)
