"""Bringing data onto the grid: `select`, the order of the axes, `resample`, `extent` and `fill`.

Interpolation is a sparse matrix per axis, and is applied to the probes and bases that the terms
are contracted with. So the terms stay as small as the data, while their compression sees the
interpolated tensor, and measures its error in the grid's norm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec.structs import replace as struct_with

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, space_of
from fracmpi.axes.regions import cells_of, disjoint_products, intervals_of
from fracmpi.errors import InputError
from fracmpi.settings.entries import Placement
from fracmpi.settings.geometry import indices_of, names_of
from fracmpi.settings.wording import printable
from fracmpi.targets.data.calibration import calibrated
from fracmpi.targets.data.dimensions import Arrangement
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.matching import matched
from fracmpi.targets.data.origin import Origin
from fracmpi.targets.data.outside import filled_outside
from fracmpi.targets.data.pointwise import SampledData
from fracmpi.targets.data.positions import Transfer, evaluated, interpolated, point_by_point
from fracmpi.targets.data.stored import printable_refusals
from fracmpi.targets.data.timing import (
    doubts_of_constancy,
    doubts_of_time,
    require_snapshot,
    time_mode,
    to_steps,
)
from fracmpi.targets.summand import Destination, TermsSummand
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms


@dataclass(frozen=True)
class PlacedData(TermsSummand):
    warnings: tuple[str, ...] = ()
    origin: Origin | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape

    def times(self, profile: Array) -> "PlacedData":
        """With `profile[k]` multiplying index k of the last mode."""
        return replace(self, terms=_scaled(self.terms, [*map(np.ones, self.shape[:-1]), profile]))


@printable_refusals()
def placed(data: Data, destination: Destination, placement: Placement) -> PlacedData | SampledData:
    """Check `data` against the grid. Its values are read later, as terms. Not collective.

    They have a mode for time only if both the destination and the data have one.
    """
    for part in data.parts:
        part.require_usable()
    space = destination.shape
    data = calibrated(data, placement, len(space))
    if not data.is_continuous:
        require_resampling(data.label, destination, placement)
    fitting = struct_with(placement, resample="linear") if data.is_continuous else placement
    time = time_mode(data, space, fitting) if destination.time else None
    if destination.name == "initial":
        require_snapshot(data, placement)
    arrangement, doubts = matched(data, space, fitting, time)
    if destination.time and time is None:
        doubts += doubts_of_constancy(data, placement)
    extends_in_time = len(placement.extent or ()) > len(space)
    is_steady = not destination.time and destination.name != "initial"
    if placement.time_unit and (is_steady or extends_in_time):
        cause = "the problem has no `[time]`" if is_steady else "`extent` gives the times"
        doubts.append(f"{data.label}: `time_unit` has no effect, as {cause}")
    if time is not None:
        doubts += doubts_of_time(data, time, placement, extends_in_time)
    elif extends_in_time:
        raise InputError(f"{data.label} has no dimension of time for the last pair of `extent`")
    else:
        destination = destination.in_space
    grid = destination.grid
    transfers = [_transfer(data, arrangement, axis, grid, placement) for axis in range(len(grid))]
    if placement.fill is None:
        _require_covered(data.label, transfers, _needed_points(destination), grid)

    along: dict[str, list[str]] = {}
    for name, transfer in zip(names_of(grid), transfers, strict=True):
        if transfer.warning:
            along.setdefault(transfer.warning, []).append(name)
    doubts += [f"{data.label}, along {' and '.join(axes)}: {text}" for text, axes in along.items()]
    warnings = tuple(map(printable, (*data.warnings, *doubts)))
    origin = Origin(data, arrangement, transfers, gaps_for(destination, placement, transfers))
    covered = tuple(transfer.covered for transfer in transfers)
    places = [transfer.features for transfer in transfers]
    if data.bounded and (data.is_continuous or all(map(_is_unchanged, transfers, grid))):
        sampled = SampledData.of_control(data.bounded(), grid, origin)
        sampled = sampled.filled_outside(covered, placement.fill) if placement.fill else sampled
        return replace(sampled, warnings=warnings, places=places)

    terms = _mapped(data.terms(arrangement, origin.gaps), transfers)
    if placement.fill and tuple(map(len, covered)) != terms.shape:
        terms = filled_outside(terms, covered, placement.fill)
    if destination.is_continuous:
        terms = _scaled(terms, [axis.roots for axis in grid])
    return PlacedData(terms, data.expected_rank, warnings, origin, places=places)


def require_resampling(label: str, destination: Destination, placement: Placement) -> None:
    """Without a grid, values at points say nothing until an interpolant is chosen."""
    if placement.resample is None and destination.is_continuous:
        raise InputError(
            f"{label} has values at points, but without grid.n the data are a function of the "
            'whole domain: set `resample` to "nearest", "linear" or "cubic" to say which'
        )


def _scaled(terms: Terms, vectors: Sequence[Array]) -> Terms:
    """The terms, entrywise times the outer product of the `vectors`."""
    from scipy.sparse import diags_array

    gain = math.prod(norm(own) / math.sqrt(len(own)) for own in vectors)
    return Mapped(terms, [diags_array(np.array(own)) for own in vectors], gain)


def _is_unchanged(transfer: Transfer, axis: GridAxis) -> bool:
    return transfer.matrix is None and transfer.count == len(transfer.covered) == axis.n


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
    if time := destination.time:
        steps = np.arange(time.n - 1 if destination.only_final else 0, time.n)
        return [[*product, steps] for product in _needed_points(destination.in_space)]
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
    label, dimension = f"{data.label}, along {names_of(grid)[axis]},", data.dimensions[mode]
    extent = next(iter((placement.extent or ())[axis:]), None)
    if axis == len(space_of(grid)):
        return to_steps(label, dimension, grid[axis], placement, extent)
    if dimension.panels:
        return evaluated(label, dimension, grid[axis], extent)
    if placement.resample is None:
        return point_by_point(dimension, grid[axis])
    return interpolated(label, dimension, grid[axis], placement.resample, extent)


def _require_covered(
    label: str, transfers: Sequence[Transfer], needed: Sequence[Sequence[Array]], grid: Grid
) -> None:
    for product in needed:
        for name, transfer, rows, axis in zip(
            names_of(grid), transfers, product, grid, strict=True
        ):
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
