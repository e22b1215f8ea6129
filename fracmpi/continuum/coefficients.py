"""The formulas of an operator, along the lines of a mesh. Nothing is collective."""

import math
from collections.abc import Iterator

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis
from fracmpi.errors import InputError
from fracmpi.settings.case import Case, Face
from fracmpi.settings.formula import AXIS_NAMES, axis_formula
from fracmpi.tensors.linalg import unfold

_MOST_VALUES = 2**22  # of a formula. More lines would find narrower features, but take longer
_CONTINUOUS = 1e-4  # the relative change across an edge that steepness alone could explain


def along_lines(case: Case, grid: Grid, mode: int) -> Iterator[Array]:
    """Each formula that acts along one axis, at that axis's points: a column for each line."""
    if isinstance(case.operator.coefficients[mode], str):
        yield _coefficient(case, mode, grid[mode].points)[:, None]
    if isinstance(case.operator.conductivity, str):
        yield _conductivity(case, grid, mode, grid[mode].points)


def require_continuous_conductivity(case: Case, grid: Grid) -> None:
    """A link at a panel's edge takes a formula from one side, and only boxes make known corners."""
    for mode, axis in enumerate(grid):
        if isinstance(case.operator.conductivity, str) and isinstance(axis, PanelAxis):
            edges = axis.panels.edges[1:-1]
            before, after = (
                _conductivity(case, grid, mode, edges + s * axis.blur) for s in (-1, 1)
            )
            if len(jumps := edges[(np.abs(after / before - 1) > _CONTINUOUS).any(axis=1)]):
                raise InputError(
                    f"operator.conductivity jumps at {AXIS_NAMES[mode]} = {jumps[0]:.9g}. Without "
                    "a grid, give jumps as [[inclusion]] boxes"
                )


def least_on(face: Face, case: Case, grid: Grid) -> float:
    """About the least conductivity across a face, with the axis's coefficient."""
    mode, given = face.axis, case.operator.conductivity
    place = grid[mode].points[[-face.end]]
    least = _conductivity(case, grid, mode, place).min() if isinstance(given, str) else given
    boxes = (box for box in case.inclusion if box.lower[mode] <= place[0] <= box.upper[mode])
    least = min([least, *(box.conductivity for box in boxes)])
    return float(least * _coefficient(case, mode, place)[0])


def _coefficient(case: Case, mode: int, places: Array) -> Array:
    text = str(case.operator.coefficients[mode])
    return axis_formula(text, mode, f"operator.coefficients[{mode}]")(places)


def _conductivity(case: Case, grid: Grid, mode: int, places: Array) -> Array:
    """At some `places` of one axis, on as many lines through the others' points as are cheap."""
    from fracmpi.assembly.links import FormulaConductivity  # which loads the media

    lines = (_MOST_VALUES / grid[mode].n) ** (1 / max(len(grid) - 1, 1))
    points = [axis.points[:: math.ceil(axis.n / lines)] for axis in grid]
    points[mode] = places
    return unfold(FormulaConductivity.of(case, 1.0)(points), mode)
