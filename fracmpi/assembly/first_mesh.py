"""The first mesh for an input without a grid, from a model of its solution's singular parts.

Nothing that is promised rests on this model. A poor one costs another solve, or needless points.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.assembly.corners import corner_exponent
from fracmpi.axes.mesh import Mesh
from fracmpi.settings.case import Case
from fracmpi.settings.formula import axis_formula
from fracmpi.targets.features import Features

_MARGIN = 2.0  # on the size of the singular parts
_SAMPLES = 17  # of a coefficient


def blank_meshes(case: Case) -> list[Mesh]:
    """A few panels on each axis, on which the data can be made and asked for their features."""
    return [Mesh.graded(np.array(ends), np.empty(0), 8, lambda _: 1.0) for ends in case.grid.domain]


def first_meshes(case: Case, features: Sequence[Features], accuracy: float) -> list[Mesh]:
    """A mesh for each axis that should keep the fields' relative error within `accuracy`."""
    breaks = [
        np.array([lower, *own.breaks, upper])
        for own, (lower, upper) in zip(features, case.grid.domain, strict=True)
    ]
    accuracy /= _MARGIN * math.sqrt(sum(len(np.unique(own)) for own in breaks))
    order = round(float(np.clip(2.5 - math.log10(accuracy), 5, 16)))
    model = partial(_Model(case).excess, accuracy)
    return [
        Mesh.graded(own, features[mode].knots, order, partial(model, mode))
        for mode, own in enumerate(breaks)
    ]


class _Model:
    """A jump in the data leaves a field a part of the size `sqrt(d) f(a/d^2)` within a distance d.

    Here f is the field as a function of the operator, and a is the axis's coefficient. A corner of
    a medium also leaves a part with the energy `d^(2 exponent)`, and errs everywhere by as much.
    """

    def __init__(self, case: Case) -> None:
        problem, modes = case.problem, range(case.dimension)
        self._lengths = np.ptp(case.grid.domain, axis=1)
        self._speeds = np.sqrt([_typical_coefficient(case, mode) for mode in modes])
        self._least = float(np.sum((np.pi * self._speeds / self._lengths) ** 2))
        self._alpha, self._exponent = problem.alpha, corner_exponent(case)
        self._rate = (self._least + max(case.operator.shift, 0)) ** problem.alpha
        if time := case.time:
            self._rate += (time.steps / time.end) ** time.order
        self._gamma = problem.gamma / problem.beta**2 if problem.kind == "control" else math.inf
        faces = [
            [end[mode] for box in case.boxes for end in (box.lower, box.upper)] for mode in modes
        ]
        gaps = (
            np.diff(np.unique(np.clip([*ends, *own], *ends))).min()
            for own, ends in zip(faces, case.grid.domain, strict=True)
        )
        self._narrowest = min(gap / speed for gap, speed in zip(gaps, self._speeds, strict=True))

    def excess(self, accuracy: float, mode: int, distance: float) -> float:
        """The singular part within a `distance` of a break, over a relative `accuracy`."""
        crossing = distance / self._speeds[mode]
        condition = 1 + 1 / (self._gamma * self._rate**2)
        response = min(condition * self._rate * crossing ** (2 * self._alpha), math.sqrt(condition))
        found = math.sqrt(distance / self._lengths[mode]) * response / accuracy
        if self._exponent is None:
            return found
        return max(
            found, min(crossing / self._narrowest, 1) ** self._exponent / math.sqrt(accuracy)
        )


def _typical_coefficient(case: Case, mode: int) -> float:
    given, conductivity = case.operator.coefficients[mode], case.operator.conductivity
    if isinstance(given, str):
        places = np.linspace(*case.grid.domain[mode], 2 * _SAMPLES + 1)[1::2]
        values = axis_formula(given, mode, f"operator.coefficients[{mode}]")(places)
        given = float(np.median(np.abs(values))) or 1.0
    return given * (1.0 if isinstance(conductivity, str) else conductivity)
