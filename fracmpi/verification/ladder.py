"""Ever richer subspaces of one axis, which depend on the input alone and not on any solution.

The shapes that a field can have there are listed, and a subspace holds their singular vectors down
to some floor. Bounds add kinks at places that the input does not tell, and so waves of all lengths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import left_singular
from fracmpi.verification.lines import Line, cuts_of
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import graded
from fracmpi.verification.space_shapes import (
    across,
    formulas_on_lines,
    mixed,
    profiles_of,
    space_shapes,
    unit,
)
from fracmpi.verification.subgrid import fitted_nodes
from fracmpi.verification.subspace import Lacking, Subspace
from fracmpi.verification.sums import random_fibres
from fracmpi.verification.time_ladder import time_shapes

FINEST = 64 * EPSILON

_POLYNOMIALS_ACCURACY = 1e-4  # of the tolerance
_ENTRIES, _FIBRES = 2**24, (32, 192)  # of the data, per axis
_PROFILES = 32  # random sums of the shapes, to which nodes are fitted
_WAVES = {1: 1024, 2: 768, 3: 256, 4: 96}  # the most that are resolved, by the number of modes
_WAVE_DECAY, _WAVES_AT_TOLERANCE = 3.5, 56


@dataclass(frozen=True, eq=False)
class Ladder:
    """`shapes` are what the `constants` lack. Their polynomials can serve floors above `lowest`."""

    constants: Subspace
    cuts: Array
    shapes: Lacking
    lowest: float

    def rung(self, floor: float, nodes_per_unknown: int) -> Line:
        """The subspace for this floor. It contains those for all higher floors."""
        space = self.constants.holding(self.shapes, floor)
        line, generator = Line.of(space.whole, space.blocks, self.cuts), np.random.default_rng(7)
        if not nodes_per_unknown or space.size == line.axis.n:
            return line
        mixes = [
            mixed(own * sizes * (sizes > floor), _PROFILES, generator) for own, sizes in self.shapes
        ]
        profiles = space.whole.basis @ np.vstack(mixes)
        nodes = fitted_nodes(profiles, self.cuts, nodes_per_unknown * space.size)
        return replace(line, nodes=nodes)


def ladders(case: Case, pencils: Sequence[Pencil], data: Data, job: Job) -> list[Ladder]:
    """One for each axis, or none if an axis is cut too often or is too rough. Collective."""
    shape = [pencil.n for pencil in pencils]
    count = int(np.clip(_ENTRIES // max(shape), *_FIBRES))
    fibres = [random_fibres(parts, shape, count, job) for parts in data.sums]
    tasks = [
        partial(_ladder, case, pencils, mode, [unit(matrices[mode]) for matrices in fibres])
        for mode in range(len(pencils))
    ]
    found = job.comm.share(tasks)
    return [ladder for ladder in found if ladder] if all(found) else []


def _ladder(case: Case, pencils: Sequence[Pencil], mode: int, fibres: list[Array]) -> Ladder | None:
    pencil, generator = pencils[mode], np.random.default_rng([4, mode])
    cuts, count = cuts_of(case, pencil.axis, mode), fibres[0].shape[1]
    space, waves = pencils[: len(case.grid.n)], _WAVES[len(pencils)] * case.has_bounds
    conductivity, bounds = formulas_on_lines(case, space, mode, count, generator)
    fibres = [*bounds, *fibres]
    features = np.hstack([mixed(m, 3, generator) for m in (*fibres, profiles_of(conductivity))])
    aim = max(_POLYNOMIALS_ACCURACY * case.solver.tolerance, FINEST)
    whole = graded(pencil, cuts, features, aim, tries=1, fewest=2 * waves)
    if whole is None and waves:  # they also serve data that is rough everywhere
        whole = graded(pencil, cuts, features[:, :0], aim, tries=1, fewest=2 * waves)
    if whole is None:
        return None

    if mode < len(space):
        shapes, missed = space_shapes(case, space, mode, whole, fibres, conductivity, generator)
    else:
        least = (across(space, None) + max(case.operator.shift, 0.0)) ** case.problem.alpha
        in_time = whole.basis.T @ time_shapes(case, fibres, least)
        shapes, missed = [whole.spectrum.analyse(in_time)], 0.0
    size, lowest = len(whole.places), FINEST
    if waves:
        strengths = (_WAVES_AT_TOLERANCE / np.arange(1.0, size + 1)) ** _WAVE_DECAY
        strengths = np.minimum(case.solver.tolerance * strengths, 1.0)
        shapes, missed = [*shapes, np.diag(strengths)], 0.0
        lowest = strengths[waves] if waves < size < pencil.n else lowest
    vectors, sizes = left_singular(np.hstack(shapes))
    sizes = sizes + missed
    listed = whole.spectrum.synthesise((vectors * sizes)[:, sizes >= max(lowest / 2, FINEST)])
    constants = Subspace.of_constants(whole, cuts)
    return Ladder(constants, cuts, constants.lacking(listed), lowest)
