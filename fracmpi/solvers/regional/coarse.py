"""A preconditioner for problems with regions: an exact solve on the strongest modes.

In `K = gamma I + C S' O S C`, the large eigenvalues come from the few modes on which S is large.
Cutting S down to those leaves a multiple of I plus a matrix of low rank, which Woodbury's formula
inverts, whatever the regions are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.states.bases import Bases
from fracmpi.states.equation import StateEquation
from fracmpi.states.modes import Modes
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.sliced import Sliced, own_rows

_WORTHWHILE = 3.0  # a mode with S^2 below this times gamma is left to PCG
_FEWEST_MODES, _MOST_MODES, _MOST_CHOSEN_MODES = 300, 2000, 4000
_WIDEST_SPREAD = 1e7  # Woodbury's formula loses its square to rounding
_LARGEST_TABLE = 2**25
_FAITHFULNESS = 0.3  # S times the modes' errors on the bases, in units of the root of the level


def coarse_modes(equation: StateEquation, gamma: float, rank: int | None) -> Modes:
    """As many as cost about what a few steps of PCG do, or else at most `rank` per axis."""
    points = math.prod(len(axis.columns) for axis in equation.bases.axes)
    count = int(np.clip(math.sqrt(points) / 4.5, _FEWEST_MODES, _MOST_MODES))
    least = math.sqrt(_WORTHWHILE * gamma)
    return equation.strongest_modes(_MOST_CHOSEN_MODES if rank else count, least, rank)


def level_of(modes: Modes, gamma: float) -> float:
    """What stands for K on all other modes. With gamma alone, they would spread too far."""
    return max(gamma + modes.rest**2 / 2, float(modes.sizes[0]) ** 2 / _WIDEST_SPREAD)


def holding(modes: Modes, gamma: float, bases: Bases) -> Bases:
    """The bases, grown to hold the modes as accurately as the coarse solve needs. Collective."""
    directions = []
    for vectors, index in zip(modes.vectors, modes.indices, strict=True):
        strengths = np.zeros(vectors.shape[1])
        np.maximum.at(strengths, index, modes.sizes)
        directions.append(vectors * strengths)
    return bases.grown(directions, _FAITHFULNESS * math.sqrt(level_of(modes, gamma)))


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
    def of(cls, modes: Modes, gamma: float, regions: Regions, bases: Bases) -> "CoarseSolve":
        """Collective."""
        comm, level, count = bases.comm, level_of(modes, gamma), len(modes.sizes)
        pairs = list(zip(bases.axes, modes.vectors, strict=True))
        loads = [axis.vectors.T @ vectors for axis, vectors in pairs]
        values = [axis.coordinates(vectors) for axis, vectors in pairs]
        own = _own_rows_of(regions.control, loads, modes.indices, bases)
        control = comm.all_rows(own, count)
        mine = comm.slice_of(range(count))
        hessian = _own_rows_of(regions.observation, values, modes.indices, bases)
        if modes.coupling is None:
            hessian *= np.outer(modes.sizes[mine.start : mine.stop], modes.sizes / level)
        else:
            seen = comm.all_rows(np.ascontiguousarray(hessian @ modes.coupling), count)
            hessian = modes.coupling.T[mine.start : mine.stop] @ seen / level
        capacitance = comm.all_rows(hessian @ control, count)
        capacitance[np.diag_indices(count)] += 1
        return cls(loads, modes.indices, np.linalg.solve(capacitance, hessian.T), level)

    def __call__(self, residual: Sliced) -> Sliced:
        """Without the final C. Collective."""
        comm, slab = residual.comm, residual.slab
        pairs = zip(self.vectors, own_rows(residual.rows, comm), strict=True)
        vectors = [_rows_of(own, rows).astype(slab.dtype) for own, rows in pairs]
        core = np.zeros([own.shape[1] for own in vectors])
        if slab.size:
            core += multiply_modes(slab, [own.T for own in vectors])
        mine = comm.slice_of(range(len(self.columns)))
        seen = comm.sum(core[self.indices])[mine.start : mine.stop]
        core[...] = 0.0
        core[self.indices] = comm.sum(self.columns @ seen)
        if slab.size:
            slab = slab - multiply_modes(core.astype(slab.dtype), vectors)
        return replace(residual, slab=slab / self.level)


def _rows_of(matrix: Array, rows: Array) -> Array:
    """Rows beyond its end are zero."""
    return matrix.take(rows, axis=0, mode="clip") * (rows < len(matrix))[:, None]


def _own_rows_of(
    cells: Array | None, vectors: Sequence[Array], indices: Sequence[Array], bases: Bases
) -> Array:
    """This process's rows of `U' R U`, where R is the indicator of the cells."""
    whole = np.ones([len(axis.axis.widths) for axis in bases.axes]) if cells is None else cells
    grams = [
        np.array([(own[axis.owners == i].T @ own[axis.owners == i]).ravel() for i in range(n)]).T
        for axis, own, n in zip(bases.axes, vectors, whole.shape, strict=True)
    ]
    mine = bases.comm.slice_of(range(len(indices[0])))
    firsts = [
        index[mine.start : mine.stop] * own.shape[1]
        for index, own in zip(indices, vectors, strict=True)
    ]
    return _looked_up(whole.astype(float), grams, firsts, indices)


def _looked_up(
    cells: Array, grams: Sequence[Array], firsts: Sequence[Array], seconds: Sequence[Array]
) -> Array:
    """From a table whose axes each run over the pairs of one axis's vectors."""
    if math.prod(map(len, grams)) > _LARGEST_TABLE and len(grams) > 1:
        pairs = np.add.outer(firsts[-1], seconds[-1])
        terms = (
            gram[pairs] * _looked_up(cells[..., interval], grams[:-1], firsts[:-1], seconds[:-1])
            for interval, gram in enumerate(grams[-1].T)
        )
        return reduce(np.add, terms)
    table = multiply_modes(cells, grams)
    rows, columns = (np.ravel_multi_index(each, table.shape) for each in (firsts, seconds))
    return table.take(np.add.outer(rows, columns))
