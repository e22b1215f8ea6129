"""Tensors that are long sums, whose terms are spread over the processes and never gathered.

Compressing such a sum needs only two operations: a "sketch", which multiplies it by random vectors
to find the directions that matter along each mode, and a projection on those directions. Both are
linear in the terms, so each process works on its own terms, and one sum over processes follows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State

# A chunk should take about this much memory, and well under a second.
CHUNK_ENTRIES = 2**22


class Block(Protocol):
    """The sum of a few terms, held by one process."""

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        """For each mode l, contract every other mode m with column k of `probes[m]`.

        `probes[l]` and `result[l]` both have the shape `(n_l, k)`.
        """

    def project(self, bases: Sequence[Array]) -> Array:
        """The block with `bases[l].T` applied along each mode l."""

    def magnitude(self) -> float:
        """The root sum of squares of the terms' norms: the scale of their rounding errors."""


class Terms(Protocol):
    """A tensor that is the sum of `count` terms, any range of which can be made on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def count(self) -> int: ...

    @property
    def chunk(self) -> int:
        """How many terms a process should hold at a time."""

    def block(self, terms: range) -> Block:
        """Generate or read these terms. Not collective; raises `InputError` for bad data."""


@dataclass(frozen=True, eq=False)
class Wrapped:
    """A base for `Terms` that are made from other `terms`, block by block. It lacks `block`."""

    terms: Terms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape

    @property
    def count(self) -> int:
        return self.terms.count

    @property
    def chunk(self) -> int:
        return self.terms.chunk


def accumulate(
    parts: Sequence[Terms],
    contribution: Callable[[Block], Sequence[Array]],
    shapes: Sequence[tuple[int, ...]],
    job: Job,
    name: str | None = None,
) -> list[Array]:
    """Sum `contribution`, a list of arrays of the given shapes, over all terms. Collective.

    The terms go by in rounds, and each process owns an equal slice of each round. After a round
    the finished terms are a prefix, so a pass with a `name` can resume on any number of processes.
    """
    comm = job.comm
    totals = [np.zeros(shape) for shape in shapes]
    done, count = 0, sum(part.count for part in parts)
    if name and (saved := job.journal.recall(name)):
        done = int(saved["done"])
        if comm.process == 0:
            totals = [np.array(total) for total in saved["totals"]]

    def progress(finished: int) -> State:
        return {"done": finished, "totals": [comm.sum(total.copy()) for total in totals]}

    offset = 0
    for part in parts:
        stride = part.chunk * comm.size
        for start in range(max(done - offset, 0), part.count, stride):
            terms = range(start, min(start + stride, part.count))
            job.observer.reached(f"{offset + start:,} of {count:,} terms of a sum")
            with comm.failing_together():
                if mine := comm.slice_of(terms):
                    for total, value in zip(totals, contribution(part.block(mine)), strict=True):
                        total += value
            if name:
                job.journal.record(name, partial(progress, offset + terms.stop))
                job.observer.progress(name, offset + terms.stop, count)
            job.journal.pause()
        offset += part.count
    job.observer.reached("")
    if name:
        job.journal.drop(name)
    return [comm.sum(total) for total in totals]


def order_of_owners(count: int, chunk: int, comm: Communicator) -> Array:
    """The numbers of a sum's terms, sorted by the process that `accumulate` gives each to."""
    rounds = [
        range(count)[start : start + chunk * comm.size]
        for start in range(0, count, chunk * comm.size)
    ]
    return np.array(
        [
            term
            for each in range(comm.size)
            for terms in rounds
            for term in comm.slice_of(terms, each)
        ]
    )


def project(
    parts: Sequence[Terms], bases: Sequence[Array], job: Job, name: str | None = None
) -> Array:
    """The sum of `parts` with `bases[l].T` applied along each mode l. Collective."""
    shape = tuple(basis.shape[1] for basis in bases)
    return accumulate(parts, lambda block: [block.project(bases)], [shape], job, name)[0]


def sketch(terms: Terms, probes: Sequence[Array], job: Job) -> list[Array]:
    """The `Block.sketch` of the whole sum. Collective."""
    shapes = [probe.shape for probe in probes]
    return accumulate([terms], lambda block: block.sketch(probes), shapes, job)
