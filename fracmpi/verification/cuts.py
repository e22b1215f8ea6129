"""Where to cut an axis, so that regions and media are smooth on each piece. Not collective."""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.settings.case import Case
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import grid_of

_ENTRIES, _LINES = 2**20, (8, 128)  # searched along each axis; more find thinner features
_ABRUPT, _NEAR = 4.0, 9  # a jump is so many times the median of so many steps around it
_STEEP = 32.0  # the logarithm's slope in a thin layer, on an axis of length 1


def cuts_of(case: Case, axis: GridAxis, mode: int) -> Array:
    """0, n, and the indices where a box or the observed time ends, or a medium changes abruptly."""
    if mode == case.dimension:
        return np.unique([0, axis.n - case.observes_final, axis.n])
    sides = (axis.within(box.lower[mode], box.upper[mode]) for box in case.boxes)
    ends = (end for side in sides for end in (side.start, side.stop))
    return np.unique([0, axis.n, *ends, *_abrupt_changes(case, mode)])


def background(case: Case, coordinates: Sequence[Array]) -> Array:
    """The conductivity outside the inclusions, at coordinates that broadcast together."""
    return _formula(case)(**dict(zip(AXIS_NAMES, coordinates, strict=False)))


def _abrupt_changes(case: Case, mode: int) -> Array:
    """The indices along `mode` at which a conductivity formula is too rough for quadrature.

    They lie at each jump, at both ends of a steep stretch, and inside it at each factor of e. The
    formula is taken at every link and point of some grid lines. Half of those are random, and half
    pass through its landmarks, where a thin feature would lie.
    """
    formula, generator = _formula(case), np.random.default_rng([9, mode])
    if AXIS_NAMES[mode] not in formula.names or case.is_continuous:  # then only boxes may jump
        return np.zeros(0, int)
    from scipy.ndimage import median_filter

    grid = grid_of(case)
    places = [np.insert(axis.midpoints, np.arange(1, axis.n + 1), axis.points) for axis in grid]
    count, lines = int(np.clip(_ENTRIES // len(places[mode]), *_LINES)) // 2, []
    for name, own in zip(AXIS_NAMES, places, strict=False):
        marked = own[formula.landmarks(name, own) or slice(None)]
        lines.append(np.append(generator.choice(own, count), generator.choice(marked, count)))
    lines[mode] = places[mode][:, None]
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(np.log(background(case, lines)), axis=0))
    jumps = steps > _ABRUPT * median_filter(steps, (_NEAR, 1)) + case.solver.tolerance
    largest = steps.max(axis=1)
    steep = largest * len(steps) > _STEEP
    factors = np.floor(np.cumsum(largest * steep))
    changes = np.diff([steep, factors], prepend=0).any(axis=0)
    return (np.flatnonzero(jumps.any(axis=1) | changes) + 1) // 2


def _formula(case: Case) -> Formula:
    names = AXIS_NAMES[: case.dimension]
    return Formula(str(case.operator.conductivity), names, "operator.conductivity")
