"""The optimality system with regions, which both of its routes check:

    y = S u,    beta p = S W (target - y),    C M (gamma u - beta p) = 0,    u = C u.

Here `S = beta A^-alpha` and `W = M^-1 O M O`, where C and O are the regions' indicators.
For finite differences M = I, and W = O.
"""

import math
from collections.abc import Iterator, Sequence

from fracmpi.arrays import Array
from fracmpi.settings.case import Region
from fracmpi.verification.modes import Box, Modes


def smoothing(modes: Modes) -> Array:
    """The eigenvalues of S."""
    return modes.case.problem.beta * modes.rho**-modes.case.problem.alpha


def mask_gain(modes: Modes) -> float:
    """Bounds the norm of an indicator, which is not an orthogonal projection for elements."""
    return math.prod(math.sqrt(3) for axis in modes.axes if axis.pencil.elements)


def boxes_of(regions: Sequence[Region], modes: Modes) -> list[Box]:
    """Boxes of indices, which may overlap. No region at all means the whole grid."""
    grid = [axis.pencil.axis for axis in modes.axes]
    boxes = []
    for region in regions:
        sides = (a.within(*ends) for a, *ends in zip(grid, region.lower, region.upper, strict=True))
        boxes.append(tuple(slice(side.start, side.stop) for side in sides))
    return boxes or [tuple(slice(0, axis.n) for axis in grid)]


def disjoint(boxes: Sequence[Box]) -> list[Box]:
    """Boxes with the same union that do not overlap."""
    pieces: list[Box] = []
    for box in boxes:
        pieces = [*(part for piece in pieces for part in _without(piece, box)), box]
    return pieces


def _without(box: Box, hole: Box) -> Iterator[Box]:
    if any(a.stop <= b.start or b.stop <= a.start for a, b in zip(box, hole, strict=True)):
        yield box
        return
    rest = list(box)
    for mode, (side, cut) in enumerate(zip(box, hole, strict=True)):
        for part in (slice(side.start, cut.start), slice(cut.stop, side.stop)):
            if part.start < part.stop:
                yield (*rest[:mode], part, *rest[mode + 1 :])
        rest[mode] = slice(max(side.start, cut.start), min(side.stop, cut.stop))
