"""The preconditioner for conjugate gradients: an exact solve on the strongest modes.

In `K = gamma I + C' S' O' O S C`, large eigenvalues come from the few modes on which S is large.
Cutting S down to those leaves a multiple of I plus a matrix of low rank, which Woodbury's formula
inverts, whatever the regions are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.control.problem import Problem
from fracmpi.operators.modes import Modes
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.sliced import Sliced, own_rows
from fracmpi.tensors.stacks import own_share

_WORTHWHILE = 3.0  # a mode with S^2 below this times gamma is left to PCG
_FEWEST_MODES, _MOST_MODES, _MOST_CHOSEN_MODES = 300, 2000, 4000
_WIDEST_SPREAD = 1e7  # Woodbury's formula loses its square to rounding
_FAITHFULNESS = 0.3  # S times the modes' errors on the bases, in units of the root of the level


@dataclass(frozen=True, eq=False)
class CoarseSolve:
    """`K^-1 r` is about `C (r - U X U' r) / level`, where U holds the modes on the first bases.

    It stays valid as those grow. Each process holds its share of the `columns` of X.
    """

    vectors: Sequence[Array]
    indices: tuple[Array, ...]
    columns: Array
    level: float

    @classmethod
    def of(cls, problem: Problem, rank: int | None) -> tuple["CoarseSolve", Problem]:
        """The coarse solve, and the problem on bases that hold its modes. Collective.

        There are as many modes as cost about what a few steps of PCG do, or else at most `rank`
        for each axis.
        """
        comm, gamma = problem.job.comm, problem.gamma
        points = math.prod(len(axis.columns) for axis in problem.bases.axes)
        count = int(np.clip(math.sqrt(points) / 4.5, _FEWEST_MODES, _MOST_MODES))
        wanted = _MOST_CHOSEN_MODES if rank else count, math.sqrt(_WORTHWHILE * gamma), rank
        modes = comm.on_root(partial(problem.galerkin.strongest_modes, *wanted))
        # What stands for K on all other modes. With gamma alone, they would spread too far.
        level = max(gamma + modes.rest**2 / 2, float(modes.sizes[0]) ** 2 / _WIDEST_SPREAD)
        bases = problem.bases.extended(_weighted(modes), _FAITHFULNESS * math.sqrt(level))
        problem, count = problem.extended(bases), len(modes.sizes)
        pairs, mine = [*zip(bases.axes, modes.vectors, strict=True)], own_share(count, comm)
        loads = [axis.vectors.T @ vectors for axis, vectors in pairs]
        control = comm.all_rows(problem.controlled.gram(loads, modes.indices), count)
        hessian = problem.observed.gram([a.coordinates(own) for a, own in pairs], modes.indices)
        if modes.coupling is None:
            hessian *= np.outer(modes.sizes[mine], modes.sizes / level)
        else:
            seen = comm.all_rows(np.ascontiguousarray(hessian @ modes.coupling), count)
            hessian = modes.coupling.T[mine] @ seen / level
        capacitance = comm.all_rows(hessian @ control, count)
        capacitance[np.diag_indices(count)] += 1
        return cls(loads, modes.indices, np.linalg.solve(capacitance, hessian.T), level), problem

    def __call__(self, residual: Sliced) -> Sliced:
        """The approximation to `K^-1 residual`, but for its final C. Collective."""
        comm, slab = residual.comm, residual.slab
        pairs = zip(self.vectors, own_rows(residual.rows, comm), strict=True)
        vectors = [_rows_of(own, rows).astype(slab.dtype) for own, rows in pairs]
        core = np.zeros([own.shape[1] for own in vectors])
        if slab.size:
            core += multiply_modes(slab, [own.T for own in vectors])
        seen = comm.sum(core[self.indices])[own_share(len(self.columns), comm)]
        core[...] = 0.0
        core[self.indices] = comm.sum(self.columns @ seen)
        if slab.size:
            slab = slab - multiply_modes(core.astype(slab.dtype), vectors)
        return replace(residual, slab=slab / self.level)


def _weighted(modes: Modes) -> list[Array]:
    """Each axis's vectors, as long as the strongest mode that uses them is strong."""
    directions = []
    for vectors, index in zip(modes.vectors, modes.indices, strict=True):
        strengths = np.zeros(vectors.shape[1])
        np.maximum.at(strengths, index, modes.sizes)
        directions.append(vectors * strengths)
    return directions


def _rows_of(matrix: Array, rows: Array) -> Array:
    """Rows beyond its end are zero."""
    return matrix.take(rows, axis=0, mode="clip") * (rows < len(matrix))[:, None]
