"""One pass over a long sum, where a sample of its terms foretells its ranges.

The pass projects on the guessed bases, and also takes a narrow sketch, which measures how far the
outcome is from the whole sum. So a wrong guess costs time, and never accuracy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.estimator import estimated_norm, fibre_scale
from fracmpi.tensors.fading import faded_full
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sketching import PROBES, USUAL_RANK, Sketch, ranges_in, truncate
from fracmpi.tensors.terms import Block, Terms, Wrapped, accumulate
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

_FEWEST_TERMS = 8192  # of which a sample is a small part
_RUNS = 8  # of consecutive terms; half of them give the bases, and the others try them
_SAMPLED_SHARE = 0.04
_LEAST_WIDTH = 128
_MARGIN = 2.5  # for the rare terms that no sample holds
_MOST_SHARE = 0.7  # of the allowed error, which leaves some for lowering the ranks
_NOISE_SHARE = 0.04
_FIT_SEED, _TRY_SEED, _CHECK_SEED = ((0, 0, k) for k in (1, 2, 3))  # unlike `truncate`'s


def truncate_data(
    parts: Sequence[Terms], accuracy: Accuracy, job: Job, name: str, expected_rank: int = USUAL_RANK
) -> Truncated:
    """`truncate`, with only one pass over a long sum of like terms. Collective."""
    guessed = in_one_pass(parts, accuracy.allowed, job, expected_rank, name)
    if guessed is None:
        return truncate(parts, accuracy, job, expected_rank, name)
    job.journal.drop(f"{name}: ")
    # Its error is not that of a projection, so the next one adds to it in full.
    rest = Accuracy(absolute=accuracy.allowed(guessed.norm) - guessed.error)
    return hosvd(Truncated(guessed.tensor), rest, job).inheriting(guessed)


def in_one_pass(
    parts: Sequence[Terms], allowed: Callable[[float], float], job: Job, rank: int, name: str
) -> Truncated | None:
    """The sum, well within `allowed(its norm)`, or None if no guess serves. Collective.

    `rank` is the one expected. The pass resumes from a checkpoint.
    """
    if len(parts) > 1 or not _worth_a_guess(parts[0]) or job.journal.recall(f"{name}: ranges"):
        return None
    guess = job.journal.recall(f"{name}: guess") or _guess(parts[0], allowed, job, rank)
    if guess is None:
        return None
    job.journal.record(f"{name}: guess", guess.copy)
    bases, check = tuple(guess["bases"]), Sketch.random(parts[0].shape, PROBES, _CHECK_SEED)

    def contribution(block: Block) -> list[Array]:
        if isinstance(block, Canonical):
            core = faded_full(block.in_bases(bases), guess["noise"])
        else:
            core = block.project(bases)
        return [core, *check.contribution(block)]

    shapes = [tuple(basis.shape[1] for basis in bases), *check.shapes]
    core, *totals = accumulate(parts, contribution, shapes, job, f"{name}: checked core")
    tensor, (sketches, magnitude) = Tucker(core, bases), check.finished(totals)

    def verdict() -> tuple[float, float]:
        gaps = [*map(np.subtract, sketches, tensor.sketch(check.probes))]
        return fibre_scale(PROBES, len(bases)) * estimated_norm(gaps), norm(core)

    error, size = job.comm.on_root(verdict)
    if not error <= _MOST_SHARE * allowed(size):
        return None
    return Truncated(tensor, error, ROUNDING * max(magnitude, size))


def _worth_a_guess(terms: Terms) -> bool:
    """On short axes a sketch costs little, and one matrix's range says little about another's."""
    return terms.count >= _FEWEST_TERMS and max(terms.shape) > _LEAST_WIDTH and len(terms.shape) > 2


def _guess(terms: Terms, allowed: Callable[[float], float], job: Job, rank: int) -> State | None:
    """`bases` from one sample that also suit another, and the `noise` allowed in a term."""
    length = int(max(_FEWEST_TERMS / 4, _SAMPLED_SHARE * terms.count)) // _RUNS
    starts = np.linspace(0, terms.count - length, _RUNS).astype(int).tolist()
    runs = [_Run(terms, range(start, start + length)) for start in starts]
    width = min(max(5 * rank // 4, _LEAST_WIDTH), job.max_rank)
    fitted, magnitude = Sketch.random(terms.shape, width, _FIT_SEED).take(runs[::2], job)
    tried, _ = Sketch.random(terms.shape, PROBES, _TRY_SEED).take(runs[1::2], job)
    growth = math.sqrt(terms.count / (length * _RUNS / 2))  # from a sample's norm to the sum's

    def in_sample(size: float) -> float:
        return allowed(growth * size) / growth

    sketches = [np.hstack(pair) for pair in zip(fitted, tried, strict=True)]
    ranges = ranges_in(sketches, PROBES, magnitude, lambda size: in_sample(size) / _MARGIN, job)
    if ranges.capped or not ranges.error:  # the second leaves only rounding, which fails the check
        return None
    size = norm(fitted[0]) / math.sqrt(width)
    return {"bases": ranges.bases, "noise": _NOISE_SHARE * in_sample(size) / max(size, magnitude)}


@dataclass(frozen=True, eq=False)
class _Run(Wrapped):
    """Those of the `terms` that have some consecutive `numbers`."""

    numbers: range

    @property
    def count(self) -> int:
        return len(self.numbers)

    def block(self, terms: range) -> Block:
        return self.terms.block(self.numbers[terms.start : terms.stop])
