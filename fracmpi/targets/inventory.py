"""What was read of each data file, so that a user can see whether it was understood.

A file's `Reading` is the object that `check --json` prints. docs/commands.md lists its keys.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, names_of
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.entries import FileTarget, GaussiansTarget
from fracmpi.targets.data.coordinates import Transfer
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.origin import Origin
from fracmpi.targets.data.sparse import Sparse
from fracmpi.targets.data.stored import Stored
from fracmpi.targets.datum import Datum
from fracmpi.targets.files import format_of
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.profiles import Profiled
from fracmpi.targets.subgrid_values import terms_on

Reading = dict[str, Any]

_MOST_READ = 2**27  # numbers of one file, which take a few seconds
_MOST_EVALUATED = 2**18  # points of a tensor that is stored as factors


def readings_of(case: Case, datum: Datum, job: Job) -> Iterator[Reading]:
    """One for each of the datum's files. Collective.

    Raises `InputError` for any value among those read that the solve would refuse.
    """
    entries = case.entries
    for key, _, summand in datum.summands:
        summand = summand.spatial if isinstance(summand, Profiled) else summand
        entry = entries.get(key)
        if isinstance(entry, GaussiansTarget) and isinstance(summand, Gaussians):
            yield {"key": key, "name": entry.path, **_of_table(summand)}
        elif isinstance(entry, FileTarget) and (origin := getattr(summand, "origin", None)):
            job.observer.doing(f"reading {entry.path}")
            with job.comm.failing_together():
                reading = {"key": key, "name": origin.data.label, "format": format_of(entry.path)}
                reading |= _dimensions(origin, datum.grid, entry)
            yield reading | _values(origin, job) | {"fill": origin.gaps.fill}


def _of_table(gaussians: Gaussians) -> Reading:
    table, names = gaussians.table, [*names_of(gaussians.grid), "width", "weight"]
    return {
        "format": "text",
        "storage": "a table of Gaussians",
        "shape": table.shape,
        "columns": dict(zip(names, map(_range, table.T), strict=True)),
    }


def _dimensions(origin: Origin, grid: Grid, entry: FileTarget) -> Reading:
    """The dimension that each axis was given, if any, and those that are held at one index."""
    dimensions, modes = origin.data.dimensions, origin.arrangement.modes

    def called(mode: int) -> Reading:
        return {"dimension": mode, "name": next(iter(dimensions[mode].names), None)}

    axes: Reading = dict.fromkeys(names_of(grid))
    for name, axis, mode, transfer in zip(axes, grid, modes, origin.transfers, strict=False):
        if mode is not None:
            axes[name] = called(mode) | _place(dimensions[mode], transfer, axis, entry)
    held = [called(mode) | {"index": int(i)} for mode, i in origin.arrangement.picked.items()]
    return {"shape": [*map(int, origin.data.shape)], "axes": axes, "held": held}


def _place(dimension: Dimension, transfer: Transfer, axis: GridAxis, entry: FileTarget) -> Reading:
    """Where a dimension's first and last index lie on the axis, and how it reaches the points."""
    is_resampled = np.isfinite(transfer.span).all()
    extent = np.array(transfer.span if is_resampled else axis.points[[0, -1]], float)
    if transfer.matrix is not None and transfer.covered:
        indices = transfer.matrix @ np.arange(transfer.count)
        if indices[transfer.covered[-1]] < indices[transfer.covered[0]]:
            extent = extent[::-1]
    own = dimension.points()[[0, -1]] if dimension.points else np.array(np.nan)
    return {
        "extent": extent.tolist(),
        "coordinates": own.tolist() if np.isfinite(own).all() else None,
        "resample": entry.resample if is_resampled else None,
        "points_beyond": axis.n - len(transfer.covered),
    }


def _values(origin: Origin, job: Job) -> Reading:
    """How the values are stored, their range and their gaps. Collective."""
    data = origin.data
    if data.law:
        return _found("a bounded or sparse control", math.prod(data.shape))
    with job.comm.failing_together():
        terms = data.terms(origin.arrangement, origin.gaps)
    if isinstance(array := getattr(terms, "array", None), Stored):
        return _scanned(array, terms.chunk, origin.gaps, job)
    if isinstance(terms, Sparse):
        # Only a missing value depends on what fills it.
        zeros, ones = (data.terms(origin.arrangement, Gaps(fill, ())) for fill in (0.0, 1.0))
        assert isinstance(zeros, Sparse) and isinstance(ones, Sparse)
        known, count = terms.values[zeros.values == ones.values], terms.count
        return _found("a list of entries", count, count, _range(known), count - len(known))
    size, most = math.prod(terms.shape), round(_MOST_EVALUATED ** (1 / len(terms.shape)))
    if sum(math.prod(part.shape) for part in data.parts) > _MOST_READ:
        return _found("in factors", size)
    (values,) = terms_on(terms, [tuple(range(0, n, -(-n // most)) for n in terms.shape)], job)
    return _found("in factors", size, values.size, _range(values))


def _scanned(array: Stored, chunk: int, gaps: Gaps, job: Job) -> Reading:
    """The range and the gaps of an array, or of evenly spread slabs of a huge one. Collective."""
    mode, size = array.slowest_mode, math.prod(array.shape)
    slices = range(array.shape[mode])
    found = []
    with job.comm.failing_together():
        for start in job.comm.slice_of(slices[:: chunk * math.ceil(size / _MOST_READ)]):
            values = array.with_gaps(mode, rows := slices[start : start + chunk])
            ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            missing = np.count_nonzero(np.isnan(values))
            if np.isinf(ends).any() or (missing and gaps.fill is None):
                array.read(mode, rows, gaps)  # which refuses what the solve would
            found.append((*ends, values.size, missing))
    slabs = np.array([slab for own in job.comm.allgather(found) for slab in own])
    read, absent = map(int, slabs[:, 2:].sum(axis=0))
    return _found(f"an array of {array.dtype.name}", size, read, _range(slabs[:, :2]), absent)


def _found(
    storage: str, count: int, read: int = 0, ends: list[float] | None = None, missing: int = 0
) -> Reading:
    return {"storage": storage, "count": count, "read": read, "range": ends, "missing": missing}


def _range(values: Array) -> list[float] | None:
    known = values[~np.isnan(values)]
    return [float(known.min()), float(known.max())] if known.size else None
