"""Nested subspaces of each axis, in which a problem on a large grid is solved again.

They are proper orthogonal decompositions: a level holds the singular vectors of some snapshots,
down to a threshold. Bounds add kinks at places that the input does not tell, so the snapshots then
include waves of all lengths. The snapshots come from the input alone, unless residuals will bound
the error of the solve. Only then may the result's own fields help to choose them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import left_singular, svd, triangular_factor
from fracmpi.verification.axis_basis import AxisBasis
from fracmpi.verification.cuts import cuts_of
from fracmpi.verification.matrices import Matrix, mixed, unit
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise, graded
from fracmpi.verification.problem_data import ProblemData
from fracmpi.verification.snapshots import (
    formulas_on_lines,
    snapshots_in_space,
    snapshots_in_time,
)
from fracmpi.verification.subgrid import fitted_nodes
from fracmpi.verification.term_sums import Sum, random_fibres

FINEST = 64 * EPSILON  # the lowest threshold that rounding allows

_ENTRIES, _FIBRES = 2**24, (32, 192)  # of the data, per axis; more fibres reveal a higher rank
_PROFILES = 32  # random sums of the snapshots, to which nodes are fitted; more cost only time
_IN_TIME = 1e-2  # of a mesh's aim, for the polynomials of time; a looser one needs fewer of them
_WAVES = {1: 1024, 2: 768, 3: 256, 4: 96}  # the most that are resolved, by the number of modes
_WAVE_DECAY, _WAVES_AT_TOLERANCE = 3.5, 56  # the power by which waves fade, and their scale


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The subspaces of one axis, for all thresholds above `lowest`.

    Between each two `cuts`, `pieces` has the constant, the snapshots' other singular vectors, and
    their singular values. The vectors are combinations of the `polynomials`.
    """

    polynomials: Piecewise
    cuts: Array
    pieces: Sequence[tuple[Array, Array, Array]]
    lowest: float

    def size(self, threshold: float) -> int:
        """The dimension of the `level` for this threshold."""
        return sum(1 + int(np.count_nonzero(sizes > threshold)) for *_, sizes in self.pieces)

    def level(self, threshold: float, nodes_per_unknown: int = 0) -> AxisBasis:
        """The subspace for this threshold. It contains those for all higher thresholds."""
        blocks = [
            np.linalg.qr(np.column_stack([constant, vectors[:, sizes > threshold]]))[0]
            for constant, vectors, sizes in self.pieces
        ]
        basis = AxisBasis.spanning(self.polynomials, blocks, self.cuts)
        if not nodes_per_unknown or basis.size == basis.pencil.n:
            return basis
        generator = np.random.default_rng(7)
        mixes = [
            mixed(vectors * sizes * (sizes > threshold), _PROFILES, generator)
            for _, vectors, sizes in self.pieces
        ]
        profiles = self.polynomials.basis @ np.vstack(mixes)
        nodes = fitted_nodes(profiles, basis.pencil.axis, self.cuts, nodes_per_unknown * basis.size)
        return replace(basis, nodes=nodes)


