"""How much memory a solve will need, judged before anything large is allocated."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace as changed

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, shape_of
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.resources import available_memory
from fracmpi.settings.case import Case
from fracmpi.settings.entries import BoxTarget, GaussianTarget, ProductTarget, UnionTarget
from fracmpi.settings.geometry import modes_of
from fracmpi.settings.section import Region
from fracmpi.settings.units import format_bytes

_BYTES = 8
# Python and the libraries; and with them the buffers for data, and what the allocator keeps.
_LEAST_BASE, _MOST_BASE = 50e6, 350e6
_LEAST_SHARE = 1 / 3  # of the work that the model below predicts; solves have taken under half
_MARGIN = 2  # for the highest ranks, on the digits asked for and on the copies of the fields
_WORK_COLUMNS = 24  # of each axis, for the transforms and the reduced basis
_CORE_COPIES, _COPIES_IN_TIME = 16, 6
# With regions, most copies of the core are spread over the processes, and a few are whole on each.
_SPREAD_COPIES, _WHOLE_COPIES = 16, 3
# With a coupled operator, the bases and the residuals' fibres are as long as the axes.
_BASIS_COPIES, _FIBRE_COLUMNS = 7, 150
_ON_PANELS = 2000  # points, which stand for a longer axis if the data are smooth
_DIGITS_OF_FLUXES = 2.0
_RESOLVENT_COPIES = 37  # of a core, which are spread over the processes
# The basis for time, in units of the fields' rank; and the errors that are measured to grow it.
_TIME_BASIS_COPIES, _TIME_COLUMNS = 4, 200
# A bounded control has a far higher rank than the other fields, and its factors are on the grid.
_CONTROL_RANK_PER_DIGIT, _CONTROL_COPIES = 25, 7
_LARGEST_SLAB = 2**31 - 1  # entries, which MPI counts in 32 bits


class TooLarge(InputError):
    """A problem that will not fit in the memory."""


@dataclass(frozen=True)
class Memory:
    """The bytes `available` to each of `processes`, of which `neighbours` share a node."""

    available: int
    neighbours: int = 1
    processes: int = 1

    @classmethod
    def of(cls, comm: Communicator) -> "Memory":
        """What is free on these processes. Collective."""
        neighbours = max(comm.allgather(comm.on_this_node()))
        return cls(available_memory(comm), neighbours, comm.size)

    def largest_rank(self, case: Case) -> int:
        """`solver.max_rank`, or else the rank whose cores and factors fit."""
        if case.solver.max_rank:
            return case.solver.max_rank
        entries = self.available / _BYTES
        sizes = shape_of(modes_of(case))
        by_cores = (entries / _CORE_COPIES) ** (1 / len(sizes))
        if case.time:  # no PCG holds whole cores, and few steps keep one mode short
            core = entries / _COPIES_IN_TIME
            by_cores = max(core ** (1 / len(sizes)), (core / sizes[-1]) ** (1 / case.dimension))
        by_factors = self.neighbours * entries / (3 * sum(sizes))
        return max(int(min(by_cores, by_factors)), 8)

    def require(self, case: Case, points: Sequence[int] = ()) -> None:
        """Refuse a problem whose least `Footprint` with these `points` does not fit."""
        Footprint.of(case, self.processes, points).require(case, self)

    @property
    def largest_core(self) -> int:
        """The most entries that a core which is spread over the processes may have."""
        entries = self.available / _BYTES / _copies_per_process(self.processes)
        return int(min(entries, _LARGEST_SLAB * self.processes // 2))

    @property
    def largest_coupled_core(self) -> int:
        """The `largest_core` of an operator that couples the axes, which needs more copies."""
        fewer = _copies_per_process(self.processes) / _copies_of_resolvents(self.processes)
        return int(fewer * self.largest_core)


@dataclass(frozen=True)
class Footprint:
    """The bytes of the `output`, and of the `work` on process 0, for fields of these `ranks`.

    With regions or a coupled operator, `core` is the shape of the solver's dense core.
    """

    ranks: tuple[int, ...]
    output: float
    work: float
    core: tuple[int, ...] = ()

    @classmethod
    def of(cls, case: Case, processes: int = 1, points: Sequence[int] = ()) -> "Footprint":
        """The footprint of a solve of this problem with the simplest data, such as one box.

        The solver's axes have these `points`. By default the long ones have few, as panels do.
        """
        core = _expected_core(case, _digits(case))
        rank = max(_rank_per_term(case) + 1, max(core, default=0) // 2)
        ranks = [min(rank, case.solver.max_rank or rank)] * len(case.mode_names)
        points = points or [min(n, _ON_PANELS) for n in case.grid.n]
        return cls._with(case, ranks, core, processes, points)

    @classmethod
    def largest(cls, case: Case, max_rank: int, processes: int = 1) -> "Footprint":
        """The footprint of a solve at the highest ranks that its data may need, to `max_rank`."""
        sizes, widths = shape_of(modes_of(case)), _widths_for_data(case)
        if core := _expected_core(case, _MARGIN * _digits(case)):
            widths = [*map(sum, zip(widths, core, strict=True))]
        core = tuple(map(min, widths, sizes)) if core or case.has_bounds else ()
        ranks = [min(width, max_rank) for width in widths]
        data = bool(case.target) + bool(case.source)
        return cls._with(case, ranks, core, processes, case.grid.n, data)

    @classmethod
    def _with(
        cls,
        case: Case,
        ranks: Sequence[int],
        core: tuple[int, ...],
        processes: int,
        points: Sequence[int],
        data: int = 0,
    ) -> "Footprint":
        """The footprint for these `ranks`, lowered to the highest that the grid can have.

        `data` counts the stored target and source, if they have these ranks too.
        """
        sizes = shape_of(modes_of(case))
        ranks = [min(r, n, math.prod(sizes) // n) for r, n in zip(ranks, sizes, strict=True)]
        fields = data + (1 if case.problem.kind == "equation" else 3)
        # An adjoint that is a multiple of the control shares its factors.
        is_shared = case.problem.kind == "control" and not (case.has_regions or case.has_bounds)
        factors = (fields - is_shared) * sum(n * r for n, r in zip(sizes, ranks, strict=True))
        output = _BYTES * (factors + fields * math.prod(ranks) + 2 * sum(sizes))
        cores: float = (_COPIES_IN_TIME if case.time else _CORE_COPIES) * math.prod(ranks)
        if core:
            cores = _copies_per_process(processes) * math.prod(core)
        columns = 0.0  # of the solver, which are as long as its `points`
        if not case.is_separable:
            cores = _copies_of_resolvents(processes) * math.prod(core)
            columns += _BASIS_COPIES * max(core) + _FIBRE_COLUMNS * math.log10(max(sizes) + 1)
        if case.has_bounds:
            digits = -math.log10(case.solver.tolerance)
            widths = [min(n, _CONTROL_RANK_PER_DIGIT * digits) for n in sizes]
            cores = max(cores, _CORE_COPIES * math.prod(widths[:3]) * math.prod(ranks[3:]))
            columns += _CONTROL_COPIES * max(widths)
        entries = columns * (sum(points) + sum(sizes[case.dimension :]))
        work = _BYTES * ((_WORK_COLUMNS + len(case.face)) * sum(sizes) + entries + cores)
        if case.time:
            work += _BYTES * (_TIME_BASIS_COPIES * ranks[-1] + _TIME_COLUMNS) * case.time.steps
        return cls(tuple(ranks), output, work, core)

    @property
    def least_memory(self) -> float:
        """The bytes that process 0 needs at the least, if the ranks are no lower than `ranks`."""
        return _LEAST_BASE + _LEAST_SHARE * self.work

    @property
    def most_memory(self) -> float:
        """The bytes that process 0 needs at the most, if the ranks are no higher than `ranks`."""
        return _MOST_BASE + self.work + _MARGIN * self.output

    def require(self, case: Case, memory: Memory) -> None:
        """Refuse a problem that could not fit even with fields of half these ranks.

        One process of a node holds the result.
        """
        work, on_node = memory.neighbours * self.work, memory.neighbours * memory.available
        if work + self.output / 2 <= on_node:
            return
        subject, remedy = f"grid.n = {list(case.grid.n)}", "fewer processes per node"
        coarser = "a coarser grid, "
        if case.is_continuous:
            subject, coarser = "the continuous problem", "a grid, "
        if case.time:
            subject += f" with time.steps = {case.time.steps}"
        if boxes := len(case.boxes):
            subject += (
                f" with {boxes:,} boxes, whose faces raise the ranks to about {list(self.core)},"
            )
            remedy = "fewer boxes or boxes whose faces line up, more nodes"
        raise TooLarge(
            f"{subject} needs about {(work + self.output) / 1e9:.3g} GB on a node, but only "
            f"{on_node / 1e9:.3g} GB is available. Use {coarser}a looser tolerance, "
            f"{remedy}, or more memory"
        )


class Sizes(NamedTuple):
    """What can be told before a solve: its highest `rank`, and bounds in bytes for process 0.

    `most_memory` is None if the ranks may outgrow the memory, so that no bound is known.
    """

    rank: int
    least_memory: float
    most_memory: float | None
    least_output: float
    most_output: float

    @classmethod
    def of(cls, case: Case, memory: Memory, loaded: int) -> "Sizes":
        """Reading the data took `loaded` bytes. Raises `TooLarge` if the least cannot fit."""
        simplest = Footprint.of(case, memory.processes)
        largest = Footprint.largest(case, memory.largest_rank(case), memory.processes)
        least, most = max(simplest.least_memory, loaded), largest.most_memory + loaded
        if least > (on_node := memory.neighbours * memory.available):
            raise TooLarge(
                f"this input needs at least {format_bytes(least)}, but only "
                f"{format_bytes(on_node)} is available"
            )
        is_capped = largest.ranks != Footprint.largest(case, sys.maxsize).ranks
        is_known = most <= memory.available and (case.solver.max_rank or not is_capped)
        outputs = min(simplest.output, largest.output), largest.output
        return cls(max(largest.ranks), least, most if is_known else None, *outputs)


def as_uniform(case: Case, grid: Grid) -> Case:
    """The input on a uniform grid of as many points, whose model serves for panels too."""
    return changed(case, grid=changed(case.grid, n=shape_of(grid)))


def _copies_per_process(processes: int) -> float:
    return _SPREAD_COPIES / processes + _WHOLE_COPIES


def _copies_of_resolvents(processes: int) -> float:
    return _RESOLVENT_COPIES / processes + _WHOLE_COPIES


def _digits(case: Case) -> float:
    """The digits that the bases must hold: the tolerance's, and more for a medium's fluxes."""
    return -math.log10(case.solver.tolerance) * (_DIGITS_OF_FLUXES if case.has_medium else 1)


def _rank_per_term(case: Case) -> int:
    """The solution's rank for data of rank one, if its singular values fall as for 1/(x + y)."""
    longest = max(shape_of(modes_of(case)))
    return math.ceil(-math.log10(case.solver.tolerance) * (1 + 0.55 * math.log10(longest)))


