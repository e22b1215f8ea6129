"""The indicator of a union of boxes, which may touch or overlap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.entries import UnionTarget
from fracmpi.settings.geometry import indices_of
from fracmpi.targets.finding.places import Features, faces_of
from fracmpi.tensors.canonical import Canonical, chunk_of_terms
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

MOST_PIECES = 100_000
_FEW_CELLS = 2**18  # a core that is decomposed in less time than a sketch would take


class Union:
    """A `Summand`: the sum of disjoint boxes, which are pieces of the entry's.

    It is constant between the boxes' faces. So it is compressed with one coordinate for each
    interval between faces, at a cost that does not grow with the grid.
    """

    def __init__(self, entry: UnionTarget, grid: Grid) -> None:
        boxes = [box for region in entry.boxes if all(box := indices_of(region, grid))]
        ends = np.array([[(side.start, side.stop) for side in box] for box in boxes], dtype=int)
        self._grid, self._boxes = grid, entry.boxes
        self._pieces = _disjoint(ends.reshape(len(boxes), len(grid), 2))
        self.expected_rank = min(len(boxes), max(axis.n for axis in grid))

    def exact(self) -> "_Boxes":
        cuts = [np.arange(axis.n + 1) for axis in self._grid]
        return _Boxes(self._pieces, cuts, [axis.roots for axis in self._grid])

    def features(self) -> Sequence[Features]:
        return faces_of(self._boxes, len(self._grid))

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        cuts = [np.union1d(self._pieces[:, m], [0, axis.n]) for m, axis in enumerate(self._grid)]
        pairs = zip(self._grid, cuts, strict=True)
        norms = [np.sqrt(np.add.reduceat(axis.roots**2, own[:-1])) for axis, own in pairs]
        terms = _Boxes(self._pieces, cuts, norms)
        if math.prod(terms.shape) <= _FEW_CELLS and terms.count <= terms.chunk:
            core = terms.block(range(terms.count)).full()
            small = hosvd(Truncated(Tucker(core, tuple(map(np.eye, core.shape)))), accuracy, job)
        else:
            small = truncate_data([terms], accuracy, job, name, self.expected_rank)
        modes = zip(self._grid, small.tensor.factors, norms, map(np.diff, cuts), strict=True)
        factors = tuple(
            axis.roots[:, None] * np.repeat(factor / sizes[:, None], lengths, axis=0)
            for axis, factor, sizes, lengths in modes
        )
        return replace(small, tensor=Tucker(small.tensor.core, factors))


@dataclass(frozen=True, eq=False)
class _Boxes:
    """`Terms`, one per box. `ends[k, l]` is the start and the stop of box k's indices on axis l.

    Axis l has a coordinate per interval between `cuts[l]`: that of its indicator, over that
    indicator's entry of `norms[l]`.
    """

    ends: Array
    cuts: Sequence[Array]
    norms: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @property
    def count(self) -> int:
        return len(self.ends)

    @property
    def chunk(self) -> int:
        return chunk_of_terms(self.shape)

    def block(self, terms: range) -> Canonical:
        factors = []
        for mode, cuts in enumerate(self.cuts):
            starts, stops = self.ends[terms.start : terms.stop, mode].T
            inside = (starts <= cuts[:-1, None]) & (cuts[1:, None] <= stops)
            factors.append(inside * self.norms[mode][:, None])
        return Canonical(np.ones(len(terms)), tuple(factors))


def _disjoint(boxes: Array) -> Array:
    """Disjoint boxes with the same union. Both are arrays `(count, dimension, 2)` of indices.

    Each box is cut out of those before it. The large ones come last, so that they stay whole.
    """
    pieces = boxes[:0]
    for box in boxes[np.argsort(np.diff(boxes).prod(axis=(1, 2), dtype=float), kind="stable")]:
        meets = ((pieces[..., 0] < box[:, 1]) & (box[:, 0] < pieces[..., 1])).all(axis=1)
        pieces = np.concatenate([pieces[~meets], *_outside(pieces[meets], box), [box]])
        if len(pieces) > MOST_PIECES:
            raise InputError(
                f"the boxes of a union cut each other into more than {MOST_PIECES:,} pieces; "
                "use fewer boxes, or ones that overlap less"
            )
    return pieces


def _outside(pieces: Array, box: Array) -> list[Array]:
    """What is left of `pieces`, which all meet `box`, without it. `pieces` is overwritten."""
    rest = []
    for mode, (start, stop) in enumerate(box if len(pieces) else ()):
        before, after = pieces[pieces[:, mode, 0] < start], pieces[pieces[:, mode, 1] > stop]
        before[:, mode, 1], after[:, mode, 0] = start, stop
        rest += [before, after]
        pieces[:, mode] = np.clip(pieces[:, mode], start, stop)
    return rest