def hierarchies(
    case: Case,
    pencils: Sequence[Pencil],
    data: ProblemData,
    loads: Sequence[Sum],
    accuracy: float,
    job: Job,
) -> list[Hierarchy]:
    """One `Hierarchy` for each mode, or none if an axis is cut too often or is too rough.

    Their polynomials aim at a relative `accuracy`. On panels, it is also the threshold for which
    the subspaces are best. The `loads`, if any, are the expected right-hand sides of the state and
    the adjoint equation, and take the target's place. Collective.
    """
    shape = [pencil.n for pencil in pencils]
    count = int(np.clip(_ENTRIES // max(shape), *_FIBRES))
    fibres = [random_fibres(parts, shape, count, job) for parts in (*loads, *data.sums)]

    def hierarchy(mode: int) -> Hierarchy | None:
        own = [unit(matrices[mode]) for matrices in fibres]
        return _hierarchy(
            case, pencils, mode, own[len(loads) :], own[: len(loads)], max(accuracy, FINEST)
        )

    found = job.comm.share([partial(hierarchy, mode) for mode in range(len(pencils))])
    return [axis for axis in found if axis] if all(found) else []


def _hierarchy(
    case: Case,
    pencils: Sequence[Pencil],
    mode: int,
    fibres: list[Array],
    loads: list[Array],
    aim: float,
) -> Hierarchy | None:
    """The subspaces along `mode`, from random fibres of the data and of any expected `loads`."""
    pencil, generator = pencils[mode], np.random.default_rng([4, mode])
    cuts, count = cuts_of(case, pencil.axis, mode), fibres[0].shape[1]
    space, waves = pencils[: case.dimension], _WAVES[len(pencils)] * case.has_bounds
    conductivity, bounds = formulas_on_lines(case, space, mode, count, generator)
    fibres, profiles = [*bounds, *fibres], np.hstack([unit(conductivity), unit(1 / conductivity)])
    features = np.hstack([mixed(matrix, 3, generator) for matrix in (*fibres, profiles)])
    fine = aim * (_IN_TIME if case.is_continuous else 1.0)
    polynomials = graded(pencil, cuts, features, fine, 2 * waves)
    if polynomials is None and waves:  # they also serve data that is rough everywhere
        polynomials = graded(pencil, cuts, features[:, :0], fine, 2 * waves)
    if polynomials is None:
        return None

    spectrum, size, lowest = polynomials.spectrum, len(polynomials.places), FINEST
    if mode < len(space):
        medium = profiles, float(np.median(conductivity))
        snapshots, missed = snapshots_in_space(
            case, space, mode, polynomials, cuts, fibres, loads, medium, generator
        )
    else:
        in_time = polynomials.basis.T @ snapshots_in_time(case, space, fibres)
        snapshots, missed = [spectrum.analyse(in_time)], 0.0
    if waves:
        numbers = np.arange(1.0, size + 1)
        if not pencil.axis.is_uniform:  # whose higher modes are much shorter than their number says
            numbers = np.maximum(
                numbers, np.sqrt(spectrum.eigenvalues / pencil.half_wave_eigenvalue)
            )
        strengths = (_WAVES_AT_TOLERANCE / numbers) ** _WAVE_DECAY
        strengths = np.minimum(case.solver.tolerance * strengths, 1.0)
        snapshots, missed = [*snapshots, np.diag(strengths)], 0.0
        lowest = strengths[waves] if waves < size < pencil.n else lowest
    kept = spectrum.vectors @ np.hstack(snapshots)

    pieces, ones = [], polynomials.basis.T @ pencil.axis.roots
    for rows in np.split(np.arange(size), np.searchsorted(polynomials.places, cuts[1:-1])):
        constant, rest = unit(ones[rows]), kept[rows]
        for _ in range(2):  # the second pass removes the rounding errors of the first
            rest = rest - np.outer(constant, constant @ rest)
        if pencil.axis.is_uniform:
            vectors, sizes = left_singular(rest)
        else:
            root = math.sqrt(aim / pencil.half_wave_eigenvalue) * polynomials.root[rows[1:]]
            vectors, sizes = _singular_with_energy(rest, root[:, rows])
        pieces.append((constant, vectors[:, : len(rows) - 1], sizes[: len(rows) - 1] + missed))
    return Hierarchy(polynomials, cuts, pieces, lowest)


def _singular_with_energy(snapshots: Array, root: Matrix) -> tuple[Array, Array]:
    """Left singular vectors and values in the norm `hypot(|v|, |root v|)`.

    A faint error in a tiny panel has much energy, and a Galerkin solution errs everywhere by as
    much. For the same reason the vectors are formed as sums of snapshots, which keeps small rows.
    """
    snapshots = triangular_factor(snapshots.T).T
    _, sizes, mixes = svd(triangular_factor(np.vstack([snapshots, root @ snapshots])))
    return snapshots @ mixes.T / np.maximum(sizes, FINEST), sizes
