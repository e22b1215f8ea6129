"""The first mesh for an input without a grid, from a model of its solution's singular parts.

Nothing that is promised rests on this model. A poor one costs another solve, or needless points.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.mesh import Mesh, Powers, breaks_among
from fracmpi.settings.case import Case
from fracmpi.settings.formula import axis_formula
from fracmpi.settings.geometry import grid_of, regions_of
from fracmpi.targets.finding.places import Features, faces_of

_MARGIN = 2.0  # on the size of the singular parts
_AT_CORNER, _AT_WALL = 0.1, 1.0  # the error over the energy that is not resolved: media, integral
_DEEPEST_CORNER = 1e-6  # of the narrowest cell, which leaves room for a finer mesh to compare with
_MOST_FOR_KINKS = 400  # points along an axis, before it is known where the kinks lie
_WORST = 1e6  # root of the condition number
_SAMPLES = 17  # of a coefficient


def blank_grid(case: Case) -> Grid:
    """A few panels between the faces of the boxes, on which the data can show their features."""
    meshes = [Mesh.graded(own, np.empty(0), 8, lambda *_: 1.0) for own in _cuts(case)]
    return grid_of(case, [mesh.panels for mesh in meshes])


def exponent_of(case: Case) -> float | None:
    """The `corner_exponent`, or None if the problem is separable: its errors then stay local."""
    if case.is_separable:
        return None
    from fracmpi.continuum.corners import corner_exponent

    grid = blank_grid(case)
    return corner_exponent(case, grid, regions_of(case, grid))


def corners_of(case: Case) -> list[Array]:
    """For each axis, the places where the operator has corners or walls, if it is not separable."""
    faces = [own.breaks for own in faces_of([*case.inclusion, *case.hole], case.dimension)]
    # A box's face meets a side at a right angle, which leaves no singularity.
    pairs = zip(case.grid.domain, case.operator.boundary, strict=True)
    ends = [own if kind == "periodic" or not case.has_medium else () for own, kind in pairs]
    return [*map(np.append, faces, ends)]


def first_meshes(case: Case, features: Sequence[Features], accuracy: float) -> list[Mesh]:
    """A mesh for each axis that should keep the fields' relative error within `accuracy`.

    The `features` leave out the faces of inclusions, across which a field only bends.
    """
    jumps = [
        np.append(own.breaks, ends) for own, ends in zip(features, case.grid.domain, strict=True)
    ]
    breaks = [
        np.array([cuts[0], *own, *cuts]) for own, cuts in zip(jumps, _cuts(case), strict=True)
    ]
    accuracy /= _MARGIN * math.sqrt(sum(len(np.unique(own)) for own in breaks))
    model = _Model(case, jumps)
    order = round(float(np.clip(2 + math.log10(model.condition**0.5 / accuracy), 5, 16)))
    meshes = [
        Mesh.graded(own, features[mode].knots, order, partial(model.excess, accuracy, mode))
        for mode, own in enumerate(breaks)
    ]
    if not case.has_bounds:
        return meshes
    count = min(accuracy ** (-1 / powers_of(case).between), _MOST_FOR_KINKS) / order
    shares = (mesh.panels.lengths / np.ptp(mesh.breaks) for mesh in meshes)
    return [
        x.divided(np.ceil(count * own).astype(int)) for x, own in zip(meshes, shares, strict=True)
    ]


def powers_of(case: Case) -> Powers:
    """How fast a field's error falls beside a jump, and where a control meets its bounds."""
    smoothing = 2 * case.problem.alpha
    return Powers(0.5 + min(smoothing, 1), 1.5 + smoothing if case.has_bounds else math.inf)


class _Model:
    """A jump in the data leaves a field a part of the size `sqrt(d) f(a/d^2)` within a distance d.

    Here f is the field as a function of the operator, and a is the axis's coefficient. A corner of
    a medium also leaves a part with the energy `d^(2 exponent)`, and errs everywhere by as much.
    """

    def __init__(self, case: Case, jumps: Sequence[Array]) -> None:
        self._jumps, self._corners = jumps, corners_of(case)
        problem, modes = case.problem, range(case.dimension)
        self._lengths = np.ptp(case.grid.domain, axis=1)
        self._speeds = np.sqrt([_typical_coefficient(case, mode) for mode in modes])
        self._least = float(np.sum((np.pi * self._speeds / self._lengths) ** 2))
        self._alpha, self._exponent = problem.alpha, exponent_of(case) or 1.0
        self._rate = (self._least + max(case.operator.shift, 0)) ** problem.alpha
        if time := case.time:
            self._rate += (time.steps / time.end) ** time.order
        self.condition, self._of_energy = 1.0, _AT_CORNER if case.has_medium else _AT_WALL
        if problem.kind == "control":
            self.condition += min(problem.beta / self._rate / problem.gamma**0.5, _WORST) ** 2
        gaps = (np.diff(own).min() for own in _cuts(case))
        self._narrowest = min(gap / speed for gap, speed in zip(gaps, self._speeds, strict=True))

    def excess(self, accuracy: float, mode: int, place: float, distance: float) -> float:
        """The singular part within a `distance` of the break at `place`, over an `accuracy`."""
        crossing = distance / self._speeds[mode]
        response = min(
            self.condition * self._rate * crossing ** (2 * self._alpha), self.condition**0.5
        )
        found = math.sqrt(distance / self._lengths[mode]) * response / accuracy
        is_jump, is_corner = (
            np.any(np.abs(own[mode] - place) <= 1e-9 * self._lengths[mode])
            for own in (self._jumps, self._corners)
        )
        found *= 1.0 if is_jump else min(np.pi * distance / self._lengths[mode], 1)
        if not is_corner or self._exponent == 1 or crossing < _DEEPEST_CORNER * self._narrowest:
            return found
        energy = min(crossing / self._narrowest, 1) ** (2 * self._exponent)
        return max(found, math.sqrt(self._of_energy * energy / accuracy))


def _cuts(case: Case) -> list[Array]:
    """For each axis, its ends and the faces of the boxes between them."""
    faces = (own.breaks for own in faces_of(case.boxes, case.dimension))
    pairs = zip(case.grid.domain, faces, strict=True)
    return [breaks_among(np.array(ends), own) for ends, own in pairs]


def _typical_coefficient(case: Case, mode: int) -> float:
    given, conductivity = case.operator.coefficients[mode], case.operator.conductivity
    if isinstance(given, str):
        places = np.linspace(*case.grid.domain[mode], 2 * _SAMPLES + 1)[1::2]
        values = axis_formula(given, mode, f"operator.coefficients[{mode}]")(places)
        given = float(np.median(np.abs(values))) or 1.0
    return given * (1.0 if isinstance(conductivity, str) else conductivity)
