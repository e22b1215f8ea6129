"""From the entries of an input to one compressed target."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from fracmpi.axes.grid import Grid, shape_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, FileTarget, FormulaTarget, GaussiansTarget
from fracmpi.settings.case import Target as Entry
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.shapes import Shape, Shapes
from fracmpi.targets.summand import Summand
from fracmpi.tensors.truncation import Accuracy, Truncated, add
from fracmpi.tensors.tucker import Tucker


def summands_of(case: Case, grid: Grid, comm: Communicator) -> list[tuple[float, Summand]]:
    """The weights and summands whose sum is the input's target. Collective."""
    shapes, summands = {}, []
    for key, entry in _merged(case.target).items():
        if isinstance(entry, Shape):
            shapes[key] = entry
        else:
            summands.append((entry.weight, _summand(entry, grid, comm)))
    if shapes:
        summands.append((1.0, Shapes(list(shapes.values()), list(shapes), grid)))
    return summands


def _merged(entries: Sequence[Entry]) -> dict[str, Entry]:
    """Equal entries become one, so that they cancel exactly rather than to rounding."""
    weights: dict[Entry, float] = {}
    keys: dict[Entry, str] = {}
    for number, entry in enumerate(entries):
        plain = msgspec.structs.replace(entry, weight=1.0)
        weights[plain] = weights.get(plain, 0.0) + entry.weight
        keys.setdefault(plain, f"target[{number}]")
    return {keys[e]: msgspec.structs.replace(e, weight=weight) for e, weight in weights.items()}


def _summand(
    entry: GaussiansTarget | FileTarget | FormulaTarget, grid: Grid, comm: Communicator
) -> Summand:
    # Each reader is imported only when it is needed, to keep start-up quick.
    match entry:
        case GaussiansTarget():
            from fracmpi.targets.table import read_gaussians

            return Gaussians(read_gaussians(entry.path, len(grid), comm), grid)
        case FileTarget():
            from fracmpi.targets.files import file_summand

            return file_summand(entry, grid, comm)
        case FormulaTarget():
            from fracmpi.targets.sampled import formula_summand

            return formula_summand(entry, grid)


@dataclass
class Target:
    """A weighted sum of summands. It keeps its most accurate compression, for reuse."""

    summands: Sequence[tuple[float, Summand]]
    grid: Grid
    _kept: Truncated | None = None

    def compressed(self, accuracy: Accuracy, job: Job) -> Truncated:
        """Collective. A relative accuracy applies to each summand; cancellation can exceed it."""
        # The name says what was asked, so that a resumed run never mixes two requests.
        name = f"target to {accuracy.relative or accuracy.absolute:.3g}"
        if saved := job.journal.recall(name):
            recalled = Truncated.from_state(saved)
            self._kept = self._kept or recalled
            return recalled
        if self._kept is None or job.comm.broadcast(not _suffices(self._kept, accuracy)):
            self._kept = self._compress(accuracy, job, name)
        job.journal.drop("target")
        job.journal.record(name, self._kept.state)
        job.journal.pause()
        return self._kept

    @property
    def expected_rank(self) -> int:
        """A guess, from the summands that have one."""
        return sum(getattr(summand, "expected_rank", 24) for _, summand in self.summands)

    def check(self) -> int:
        """Make the first chunk of every summand, to find bad data early. Returns the term count."""
        parts = [terms for _, summand in self.summands if (terms := summand.exact()) is not None]
        for terms in parts:
            if terms.count:
                terms.block(range(min(terms.chunk, terms.count)))
        return sum(terms.count for terms in parts)

    def _compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        summands = [(weight, summand) for weight, summand in self.summands if weight]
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
