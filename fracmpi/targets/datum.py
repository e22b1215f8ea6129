"""A target or a source: a weighted sum of summands, compressed to one tensor on demand."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, TypeGuard

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, cell_volume, shape_of, space_of
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.targets.profiles import Profiled
from fracmpi.targets.rough.cells import Cells, on_cells
from fracmpi.targets.rough.layers import variation
from fracmpi.targets.rough.parts import Function, Parts, Pointwise, densities_of
from fracmpi.targets.rough.smoothing import Smoothing
from fracmpi.targets.sampled import BodySummand, SampledSummand
from fracmpi.targets.sampling.subgrids import graded
from fracmpi.targets.summand import Summand, TermsSummand
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.truncation import Accuracy, Truncated, add
from fracmpi.tensors.tucker import Tucker

_LOW_RANK_CORE = 2**24  # entries


class Weighted(NamedTuple):
    """`key` names the summand in messages."""

    key: str
    weight: float
    summand: Summand


@dataclass(frozen=True, eq=False)
class Sorted:
    """The `low_rank` summands, compressed and added up; and the numbers of the `rough` ones.

    With each number come the densities that were learnt when that summand was tried, if it was.
    """

    low_rank: Truncated
    rough: dict[str, list[Array]]

    @classmethod
    def from_state(cls, state: State) -> "Sorted":
        return cls(Truncated.from_state(state), state.get("rough", {}))

    def state(self) -> State:
        return self.low_rank.state() | {"rough": self.rough}


@dataclass(frozen=True)
class RoughAccuracy:
    """What is asked of a datum that is rough: `accuracy`, in the norm of `smoothing()`."""

    accuracy: Accuracy
    smoothing: Callable[[], Smoothing | None] = lambda: None


@dataclass
class Datum:
    """A weighted sum of summands. It keeps its most accurate compression, for reuse.

    It is rough if a summand is a ball or a cylinder, or turns out not to be of low rank.
    """

    name: str
    summands: Sequence[Weighted]
    grid: Grid
    _kept: Sorted | None = None

    def compressed(
        self, accuracy: Accuracy, job: Job, rough: RoughAccuracy | None = None
    ) -> Truncated:
        """The whole datum as one Tucker tensor, with a bound on its error. Collective.

        A relative accuracy applies to each summand, so cancellation can exceed it.
        """
        found, name = self.sorted(accuracy, job), f"rough {self._name_at(accuracy)}"
        if not found.rough:
            return found.low_rank
        if saved := job.journal.recall(name):
            return Truncated.from_state(saved)
        from fracmpi.targets.rough.compression import compress_rough

        rough = rough or RoughAccuracy(accuracy)
        smoothing = job.comm.on_root(rough.smoothing)
        whole = compress_rough(self._parts(found), rough.accuracy, smoothing, job, name)
        whole = whole.inheriting(found.low_rank)
        job.journal.drop(f"rough {self.name}")
        job.journal.record(name, whole.state)
        job.journal.pause()
        return whole

    def sorted(self, accuracy: Accuracy, job: Job) -> Sorted:
        """The part of `compressed` that does not depend on the problem. Collective."""
        name = self._name_at(accuracy)
        if saved := job.journal.recall(name):
            recalled = Sorted.from_state(saved)
            self._kept = self._kept or recalled
            return recalled
        if self._kept is None or job.comm.broadcast(not _suffices(self._kept.low_rank, accuracy)):
            self._kept = self._compress(accuracy, job, name)
        job.journal.drop(self.name)
        job.journal.record(name, self._kept.state)
        job.journal.pause()
        return self._kept

    @property
    def rough_parts(self) -> Parts | None:
        """The datum itself, if compressing it has shown it to be rough."""
        return self._parts(self._kept) if self._kept and self._kept.rough else None

    @property
    def is_aliased(self) -> bool:
        """Whether it has rough summands of which a mesh sees only the values at its nodes."""
        if space_of(self.grid) != self.grid:  # with time, they are not compressed as rough ones
            return any(_has_oblique_jump(own) for _, own in self._weighted)
        rough = [summand for _, summand in self._rough(self._kept)] if self._kept else []
        is_polynomial = (isinstance(summand, TermsSummand) for summand in rough)
        return not (all(map(_is_integrable, rough)) or all(is_polynomial))

    def smooth_part(self, compressed: Tucker) -> Tucker:
        """The low-rank part of the datum: its latest `compressed` form, less rough summands."""
        return self._kept.low_rank.tensor if self._kept and self._kept.rough else compressed

    def check(self) -> int:
        """Make the first chunk of every summand, to find bad data early. Returns the term count."""
        parts = [terms for *_, summand in self.summands if (terms := summand.exact()) is not None]
        for terms in parts:
            if terms.count:
                terms.block(range(min(terms.chunk, terms.count)))
        return sum(terms.count for terms in parts)

    def _name_at(self, accuracy: Accuracy) -> str:
        """It says what was asked, so that a resumed run never mixes two requests."""
        return f"{self.name} to {accuracy.relative or accuracy.absolute:.3g}"

    @property
    def _weighted(self) -> list[tuple[float, Summand]]:
        return [(weight, summand) for _, weight, summand in self.summands if weight]

    def _compress(self, accuracy: Accuracy, job: Job, name: str) -> Sorted:
        summands, parts = self._weighted, []
        rough = dict(self._kept.rough) if self._kept else {}
        share = 1.0 if len(summands) == 1 else 1 / (len(summands) + 1)
        for number, (weight, summand) in enumerate(summands, start=1):
            if _is_known_to_be_rough(summand, job) or str(number) in rough:
                rough.setdefault(str(number), [])
                continue
            own = Accuracy(share * accuracy.relative, share * accuracy.absolute / abs(weight))
            label = name if len(summands) == 1 else f"{name}, part {number}"
            has_values = isinstance(summand, SampledSummand) or summand.exact() is not None
            can_be_rough = has_values and space_of(self.grid) == self.grid  # time has no smoothing
            with _trying_low_ranks(job, self.grid) if can_be_rough else nullcontext():
                part = _remembered(summand, own, job, label)
            if part.capped and can_be_rough:
                rough[str(number)] = job.comm.on_root(partial(_where_to_look, summand, part.tensor))
            else:
                parts.append(part.scaled(weight))
        if len(parts) <= 1:
            total = parts[0] if parts else Truncated(Tucker.zeros(shape_of(self.grid)))
            return Sorted(total, rough)
        rest = Accuracy(share * accuracy.relative, share * accuracy.absolute)
        total = add([part.tensor for part in parts], rest, job)
        return Sorted(reduce(Truncated.inheriting, parts, total), rough)

    def _rough(self, found: Sorted) -> list[tuple[float, Summand]]:
        return [self._weighted[int(number) - 1] for number in found.rough]

    def _parts(self, found: Sorted) -> Parts:
        summands = self._rough(found)
        low_rank = [found.low_rank.tensor] if found.low_rank.norm else []
        functions = [(weight, own) for weight, own in summands if _is_integrable(own)]
        if len(functions) == len(summands):
            cells = Cells.of(self.grid, [own.box for _, own in functions])
            grid = tuple(own.axis for own in cells)
            unit = math.sqrt(cell_volume(grid) / cell_volume(self.grid))
            rough = [(unit * weight, own.on_cells(grid)) for weight, own in functions]
            return Parts([(1.0, on_cells(tensor, cells)) for tensor in low_rank], rough, cells)
        terms: list[tuple[float, Terms]] = [(1.0, tensor) for tensor in low_rank]
        pointwise: list[tuple[float, Pointwise]] = []
        for (weight, summand), densities in zip(summands, found.rough.values(), strict=True):
            if isinstance(summand, BodySummand):
                pointwise.append((weight, summand.body))
            elif (exact := summand.exact()) is not None:
                terms.append((weight, exact))
            else:
                assert isinstance(summand, SampledSummand)
                pointwise.append((weight, Function(summand.sample, densities)))
        return Parts(terms, pointwise)


def _is_known_to_be_rough(summand: Summand, job: Job) -> bool:
    """On a mesh, a formula's jump must not pass for low rank just because the nodes are few."""
    if _is_integrable(summand):
        return job.comm.on_root(summand.has_oblique_jump)
    return isinstance(summand, BodySummand)


