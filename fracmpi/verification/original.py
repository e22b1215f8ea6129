"""The target, the source and the faces' values as the user gave them, where they can be had."""

import os
from dataclasses import dataclass

from fracmpi.axes.grid import Grid
from fracmpi.parallel.job import Job
from fracmpi.results.field import tucker_of
from fracmpi.results.result import Result
from fracmpi.settings.case import EntryInFile
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.fresh_points import error_at_fresh_points
from fracmpi.verification.regions import holes_of
from fracmpi.verification.sums import Sum


@dataclass(frozen=True, eq=False)
class Original:
    """Data to check against. If a compressed form has to stand in, `excuse` says why.

    `error` is then the stand-in's own relative error, where that can be measured.
    """

    parts: Sum
    excuse: str | None = None
    error: float | None = None


@dataclass(frozen=True, eq=False)
class Data:
    """What drives the problem. `load` is that of the faces' values: `A lift = load`."""

    target: Sum
    source: Sum
    load: Sum

    @property
    def sums(self) -> list[Sum]:
        return [self.target, self.source, self.load]


def original(name: str, result: Result, grid: Grid, in_memory: InMemory, job: Job) -> Original:
    """The "target" or the "source". Collective."""
    field, entries = result.fields.get(name), getattr(result.case, name)
    stored = tucker_of(field) if field else Tucker.zeros(result.case.grid.n)
    stand_in = f"so the fields are checked for the stored, compressed {name}"
    if in_memory.objects.get(name) is None:
        if not entries and not stored.core.any():
            return Original([])
        if not entries:
            return Original([(1.0, stored)], f"The {name} was given in memory, {stand_in}.")
        paths = [entry.path for entry in entries if isinstance(entry, EntryInFile)]
        if gone := job.comm.on_root(lambda: [path for path in paths if not os.path.exists(path)]):
            return Original([(1.0, stored)], f"{gone[0]} no longer exists, {stand_in}.")
    datum = datum_of(name, result.case, grid, job.comm, in_memory)
    summands = [(weight, summand) for _, weight, summand in datum.summands if weight]
    parts = [
        (weight, terms) for weight, summand in summands if (terms := summand.exact()) is not None
    ]
    if len(parts) == len(summands):
        return Original(parts)
    excuse = (
        f"The {name}'s formula cannot be evaluated at every point, {stand_in}; "
        "that was compared with the formula at fresh random points."
    )
    error = error_at_fresh_points(stored, summands, job, holes_of(result.case))
    return Original([(1.0, stored)], excuse, error)
