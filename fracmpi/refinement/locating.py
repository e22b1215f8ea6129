"""Finding the coordinates at which an input's data jump: the faces of boxes, and in formulas."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.grid import GridAxis
from fracmpi.refinement.jumps import Jumps
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import data_formulas
from fracmpi.settings.entries import (
    BallTarget,
    BoxTarget,
    CylinderTarget,
    FileTarget,
    ProductTarget,
    UnionTarget,
)
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import modes_of

_MOST_JUMPS = 64  # along one axis: no two grids agree on more, so a sample tells as much
_SEARCHED_INTERVALS, _BISECTIONS = 4099, 44
_LINES = 12  # along which a formula in several variables is searched
_SMALLEST_JUMP = 1e-4  # relative to the largest value


def jumps_of(case: Case) -> list[Jumps]:
    """Those inside the domain, for each axis and then for any time. Not collective.

    The faces of boxes count, and the jumps of formulas. A ball's surface does not, as it meets
    every place in a cell somewhere.
    """
    found = []
    for mode, axis in enumerate(modes_of(case)):
        data = [*_faces_of_data(case, mode), *_in_formulas(_of_data(case, mode), case, axis)]
        conductivity = [*_in_formulas(_of_conductivity(case, mode), case, axis)]
        if mode < case.dimension:
            conductivity += [end[mode] for box in case.inclusion for end in (box.lower, box.upper)]
        found.append(Jumps(axis, _inside(data, axis), _inside(conductivity, axis)))
    return found


def _inside(coordinates: list[float], axis: GridAxis) -> Array:
    distinct, margin = np.unique(coordinates), 1e-9 * (axis.upper - axis.lower)
    inside = distinct[(axis.lower + margin < distinct) & (distinct < axis.upper - margin)]
    return inside[:: len(inside) // _MOST_JUMPS + 1]


def _faces_of_data(case: Case, mode: int) -> Iterator[float]:
    if mode == (dimension := case.dimension):
        return
    for each in (*case.hole, *case.control_region, *case.observation_region):
        yield from (each.lower[mode], each.upper[mode])
    for entry in case.entries.values():
        match entry:
            case BoxTarget():
                yield from (entry.lower[mode], entry.upper[mode])
            case FileTarget() if entry.resample == "nearest":
                yield from _anywhere(modes_of(case)[mode])
            case UnionTarget():
                yield from (end[mode] for box in entry.boxes for end in (box.lower, box.upper))
            case BallTarget() if dimension == 1:
                yield from (entry.center[0] - entry.radius, entry.center[0] + entry.radius)
            case CylinderTarget():
                along = np.flatnonzero(np.subtract(entry.start, entry.end)).tolist()
                if along == [mode]:
                    yield from (entry.start[mode], entry.end[mode])
                elif mode in along:
                    yield from _anywhere(modes_of(case)[mode])
                elif dimension == 2:
                    yield from (entry.start[mode] - entry.radius, entry.start[mode] + entry.radius)


def _anywhere(axis: GridAxis, seed: int = 0) -> Array:
    """Coordinates on which no two grids agree. They also stand for jumps at unknown places."""
    shares = (np.arange(_LINES) + np.random.default_rng(seed).random(_LINES)) / _LINES
    return axis.lower + (axis.upper - axis.lower) * np.random.default_rng(seed).permutation(shares)


_Varying = Iterator[tuple[Formula, str]]
"""Formulas, each with the name of its variable that runs along the axis in question."""


def _of_data(case: Case, mode: int) -> _Varying:
    name = case.mode_names[mode]
    yield from ((each, name) for each in data_formulas(case) if ".factors[" not in each.where)
    for entry in case.entries.values():
        if isinstance(entry, ProductTarget) and mode < len(entry.factors):
            yield from _of_one_axis(entry.factors[mode], case)


def _of_conductivity(case: Case, mode: int) -> _Varying:
    if mode < case.dimension:
        yield Formula(str(case.operator.conductivity), AXIS_NAMES), AXIS_NAMES[mode]
        yield from _of_one_axis(str(case.operator.coefficients[mode]), case)


def _of_one_axis(text: str, case: Case) -> _Varying:
    formula = Formula(text, AXIS_NAMES, parameters=case.problem.parameters)
    yield from ((formula, name) for name in formula.names)


def _in_formulas(formulas: _Varying, case: Case, axis: GridAxis) -> Iterator[float]:
    """In each part that depends on this variable alone, and in the whole along some lines."""
    modes = enumerate(zip(case.mode_names, modes_of(case), strict=True))
    lines = {name: _anywhere(own, seed)[:, None] for seed, (name, own) in modes}

    def part(formula: Formula, name: str, number: int, points: Array) -> Array:
        return formula.profiles(name, points)[number]

    def whole(formula: Formula, name: str, points: Array) -> Array:
        return formula(**lines | {name: points})

    edges = np.linspace(axis.lower, axis.upper, _SEARCHED_INTERVALS + 1)
    for formula, name in formulas:
        for number in range(len(formula.profiles(name, edges))):
            yield from _bisected(partial(part, formula, name, number), edges)
        if {name} < formula.names:
            yield from _bisected(partial(whole, formula, name), edges)


def _bisected(function: Function, edges: Array) -> Array:
    """Halves each interval towards the larger change, and keeps those where it does not fade."""
    values = function(edges)
    left, right, before, after = np.broadcast_arrays(
        edges[:-1], edges[1:], values[..., :-1], values[..., 1:]
    )
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            value = function(middle)
            first = np.abs(value - before) > np.abs(after - value)
            left, before = np.where(first, (left, before), (middle, value))
            right, after = np.where(first, (middle, value), (right, after))
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        return left[np.abs(after - before) > _SMALLEST_JUMP * size]
