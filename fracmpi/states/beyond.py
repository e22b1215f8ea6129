"""How far a state is from that of a load which the bases hold only in part.

A rough load needs far more functions than its state does, so the bases need not hold it.
"""

import math
from dataclasses import replace

import numpy as np

from fracmpi.parallel.job import Job
from fracmpi.states.equation import Defect, StateEquation
from fracmpi.states.on_points import SeparableEquation
from fracmpi.states.sketched import random_fibres
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.tucker import Tucker, weighted_factor


def distance(
    equation: StateEquation, load: Tucker, state: Sliced, allowed: float, job: Job
) -> Defect:
    """As `StateEquation.defect`, for a load with orthonormal factors. Collective.

    Unless the equation can do better, it solves again on bases that are widened to hold the load.
    """
    if isinstance(equation, SeparableEquation):
        return equation.distance(load, state, allowed)
    modes, negligible = range(len(load.shape)), allowed / equation.gain
    wide = equation.grown(equation.bases.grown([weighted_factor(load, m) for m in modes], negligible))
    rows = wide.bases.all_rows
    core = wide.bases.core_of(load, rows)
    solved = wide.solve(core, rows)
    defect, change = wide.defect(core, solved, allowed), solved.plus(-1, state.on(rows))
    directions = [fibres / 2 for fibres in random_fibres(change, wide.bases, job)]
    if defect.directions:
        directions = [*map(np.hstack, zip(directions, defect.directions, strict=True))]
    size = defect.size + change.norm() + math.sqrt(len(modes)) * allowed
    return replace(defect, size=size, directions=directions)
