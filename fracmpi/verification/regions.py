"""The optimality system with regions:

    y = y0 + S u,    beta p = S W (target - y),    C M (gamma u - beta p) = 0,    u = C u.

Here `S = beta A^-alpha`, `y0 = lift + A^-alpha source` and `W = M^-1 O M O`, where C and O are
the regions' indicators. For finite differences M = I, and W = O.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.section import Region
from fracmpi.verification.modes import Box, Modes
from fracmpi.verification.sums import Sum


class Defects(NamedTuple):
    """The norms of what some fields leave over: in the first equation, and in the next two."""

    state: float
    adjoint: float


def error_bounds(modes: Modes, defects: Defects) -> dict[str, float]:
    """Bounds on the absolute errors of fields with these defects, if `u = C u`.

    With `B = O S C`, the Hessian is `H = gamma + B'B`. So `|H^-1| <= 1/gamma` and
    `|B H^-1| <= 1/(2 sqrt(gamma))`.
    """
    problem, kappa, strongest = modes.case.problem, mask_gain(modes.case), smoothing(modes).max()
    balance = 1 / (2 * math.sqrt(problem.gamma))
    control = defects.adjoint / problem.gamma + balance * kappa * defects.state
    state = float(strongest * control + defects.state)
    observed = min(balance * defects.adjoint + kappa * defects.state, kappa * state)
    adjoint = float(kappa * strongest * observed + defects.adjoint)
    if not modes.case.control_region:
        adjoint = min(adjoint, problem.gamma * control + defects.adjoint)
    if not modes.case.observation_region:
        state = min(state, observed)
    return {"control": control, "state": state, "adjoint": adjoint / problem.beta}


def allowed_defects(modes: Modes, sizes: Mapping[str, float], accuracy: float) -> Defects:
    """Either of these defects alone leaves fields of these norms within a relative `accuracy`."""

    def allowed(unit: Defects) -> float:
        gains = error_bounds(modes, unit)
        return accuracy * min(sizes[name] / gain for name, gain in gains.items())

    return Defects(allowed(Defects(1.0, 0.0)), allowed(Defects(0.0, 1.0)))


def smoothing(modes: Modes) -> Array:
    """The eigenvalues of S."""
    return modes.case.problem.beta * modes.rho**-modes.case.problem.alpha


def mask_gain(case: Case) -> float:
    """Bounds the norm of an indicator, which is not an orthogonal projection for elements."""
    return math.sqrt(3) ** len(case.grid.n) if case.operator.discretization == "fem" else 1.0


def observed_coefficients(modes: Modes, parts: Sum) -> Array:
    """The coefficients of W times a sum. Collective."""
    observed = disjoint(boxes_of(modes.case.observation_region, modes.case))
    total = np.zeros(modes.shape)
    for outer, inner in itertools.product(observed, repeat=2):
        if outer is inner or _coupled(modes, outer, inner):
            total += modes.coefficients(parts, outer, inner)
    return total


def gradient_norm(modes: Modes, imbalance: Sum) -> float:
    """The norm of `M^-1 C M imbalance`, where that sum is `gamma u - beta p`. Collective."""
    total = np.zeros(modes.shape)
    for box in disjoint(boxes_of(modes.case.control_region, modes.case)):
        total += modes.coefficients(imbalance, outer=box)
    return modes.norm(total)


def _coupled(modes: Modes, outer: Box, inner: Box) -> bool:
    """Whether the mass matrix joins any point of one box to the other, which is disjoint."""
    if modes.case.operator.discretization != "fem":
        return False
    for axis, rows, columns in zip(modes.axes, outer, inner, strict=True):
        indicator = np.zeros(axis.pencil.n)
        indicator[columns] = 1.0
        if not axis.pencil.mass(indicator)[rows].any():
            return False
    return True


def boxes_of(regions: Sequence[Region], case: Case) -> list[Box]:
    """Boxes of indices, which may overlap. No region at all means the whole grid."""
    grid, boxes = grid_of(case), []
    for region in regions:
        sides = (a.within(*ends) for a, *ends in zip(grid, region.lower, region.upper, strict=True))
        boxes.append(tuple(slice(side.start, side.stop) for side in sides))
    return boxes or [tuple(slice(0, axis.n) for axis in grid)]


def holes_of(case: Case) -> list[Box]:
    return boxes_of(case.hole, case) if case.hole else []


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
