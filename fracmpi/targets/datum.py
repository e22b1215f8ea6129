"""A target or a source: a weighted sum of summands, compressed to one tensor on demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fracmpi.axes.grid import Grid, shape_of
from fracmpi.parallel.job import Job
from fracmpi.targets.summand import Summand
from fracmpi.tensors.truncation import Accuracy, Truncated, add
from fracmpi.tensors.tucker import Tucker


class Weighted(NamedTuple):
    """`key` names the summand in messages."""

    key: str
    weight: float
    summand: Summand


@dataclass
class Datum:
    """A weighted sum of summands. It keeps its most accurate compression, for reuse."""

    name: str
    summands: Sequence[Weighted]
    grid: Grid
    _kept: Truncated | None = None

    def compressed(self, accuracy: Accuracy, job: Job) -> Truncated:
        """Collective. A relative accuracy applies to each summand; cancellation can exceed it."""
        # The name says what was asked, so that a resumed run never mixes two requests.
        name = f"{self.name} to {accuracy.relative or accuracy.absolute:.3g}"
        if saved := job.journal.recall(name):
            recalled = Truncated.from_state(saved)
            self._kept = self._kept or recalled
            return recalled
        if self._kept is None or job.comm.broadcast(not _suffices(self._kept, accuracy)):
            self._kept = self._compress(accuracy, job, name)
        job.journal.drop(self.name)
        job.journal.record(name, self._kept.state)
        job.journal.pause()
        return self._kept

    @property
    def expected_rank(self) -> int:
        """A guess, from the summands that have one."""
        return sum(getattr(summand, "expected_rank", 24) for *_, summand in self.summands)

    def check(self) -> int:
        """Make the first chunk of every summand, to find bad data early. Returns the term count."""
        parts = [terms for *_, summand in self.summands if (terms := summand.exact()) is not None]
        for terms in parts:
            if terms.count:
                terms.block(range(min(terms.chunk, terms.count)))
        return sum(terms.count for terms in parts)

    def _compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        summands = [(weight, summand) for _, weight, summand in self.summands if weight]
        if not summands:
            return Truncated(Tucker.zeros(shape_of(self.grid)))
        share = 1.0 if len(summands) == 1 else 1 / (len(summands) + 1)
        parts = []
        for number, (weight, summand) in enumerate(summands, start=1):
            own = Accuracy(share * accuracy.relative, share * accuracy.absolute / abs(weight))
            label = name if len(summands) == 1 else f"{name}, part {number}"
            parts.append(_remembered(summand, own, job, label).scaled(weight))
        if len(parts) == 1:
            return parts[0]
        rest = Accuracy(share * accuracy.relative, share * accuracy.absolute)
        total = add([part.tensor for part in parts], rest, job)
        for part in parts:
            total = total.inheriting(part)
        return total


def _suffices(kept: Truncated, accuracy: Accuracy) -> bool:
    return kept.capped or kept.error <= accuracy.allowed(kept.norm)


def _remembered(summand: Summand, accuracy: Accuracy, job: Job, name: str) -> Truncated:
    if saved := job.journal.recall(name):
        return Truncated.from_state(saved)
    part = summand.compress(accuracy, job, name)
    job.journal.record(name, part.state)
    return part
