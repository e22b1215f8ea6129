"""Random sums of a rough datum's fibres, from all its lines or from a fair sample of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.targets.rough.parts import Parts
from fracmpi.targets.rough.weighted_basis import BATCH
from fracmpi.targets.sampling.subgrids import Strata
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.terms import Block, accumulate
from fracmpi.tensors.tucker import Tucker

_LINES = 2**14  # of a batch, where whole lines cost no more than points
_POINTS = 2**22  # of a batch, otherwise
_POINTS_ON_CELLS = 2**19  # since a mesh takes several solves, and its lines are long
_FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Sketcher:
    """`densities` say where along each axis the `parts` are to be looked at."""

    parts: Parts
    densities: Sequence[Array]

    @property
    def shape(self) -> list[int]:
        """The lengths of the sketches' columns, which lie on any cells' mesh."""
        return [own.mesh.n for own in self.parts.cells] or [*map(len, self.densities)]

    def sketch(
        self, modes: Sequence[int], width: int, seed: int, job: Job, name: str
    ) -> tuple[list[Array], float]:
        """`width` columns for each of the `modes`; and the sum of the parts' norms. Collective.

        Each batch of columns has its own subgrid, so that their spread shows what it overlooks.
        """
        batches = [(seed, number) for number in range(width // BATCH)]
        sketches, size = self._batch_by_batch(modes, batches, job)
        # These are read once for all the batches.
        long_sums = Parts([(w, x) for w, x in self.parts.terms if not isinstance(x, Tucker)], [])
        if not long_sums.terms:
            return sketches, size
        probes = [np.zeros((len(density), width)) for density in self.densities]
        for number, batch in enumerate(batches):
            for probe, rows, mix in zip(probes, *self._subgrid(batch), strict=True):
                probe[rows, _columns(number)] = mix

        def contribution(block: Block) -> list[Array]:
            own = block.sketch(probes)
            return [*(own[mode] for mode in modes), np.array([block.magnitude()])]

        shapes = [*(sketch.shape for sketch in sketches), (1,)]
        *more, sizes = accumulate(long_sums.scaled_terms, contribution, shapes, job, name)
        for sketch, own in zip(sketches, more, strict=True):
            sketch += own
        return sketches, size + float(sizes[0])

    def _batch_by_batch(
        self, modes: Sequence[int], batches: Sequence[tuple[int, int]], job: Job
    ) -> tuple[list[Array], float]:
        comm, width = job.comm, BATCH * len(batches)
        sketches = [np.zeros((self.shape[mode], width)) for mode in modes]
        sources = [(w, part.fibres) for w, part in self.parts.pointwise]
        sources += [(w, partial(_fibres, x)) for w, x in self.parts.terms if isinstance(x, Tucker)]
        size = 0.0
        for start in range(0, len(batches) * bool(sources), comm.size):
            with comm.failing_together():
                for number in comm.slice_of(range(len(batches))[start : start + comm.size]):
                    indices, mixes = self._subgrid(batches[number])
                    for sketch, mode in zip(sketches, modes, strict=True):
                        lines, rows, n = list(indices), list(mixes), len(self.densities[mode])
                        lines[mode], rows[mode] = np.arange(n), np.ones((n, BATCH))
                        for weight, source in sources:
                            fibres = weight * source(mode, lines, rows)
                            if self.parts.cells:
                                fibres = self.parts.cells[mode].restrict(fibres)
                            sketch[:, _columns(number)] += fibres
                            size += norm(fibres) / math.sqrt(BATCH) / len(batches) / len(modes)
            job.journal.pause()
        return [*map(comm.sum, sketches)], float(comm.sum(np.array([size]))[0])

    def _subgrid(self, batch: tuple[int, int]) -> tuple[list[Array], list[Array]]:
        """Indices along each axis, and random numbers for them, scaled by what each stands for."""
        random, indices, mixes = np.random.default_rng(batch), [], []
        for density in self.densities:
            support = np.flatnonzero(density)
            strata = Strata.draw(density[support], self._rows, random)
            indices.append(support[strata.indices])
            mixes.append(random.standard_normal((len(strata), BATCH)) * strata.weights[:, None])
        return indices, mixes

    @property
    def _rows(self) -> int:
        longest = max(map(len, self.densities))
        if not self.parts.pointwise:
            return longest
        points = _POINTS_ON_CELLS if self.parts.cells else _POINTS
        lines = min(_LINES if p.free_axes else points / longest for _, p in self.parts.pointwise)
        return max(round(lines ** (1 / (len(self.densities) - 1))), _FEWEST_ROWS)


def _fibres(tensor: Tucker, mode: int, indices: Sequence[Array], mixes: Sequence[Array]) -> Array:
    rows = tuple(factor[own] for factor, own in zip(tensor.factors, indices, strict=True))
    return Tucker(tensor.core, rows).sketch(mixes)[mode]


def _columns(batch: int) -> slice:
    return slice(BATCH * batch, BATCH * (batch + 1))