def _is_integrable(summand: Summand) -> TypeGuard[SampledSummand]:
    """Whether it lies on a mesh without time, and has values between the nodes too."""
    if not isinstance(summand, SampledSummand):
        return False
    return summand.is_function and not any(axis.is_uniform for axis in summand.grid)


def _has_oblique_jump(summand: Summand) -> bool:
    spatial = summand.spatial if isinstance(summand, Profiled) else summand
    return isinstance(spatial, SampledSummand) and spatial.has_oblique_jump()


def _where_to_look(summand: Summand, tried: Tucker) -> list[Array]:
    """Where it was seen to vary, and where its formula says that it may."""
    if not isinstance(summand, SampledSummand) or summand.exact():
        return densities_of(tried)
    densities = []
    for mode, (seen, marks) in enumerate(
        zip(densities_of(tried), summand.landmarks(), strict=True)
    ):
        changes = variation(summand.sample, summand.shape, mode, summand.witnesses)
        near_marks = [graded(len(seen), marks)] if marks else []
        densities.append(np.mean([seen, seen, changes, *near_marks], axis=0))
    return densities


@contextmanager
def _trying_low_ranks(job: Job, grid: Grid) -> Iterator[None]:
    """Where the full rank would not fit, a summand of very high rank is better taken as rough."""
    largest = job.max_rank
    if max(shape_of(grid)) > largest:
        job.max_rank = min(largest, round(_LOW_RANK_CORE ** (1 / len(grid))))
    try:
        yield
    finally:
        job.max_rank = largest


def _suffices(kept: Truncated, accuracy: Accuracy) -> bool:
    return kept.capped or kept.error <= accuracy.allowed(kept.norm)


def _remembered(summand: Summand, accuracy: Accuracy, job: Job, name: str) -> Truncated:
    if saved := job.journal.recall(name):
        return Truncated.from_state(saved)
    part = summand.compress(accuracy, job, name)
    job.journal.record(name, part.state)
    return part
