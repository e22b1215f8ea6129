"""The exact values of data at some evenly spaced points of a uniform grid, without compression."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.regions import Box
from fracmpi.parallel.job import Job
from fracmpi.targets.datum import Datum
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.profiles import Profiled
from fracmpi.targets.sampled import SampledSummand
from fracmpi.targets.summand import Summand
from fracmpi.tensors.terms import Terms, accumulate

_MOST_DENSE_ENTRIES = 2**12


def datum_on(datum: Datum, subgrids: Sequence[Box], job: Job) -> list[Array]:
    """The values on each product of ranges of indices, from one pass over the data. Collective."""
    totals = [np.zeros([*map(len, subgrid)]) for subgrid in subgrids]
    for _, weight, summand in datum.summands:
        if weight:
            for total, values in zip(totals, _summand_on(summand, subgrids, job), strict=True):
                total += weight * values
    return totals


def terms_on(terms: Terms, subgrids: Sequence[Box], job: Job) -> list[Array]:
    """The values of a sum of terms on each product of ranges of indices. Collective."""
    bases = [[*map(_unit_vectors, terms.shape, subgrid)] for subgrid in subgrids]
    shapes = [tuple(map(len, subgrid)) for subgrid in subgrids]
    return accumulate([terms], lambda block: [*map(block.project, bases)], shapes, job)


def _summand_on(summand: Summand, subgrids: Sequence[Box], job: Job) -> list[Array]:
    if isinstance(summand, Profiled):
        in_space = _summand_on(summand.spatial, [subgrid[:-1] for subgrid in subgrids], job)
        pairs = zip(in_space, subgrids, strict=True)
        return [np.multiply.outer(values, summand.profile[own[-1]]) for values, own in pairs]
    if isinstance(summand, Gaussians):  # a long table is too slow to evaluate along whole axes
        tables = (replace(summand, grid=(*map(_part, summand.grid, own),)) for own in subgrids)
        return [terms_on(t := own.exact(), [(*map(range, t.shape),)], job)[0] for own in tables]
    if isinstance(summand, SampledSummand):
        return job.comm.share([partial(summand.sample, np.ix_(*own)) for own in subgrids])
    terms = summand.exact()
    assert terms is not None
    return terms_on(terms, subgrids, job)


def _part(axis: GridAxis, indices: range) -> GridAxis:
    """An axis with only these of the points."""
    lower, upper = axis.at(indices.start + indices.step * np.array([0, len(indices)]))
    return GridAxis(len(indices), lower, upper, ("periodic", "periodic"))


def _unit_vectors(length: int, indices: range) -> Any:
    """The columns `indices` of the identity, as a sparse matrix unless it is small."""
    from scipy.sparse import csr_array

    count = len(indices)
    columns = csr_array((np.ones(count), (indices, range(count))), shape=(length, count))
    return columns.toarray() if length * count <= _MOST_DENSE_ENTRIES else columns
