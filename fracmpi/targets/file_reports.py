"""What was read of each data file, in words, so that a user can see whether it was understood."""

import math
from collections.abc import Iterator

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.entries import FileTarget, GaussiansTarget
from fracmpi.settings.geometry import names_of
from fracmpi.settings.units import format_shape
from fracmpi.settings.wording import quoted
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.origin import Origin
from fracmpi.targets.data.positions import Transfer
from fracmpi.targets.data.sparse import Sparse
from fracmpi.targets.data.stored import Stored
from fracmpi.targets.datum import Datum
from fracmpi.targets.files import format_of
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.profiles import Profiled
from fracmpi.targets.subgrid_values import terms_on

Rows = dict[str, str]

_MOST_READ = 2**27  # numbers of one file, which take a few seconds
_MOST_EVALUATED = 2**18  # points of a tensor that is stored as factors


def file_reports(case: Case, datum: Datum, job: Job) -> Iterator[tuple[str, Rows]]:
    """A heading for each file of the datum, and rows on its format, axes and values. Collective.

    Raises `InputError` for any value among those read that the solve would refuse.
    """
    entries = case.entries
    for key, _, summand in datum.summands:
        summand = summand.spatial if isinstance(summand, Profiled) else summand
        entry = entries.get(key)
        if isinstance(entry, GaussiansTarget) and isinstance(summand, Gaussians):
            table, names = summand.table, [*names_of(summand.grid), "width", "weight"]
            rows = {"format": "text, a table of Gaussians", "shape": format_shape(table.shape)}
            rows |= zip(names, map(_range, table.T), strict=True)
            yield f"{key} is {entry.path!r}", rows
        elif isinstance(entry, FileTarget) and (origin := getattr(summand, "origin", None)):
            job.observer.doing(f"reading the file of {key}")
            storage, values = _values(origin, job)
            with job.comm.failing_together():
                rows = {"format": f"{format_of(entry.path)}, {storage}"}
                rows |= _dimensions(origin, datum.grid, entry)
            # `quoted` would cut off the end of a long path, which names the dataset.
            yield f"{key} is {origin.data.label!r}", rows | values


def _dimensions(origin: Origin, grid: Grid, entry: FileTarget) -> Rows:
    """The shape, the dimension that each axis was given, and those that are held at one index."""
    dimensions, modes = origin.data.dimensions, origin.arrangement.modes

    def called(mode: int) -> str:
        name = [*map(quoted, dimensions[mode].names)][:1]
        return " ".join([f"dimension {mode}", *name, f"({dimensions[mode].length:,})"])

    axes = dict.fromkeys(names_of(grid), "no dimension, so the data is constant along it")
    for name, axis, mode, transfer in zip(axes, grid, modes, origin.transfers, strict=False):
        if mode is not None:
            place = _place(dimensions[mode], transfer, axis, entry)
            axes[name] = f"{called(mode)}, from {name} = {place}"
    held = ", ".join(f"{called(m)} at index {i}" for m, i in origin.arrangement.picked.items())
    return {"shape": format_shape(origin.data.shape)} | axes | ({"held": held} if held else {})


def _place(dimension: Dimension, transfer: Transfer, axis: GridAxis, entry: FileTarget) -> str:
    """Where a dimension's first and last index lie on the axis, and how it reaches the points."""
    is_resampled = np.isfinite(transfer.span).all()
    extent = np.array(transfer.span if is_resampled else axis.points[[0, -1]], float)
    if transfer.matrix is not None and transfer.covered:
        indices = transfer.matrix @ np.arange(transfer.count)
        if indices[transfer.covered[-1]] < indices[transfer.covered[0]]:
            extent = extent[::-1]
    own, text = dimension.points()[[0, -1]] if dimension.points else extent, _span(*extent)
    own = dimension.panels().edges[[0, -1]] if dimension.panels else own
    if np.isfinite(own).all() and _span(*own) != text:
        text += f" (in the file {_span(*own)})"
    how = f"{entry.resample} resampling" if is_resampled else "point by point"
    text += ", by its own polynomials" if dimension.panels else f", {how}"
    beyond = axis.n - len(transfer.covered)
    part = f"{beyond:,} of the grid's points" if axis.is_uniform else "a part of the domain"
    return text + f"; {part} beyond it" * bool(beyond)


def _values(origin: Origin, job: Job) -> tuple[str, Rows]:
    """How the values are stored, and the rows on their range and their gaps. Collective."""
    data, unknown = origin.data, {"values": "not evaluated"}
    if data.bounded:
        return "a bounded or sparse control", unknown
    with job.comm.failing_together():
        terms = data.terms(origin.arrangement, Gaps(math.nan, ()))  # missing values stay NaN
    if isinstance(array := getattr(terms, "array", None), Stored):
        return f"an array of {array.dtype.name}", _scanned(array, terms.chunk, origin.gaps, job)
    if isinstance(terms, Sparse):
        count, missing = terms.count, int(np.isnan(terms.values).sum())
        return "a list of entries", _rows(terms.values, count, count, missing, origin.gaps)
    if sum(math.prod(part.shape) for part in data.parts) > _MOST_READ:
        return "in factors", unknown
    most = round(_MOST_EVALUATED ** (1 / len(terms.shape)))
    (values,) = terms_on(terms, [tuple(range(0, n, -(-n // most)) for n in terms.shape)], job)
    return "in factors", _rows(values, values.size, math.prod(terms.shape), 0, origin.gaps)


def _scanned(array: Stored, chunk: int, gaps: Gaps, job: Job) -> Rows:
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
    return _rows(slabs[:, :2], read, size, absent, gaps)


def _rows(values: Array, read: int, count: int, missing: int, gaps: Gaps) -> Rows:
    """The range of `values`, and how many are `missing` of those `read`, out of `count` in all."""
    share = f", in a sample of {read:,} of the {count:,} points" * (read < count)
    fate = "where no value is needed" if gaps.fill is None else f"filled with {gaps.fill:g}"
    absent = f"{missing:,} of {read:,}, {fate}" if missing else f"none{share}"
    return {"values": _range(values) + share, "missing": absent}


def _range(values: Array) -> str:
    known = values[~np.isnan(values)]
    return _span(known.min(), known.max()) if known.size else "none"


def _span(first: float, last: float) -> str:
    return f"{first:.6g} to {last:.6g}"