def _expected_core(case: Case, digits: float) -> tuple[int, ...]:
    """Fitted to solves: an interval needs a few functions per digit and per factor e in its length.

    A small gamma needs more than this. A problem without a dense core gets the shape ().
    """
    if case.is_separable and not case.has_regions:
        return ()
    shape = []
    for n, lengths in zip(case.grid.n, _intervals(case, case.boxes), strict=True):
        widths = np.minimum(lengths, 1 + 0.5 * digits * np.log(lengths + 1))
        for_data = 0.25 * digits * math.log(n) * (not case.is_separable)
        shape.append(min(int(widths.sum() + for_data), n))
    if case.time:
        shape.append(min(int(1 + 0.7 * digits * math.log(case.time.steps + 1)), case.time.steps))
    return tuple(shape)


def _widths_for_data(case: Case) -> list[int]:
    """How many functions each mode may need for the data. Fitted to solves, with room to spare.

    Only boxes and entries of rank one tell that beforehand. Any other data, and the sets on which a
    control meets its bounds, may need a function for each point.
    """
    entries = [entry for entry in case.entries.values() if entry.weight]
    boxes: list[Region | BoxTarget] = [each for each in entries if isinstance(each, BoxTarget)]
    unions = [each for each in entries if isinstance(each, UnionTarget)]
    smooth = sum(isinstance(each, GaussianTarget | ProductTarget) for each in entries)
    varying = any(isinstance(face.value, str) for face in case.face) and case.dimension > 2
    if case.has_bounds or varying or len(boxes) + len(unions) + smooth < len(entries):
        return [*shape_of(modes_of(case))]
    per_term, digits = _rank_per_term(case), -math.log10(case.solver.tolerance)
    terms = smooth + sum(bool(face.value) for face in case.face) + 1
    widths = [
        int(np.minimum(lengths, 1 + digits * (0.5 + 0.1 * np.log10(lengths))).sum())
        for lengths in _intervals(case, boxes + [box for each in unions for box in each.boxes])
    ]
    widths += [per_term * len({each.profile for each in entries})] * bool(case.time)
    return [width + per_term * terms for width in widths]


def _intervals(case: Case, boxes: Sequence[Region | BoxTarget]) -> list[Array]:
    """For each axis, the numbers of points between the faces of these boxes."""
    found = []
    for mode, (n, (lower, upper)) in enumerate(zip(case.grid.n, case.grid.domain, strict=True)):
        faces = np.array([end[mode] for box in boxes for end in (box.lower, box.upper)])
        cuts = np.round(n * (np.clip(faces, lower, upper) - lower) / (upper - lower))
        found.append(np.diff(np.unique([0, *cuts, n])))
    return found
