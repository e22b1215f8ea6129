"""Measure what an approximation misses, at points that it was not built from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.targets.sampling.fibre_basis import Basis
from fracmpi.targets.sampling.subgrids import Sampler, Strata, even_sizes, fibres, graded, slabs
from fracmpi.tensors.linalg import contract_others, multiply_modes
from fracmpi.tensors.tucker import Tucker

_FOCUSED_ENTRIES = 2**21
_ENTRIES_BY_AXES = {1: 2**21, 2: 2**22}  # of the subgrids made of whole lines and fine planes
_DENSE_ENTRIES = 2**24
_ROUGH_ENTRIES = 2**27
_ROUGH_LEVERAGE = 0.15
_SPARSE = 24  # cells along the rest of such an axis
_SUSPECTS = 256
_CLIMBERS = 6  # from each subgrid
_CLIMBED_ROWS = 2**15
_PEAKS = 3


@dataclass(frozen=True, eq=False)
class Findings:
    """An estimate of the error's Frobenius norm, and points where the error is large.

    `suspects[l]` holds the points' indices and weights along axis l. `worst` has a row per point.
    """

    error: float
    suspects: list[Strata]
    worst: Array


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Compares `tensor` with the function. The methods are collective."""

    sample: Sampler
    tensor: Tucker
    bases: Sequence[Basis]
    random: np.random.Generator
    job: Job

    @property
    def densities(self) -> list[Array]:
        return [basis.density for basis in self.bases]

    def around(self, centres: Sequence[Sequence[int]]) -> Findings:
        """Survey a subgrid that holds the indices `centres[l]` and is graded towards them."""
        sizes = even_sizes(self.tensor.shape, _FOCUSED_ENTRIES)
        subgrid = []
        for density, size, indices in zip(self.densities, sizes, centres, strict=True):
            if len(indices):
                density = density + graded(len(density), indices)
            alone = self.random.permutation(indices)[: size // 2].tolist()
            subgrid.append(Strata.draw(density, size, self.random, alone))
        return self._survey(subgrid)

    def everywhere(
        self, landmarks: Sequence[Sequence[int]], witnesses: Sequence[Sequence[int]]
    ) -> list[Findings]:
        """Survey a dense subgrid for bumps, fine planes for tubes and whole lines for layers.

        A feature narrower than a cell shows only by its tail. So the worst points then climb to
        the nearest peaks of the error, and a last subgrid is graded towards the highest.
        Another holds every index in `landmarks[l]`, and every point in `witnesses`.
        """
        shape = self.tensor.shape
        plans = [even_sizes(shape, _DENSE_ENTRIES)]
        for count, entries in _ENTRIES_BY_AXES.items():
            if count < len(shape):
                for fine in combinations(range(len(shape)), count):
                    plans.append(_sizes_favouring(fine, shape, entries))
        draw = partial(Strata.draw, random=self.random)
        found = [self._survey(list(map(draw, self.densities, sizes))) for sizes in plans]
        starts = np.vstack([findings.worst for findings in found])
        lines = [draw(density, _CLIMBED_ROWS).indices for density in self.densities]
        peaks = self.job.comm.on_root(partial(self._climb, starts, lines))
        marks = [[*own, *(point[m] for point in witnesses)] for m, own in enumerate(landmarks)]
        return [*found, self.around(peaks.T.tolist()), self._where_rough(marks)]

    def _where_rough(self, marks: Sequence[Sequence[int]]) -> Findings:
        """Survey the indices `marks[l]`, and every index that the bases treat on its own.

        They do that at a staircase edge, where single points can be wrong and no sample shows it.
        """
        roughs = [np.flatnonzero(basis.leverage > _ROUGH_LEVERAGE) for basis in self.bases]
        # The marks come first, in case there is no room for all.
        wanted = [
            [*dict.fromkeys([*marked, *self.random.permutation(rough).tolist()])]
            for marked, rough in zip(marks, roughs, strict=True)
        ]
        sizes = even_sizes([len(own) + _SPARSE for own in wanted], _ROUGH_ENTRIES)
        subgrid = [
            Strata.draw(density, _SPARSE, self.random, own[: max(size - _SPARSE, 0)])
            for density, own, size in zip(self.densities, wanted, sizes, strict=True)
        ]
        return self._survey(subgrid)

    def _survey(self, subgrid: list[Strata]) -> Findings:
        comm = self.job.comm
        pieces = slabs([len(axis) for axis in subgrid], self.tensor.core.size)
        seed = int(self.random.integers(2**62))
        with comm.failing_together():
            mine = [
                self._survey_slab(subgrid, pieces[i], np.random.default_rng([seed, i]))
                for i in comm.slice_of(range(len(pieces)))
            ]
        self.job.journal.pause()
        reports = (report for share in comm.allgather(mine) for report in share)
        errors, keys, drawn, heights, tops = zip(*reports, strict=True)
        worst = np.array(tops)[np.argsort(heights)[::-1][:_CLIMBERS]]
        picked = np.vstack([worst, np.vstack(drawn)[_largest(np.concatenate(keys), _SUSPECTS)]])
        suspects = [axis[places] for axis, places in zip(subgrid, picked.T, strict=True)]
        points = np.column_stack([axis.indices[: len(worst)] for axis in suspects])
        return Findings(math.hypot(*errors), suspects, points)

    def _survey_slab(
        self, subgrid: list[Strata], piece: tuple[slice, ...], random: np.random.Generator
    ) -> tuple[float, Array, Array, float, Array]:
        """The norm of the weighted error; keys and places of suspects; its maximum and place."""
        axes = [axis[part] for axis, part in zip(subgrid, piece, strict=True)]
        rows = [f[axis.indices] for f, axis in zip(self.tensor.factors, axes, strict=True)]
        misses = self.sample(np.ix_(*(axis.indices for axis in axes)))
        misses -= multiply_modes(self.tensor.core, rows)
        np.abs(misses, out=misses)
        misses *= reduce(np.multiply.outer, [axis.weights for axis in axes[1:]])
        misses *= axes[0].weights.reshape(-1, *[1] * (len(axes) - 1))
        flat = misses.ravel()
        top = int(np.argmax(flat))
        height = float(flat[top])
        flat /= height or 1.0
        keys, drawn = _draw_in_proportion(flat, random)
        corner = [part.start or 0 for part in piece]
        places = np.column_stack(np.unravel_index([top, *drawn], misses.shape)) + corner
        return height * math.sqrt(flat @ flat), height * keys, places[1:], height, places[0]

    def _climb(self, points: Array, lines: Sequence[Array]) -> Array:
        """Move each point to the largest weighted error on its lines; return the highest few."""
        core, factors = self.tensor.core, self.tensor.factors
        weights = [density**-0.5 for density in self.densities]
        for mode in [*range(core.ndim)] * 2:
            rows = [factor[column] for factor, column in zip(factors, points.T, strict=True)]
            line = np.union1d(lines[mode], points[:, mode])
            misses = fibres(self.sample, points, mode, line)
            misses -= contract_others(core, rows)[mode] @ factors[mode][line].T
            np.abs(misses, out=misses)
            misses *= weights[mode][line]
            points[:, mode] = line[np.argmax(misses, axis=1)]
        others = (weight[column] for weight, column in zip(weights[:-1], points.T, strict=False))
        heights = math.prod(others, start=misses.max(axis=1))
        points, first = np.unique(points, axis=0, return_index=True)
        return points[_largest(heights[first], _PEAKS)]


def _sizes_favouring(fine: Sequence[int], shape: Sequence[int], entries: int) -> list[int]:
    """Spend `entries` on the axes `fine`, and only what they cannot use on the others."""
    first = even_sizes([n if mode in fine else 1 for mode, n in enumerate(shape)], entries)
    limits = [1 if mode in fine else n for mode, n in enumerate(shape)]
    rest = even_sizes(limits, entries // math.prod(first))
    return list(map(max, first, rest))


def _draw_in_proportion(sizes: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Keys and indices of a priority sample: large entries are likely, and none comes twice.

    Entries are drawn by way of short runs, so that only the runs need random numbers.
    """
    run = 64
    starts = np.arange(0, len(sizes), run)
    keys = np.add.reduceat(sizes, starts) / (1 - random.random(len(starts)))
    runs = _largest(keys, _SUSPECTS)
    members = np.minimum(starts[runs, None] + np.arange(run), len(sizes) - 1)
    winners = np.argmax(sizes[members] / (1 - random.random(members.shape)), axis=1)
    return keys[runs], members[np.arange(len(runs)), winners]


def _largest(values: Array, count: int) -> Array:
    return np.argsort(values, kind="stable")[::-1][:count]
