"""How singular the solution of a continuous problem is where the faces of its boxes meet.

Where four cells meet along an edge, it varies as the distance to a power. A mesh that resolves
distances down to h then errs everywhere by about h to twice that power. A vertex in three
dimensions errs by less than h.
"""

import itertools
import math

import numpy as np

from fracmpi.assembly.links import inside_cells, typical_conductivity
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.settings.case import Case

_AT_A_WALL = 0.5  # that of the integral operator, whose error is of the first order
_MILDEST = 2 / 3  # a hole's. A mesh that is refined for this power serves any vertex too
_STRONGEST = 0.02  # no mesh in double precision could tell any stronger ones apart
_HOLE = 1e12  # times the best conductor: a hole holds its walls at one value


def corner_exponent(case: Case, grid: Grid, regions: Regions) -> float:
    """A lower bound on p, where the solution varies as `distance**p` at the worst corner.

    The problem must not be separable. With no corner p is 1, and for the conductivities a, b, c, d
    around an edge it is `2/pi arccos(D)`, where
    `D^2 = (ac - bd)^2 / ((a + b)(b + c)(c + d)(d + a))`. Not collective.
    """
    if not case.has_medium:
        return _AT_A_WALL
    cells = inside_cells(case, grid, regions.intervals)
    cells = np.where(cells > 0, cells, typical_conductivity(case, grid, regions))
    if regions.free is not None:
        cells = np.where(regions.free, cells, _HOLE * cells.max())
    has_cuts = bool(case.inclusion or case.hole) or "periodic" in case.operator.boundary
    cells = np.pad(cells, [(0, int(axis.boundary == "periodic")) for axis in grid], "wrap")
    largest = 0.0
    for modes in itertools.combinations(range(len(grid)), 2):
        plane = np.moveaxis(cells / cells.max(), modes, (0, 1))
        a, b, c, d = plane[:-1, :-1], plane[1:, :-1], plane[1:, 1:], plane[:-1, 1:]
        squares = (a * c - b * d) / (a + b) / (c + d) * (a * c - b * d) / (b + c) / (d + a)
        largest = max(largest, float(squares.max(initial=0.0)))
    exponent = max(2 / math.pi * math.acos(min(largest, 1) ** 0.5), _STRONGEST)
    if isinstance(case.operator.conductivity, str) and has_cuts:
        return min(exponent, _AT_A_WALL)  # a link beside a formula moves the cut by its own length
    return min(exponent, _MILDEST) if largest else 1.0
