"""Projecting a rough datum d on bases that are chosen, and judged, after smoothing.

With P_l the projection along axis l, the error is a sum of orthogonal parts `e_l`, each no larger
in the weight G_l than `(I - P_l) d` is. So each axis can be treated alone, on random fibres.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import ROUNDING
from fracmpi.parallel.job import Job
from fracmpi.targets.rough.cells import Cells
from fracmpi.targets.rough.parts import Parts
from fracmpi.targets.rough.projection import core_of
from fracmpi.targets.rough.sketch import Sketcher
from fracmpi.targets.rough.smoothing import Smoothing, unweighted
from fracmpi.targets.rough.weighted_basis import BATCH, HELD_BACK, Range, extended
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker

_BASES_SHARE = 0.9  # of the accuracy, if quadrature needs the rest
_FIRST_RANK = 40
_GROWTH = 1.2, 1.6  # of a rank in one round: the least and the most
_COLUMNS_PER_VECTOR = 6  # that is added. Half as many would leave errors a third larger
_MAX_BASIS_ENTRIES, _ALWAYS_ALLOWED = 2**24, 48
_NOISE = 16 * ROUNDING  # of the parts' norms: what sums along whole lines leave


def compress_rough(
    parts: Parts, accuracy: Accuracy, smoothing: Smoothing | None, job: Job, name: str
) -> Truncated:
    """Their sum, with its error in the norm of `smoothing`, or else in the plain one. Collective.

    Progress is recorded in the journal under names that start with `name + ": "`.
    """
    densities = job.comm.on_root(parts.densities)
    weights = smoothing or [unweighted] * len(densities)
    found = _ranges(Sketcher(parts, densities), accuracy, weights, job, name)
    bases = [own.vectors for own in found.ranges]
    error, allowed = found.error, accuracy.allowed(found.size)
    spare = max(allowed - error, (1 - _BASES_SHARE) * error, found.rounding)

    prolonged = [*map(Cells.prolong, parts.cells, bases)] or bases
    weights = [*map(Cells.weight, parts.cells, weights)] or weights
    core, missed = core_of(parts, prolonged, weights, spare, job, f"{name}: core")
    error += missed
    job.journal.drop(f"{name}: ")
    tensor = Tucker(core, tuple(bases))
    if error <= found.rounding:
        return Truncated(tensor, rounding=error + found.rounding)
    if smoothing and found.size:
        job.observer.note(
            f"rough data: ranks {list(core.shape)} leave a relative error of up to "
            f"{found.plain / found.size:.1e}, and {error / found.size:.1e} after smoothing"
        )
    return Truncated(tensor, error, found.rounding, error > allowed)


@dataclass(frozen=True, eq=False)
class _Ranges:
    """The ranges of all axes, for a datum whose norm is about `size`."""

    ranges: Sequence[Range]
    size: float
    rounding: float

    @property
    def plain(self) -> float:
        return math.hypot(*(own.plain for own in self.ranges))

    @property
    def error(self) -> float:
        return min(math.hypot(*(own.smoothed for own in self.ranges)), self.plain)


def _ranges(
    sketcher: Sketcher, accuracy: Accuracy, weights: Smoothing, job: Job, name: str
) -> _Ranges:
    """Each round takes a fresh sketch, and raises the ranks of the axes that need more."""
    shape, entry = sketcher.shape, f"{name}: ranges"
    limits = [min(n, job.max_rank, max(_MAX_BASIS_ENTRIES // n, _ALWAYS_ALLOWED)) for n in shape]
    share = (_BASES_SHARE if sketcher.parts.pointwise else 1) / math.sqrt(len(shape))
    state = job.journal.recall(entry) or {
        "ranges": [vars(Range(np.empty((n, 0)))) for n in shape],
        "modes": list(range(len(shape))),
        "round": 0,
    }
    while True:
        ranges, modes = [Range(**own) for own in state["ranges"]], state["modes"]
        if not modes:
            return _Ranges(ranges, state["size"], state["rounding"])
        # A resumed run may have less memory, and so limits below the ranks that it was left.
        limits = [max(most, own.vectors.shape[1]) for most, own in zip(limits, ranges, strict=True)]
        goals = {m: min(_next_rank(ranges[m], state.get("allowed")), limits[m]) for m in modes}
        growth = max(goals[mode] - ranges[mode].vectors.shape[1] for mode in modes)
        width = HELD_BACK + BATCH * math.ceil(_COLUMNS_PER_VECTOR * growth / BATCH + 1)
        label = f"{name}: sketch {state['round'] + 1}"
        sketches, parts_size = sketcher.sketch(modes, width, state["round"], job, label)
        size = job.comm.broadcast(min(map(norm, sketches)) / math.sqrt(width))
        size, rounding = state.get("size", size), state.get("rounding", _NOISE * parts_size)
        allowed = share * max(accuracy.allowed(size), rounding)
        tasks = [
            partial(extended, ranges[mode].vectors, sketch, weights[mode], allowed, goals[mode])
            for mode, sketch in zip(modes, sketches, strict=True)
        ]
        for mode, own in zip(modes, job.comm.share(tasks), strict=True):
            ranges[mode] = own
        del tasks, sketches
        state = {
            "ranges": [*map(vars, ranges)],
            "modes": [m for m in modes if ranges[m].smoothed > allowed and goals[m] < limits[m]],
            "round": state["round"] + 1,
            "size": size,
            "rounding": rounding,
            "allowed": allowed,
        }
        job.journal.drop(f"{name}: ")
        job.journal.record(entry, state.copy)
        job.journal.pause()


def _next_rank(found: Range, allowed: float | None) -> int:
    """The error of a jump falls faster than the rank grows, so a last round can be a small one."""
    rank = found.vectors.shape[1]
    if not allowed:
        return max(2 * rank, _FIRST_RANK)
    return math.ceil(rank * np.clip(found.smoothed / allowed, *_GROWTH))
