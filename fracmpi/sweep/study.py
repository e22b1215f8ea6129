"""A whole sweep: everything is checked, then the unfinished cases are solved and tabulated."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fracmpi.continuum.level import first_setup
from fracmpi.errors import InputError, Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.provenance import digest_data
from fracmpi.runs import data_of, require_data
from fracmpi.storage.atomic import check_writable, make_directory
from fracmpi.sweep.cases import Variant, doubts_of, naming_the_case
from fracmpi.sweep.files import SweepFiles
from fracmpi.sweep.running import Runner, by_target
from fracmpi.sweep.summary_csv import TABLE_NAME, Row, publish, read_table

_NOT_CONVERGED = 3
_WORST_FIRST = (Stopped.exit_status, 1, InputError.exit_status, _NOT_CONVERGED)


@dataclass(frozen=True)
class SweepOptions:
    """This job solves part `shard[0]` of `shard[1]`. `force` replaces what does not fit."""

    groups: int | None = None
    shard: tuple[int, int] = (0, 1)
    force: bool = False
    time_limit: float | None = None


def sweep(
    variants: list[Variant],
    directory: Path,
    comm: Communicator,
    options: SweepOptions,
    observer: Observer,
) -> tuple[list[Row], int]:
    """The table of all cases, and the exit status of this job's share. Collective.

    Raises `InputError` only before anything is solved.
    """
    deadline = time.monotonic() + (math.inf if options.time_limit is None else options.time_limit)
    mine = _share(variants, *options.shard)
    files = SweepFiles(directory, variants, digest_data((each.case for each in variants), comm))
    unfinished = comm.on_root(lambda: _unfinished(mine, files, options.force))
    for variant in (variant for variant in mine if variant.file_name in unfinished):
        with naming_the_case(variant.values):
            _check_case(variant, comm)
    comm.on_root(lambda: _open_directory(files, options.force))
    for doubt in doubts_of(variants):
        observer.warning(doubt)
    observer.note(f"{len(unfinished)} to solve and {len(mine) - len(unfinished)} already finished")

    runner = Runner(files, comm, observer, options.groups or comm.size, options.force, deadline)
    runner.run(mine, unfinished)
    troubles = set().union(*comm.allgather(runner.troubles))
    rows = comm.on_root(lambda: publish(directory, files.rows))
    names = {variant.file_name for variant in mine}
    if any(outcome.file in names and outcome.status != "converged" for _, outcome in rows):
        troubles.add(_NOT_CONVERGED)
    return rows, next((status for status in _WORST_FIRST if status in troubles), 0)


def _share(variants: list[Variant], index: int, count: int) -> list[Variant]:
    """Cases with one target stay together, so that few jobs compress it."""
    ordered = [variant for family in by_target(variants) for variant in family]
    return ordered[len(ordered) * index // count : len(ordered) * (index + 1) // count]


def _unfinished(variants: Sequence[Variant], files: SweepFiles, force: bool) -> set[str]:
    """The file names of the cases to solve."""
    names = set()
    data = {os.path.realpath(path) for path in files.digests}
    for variant in variants:
        if os.path.realpath(path := files.path(variant)) in data:
            raise InputError(f"{path} is the data of a target: choose another directory")
        try:
            if files.finished(variant):
                continue
        except InputError as error:
            if not force:
                raise InputError(f"{error}; pass --force to solve such cases again") from None
        names.add(variant.file_name)
    return names


def _check_case(variant: Variant, comm: Communicator) -> None:
    require_data(case := variant.case)
    first_setup(case, data_of, comm)


def _open_directory(files: SweepFiles, force: bool) -> None:
    directory = files.directory
    make_directory(directory)
    check_writable(directory / TABLE_NAME, force=True)
    if (directory / TABLE_NAME).exists() and not force:
        try:
            read_table(directory)
        except InputError as error:
            raise InputError(f"{error}; pass --force to overwrite it") from None
    publish(directory, files.rows)
