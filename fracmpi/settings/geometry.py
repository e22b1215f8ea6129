"""The grid that an input describes, and which of its points lie in the input's boxes."""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, PanelAxis, TimeAxis, space_of
from fracmpi.axes.panels import Panels
from fracmpi.axes.regions import Box, Intervals, Regions, cells_in, cells_of, intervals_of
from fracmpi.errors import InputError
from fracmpi.settings.case import BOX_SECTIONS, Case
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME
from fracmpi.settings.section import Region


def grid_of(case: Case, panels: Sequence[Panels] = ()) -> Grid:
    """The axes in space, each with the conditions at its two ends.

    An input without a grid needs the `panels` of each.
    """
    assert bool(panels) == case.is_continuous
    faces = {(face.axis, face.end): face for face in case.face}

    def axis(mode: int) -> GridAxis:
        given = faces.get((mode, 0)), faces.get((mode, 1))
        lower, upper = (face.kind if face else case.operator.boundary[mode] for face in given)
        first, last = (face.transfer if face else None for face in given)
        rest = *case.grid.domain[mode], (lower, upper), (first, last)
        if panels:
            return PanelAxis(panels[mode].size, *rest, panels=panels[mode])
        return GridAxis(case.grid.n[mode], *rest)

    return tuple(map(axis, range(case.dimension)))


def modes_of(case: Case, panels: Sequence[Panels] = ()) -> Grid:
    """The modes of the case's fields: its `grid_of`, and then any time."""
    return grid_of(case, panels) + time_of(case)


def time_of(case: Case) -> Grid:
    """The mode of time, or none."""
    return (TimeAxis(case.time.steps, 0.0, case.time.end),) if case.time else ()


def names_of(modes: Grid) -> tuple[str, ...]:
    """The letters by which formulas know these modes, like x, y, t."""
    axes = len(space_of(modes))
    return AXIS_NAMES[:axes] + (TIME_NAME,) * (len(modes) - axes)


def indices_of(region: Region, grid: Grid) -> Box:
    """The grid points in a closed box."""
    sides = zip(grid, region.lower, region.upper, strict=True)
    return tuple(axis.within(lower, upper) for axis, lower, upper in sides)


def regions_of(case: Case, grid: Grid) -> Regions:
    """The cells into which all the input's boxes cut the grid, and the regions among them.

    Refuses a region that holds no point outside the holes.
    """
    inclusions, holes, control, observation = (_boxes(case, key, grid) for key in BOX_SECTIONS)
    intervals = intervals_of(control + observation + holes + inclusions, grid)
    free = ~cells_of(holes, intervals)
    if not free.any():
        raise InputError("the holes remove every point of the grid")
    controlled = _outside_holes(control, intervals, free, "control_region")
    observed = _outside_holes(observation, intervals, free, "observation_region")
    weights = np.ones(free.shape)
    for box, region in zip(observation, case.observation_region, strict=True):
        weights[cells_in(box, intervals)] = region.weight
    return Regions.of(intervals, controlled, weights * observed, free)


def _boxes(case: Case, key: str, grid: Grid) -> list[Box]:
    """The points of each box in one section. A region must have some.

    So must a hole or an inclusion that meets a domain without a grid: were it flat, it would hold a
    plane of a grid's points, but would have no effect on panels.
    """
    boxes = []
    for number, given in enumerate(getattr(case, key)):
        boxes.append(indices_of(given, grid))
        sides = zip(case.grid.domain, given.lower, given.upper, strict=True)
        meets = all(first <= upper and lower <= last for (first, last), lower, upper in sides)
        if not all(boxes[-1]) and (key.endswith("region") or (meets and case.is_continuous)):
            fault = "holds no grid point; widen it or refine the grid"
            if case.is_continuous:
                fault = "has no volume in the domain, and so no meaning without a grid; widen it"
            raise InputError(
                f"{key}[{number}]: the box from {list(given.lower)} to {list(given.upper)} {fault}"
            )
    return boxes


def _outside_holes(boxes: Sequence[Box], intervals: Intervals, free: Array, key: str) -> Array:
    for number, box in enumerate(boxes):
        if not free[cells_in(box, intervals)].any():
            raise InputError(f"{key}[{number}] lies wholly inside a hole: move it, or remove it")
    return cells_of(boxes, intervals) & free if boxes else free
