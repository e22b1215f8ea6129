"""The target as the user gave it, where that can still be had."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.sampled import SampledSummand
from fracmpi.targets.summand import Summand
from fracmpi.tensors.linalg import norm, triangular_factor
from fracmpi.tensors.terms import project
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.modes import Sum
from fracmpi.verification.verdict import relative

_FRESH_POINTS = 2**21
_STAND_IN = "so the fields are checked for the stored, compressed target"


@dataclass(frozen=True, eq=False)
class Reference:
    """The target to check against. If the stored one stands in, `excuse` says why.

    `error` is then the stand-in's own, where that can be measured.
    """

    parts: Sum
    excuse: str | None = None
    error: float | None = None


def reference_target(result: Result, grid: Grid, given: object, job: Job) -> Reference:
    """`given` is the in-memory target of the solve, or None. Collective."""
    stored = result.fields["target"].tensor
    paths = [entry.path for entry in result.case.target if hasattr(entry, "path")]
    if given is None and not result.case.target:
        return Reference([(1.0, stored)], f"The target was given in memory, {_STAND_IN}.")
    if gone := job.comm.on_root(lambda: [path for path in paths if not os.path.exists(path)]):
        return Reference([(1.0, stored)], f"{gone[0]} no longer exists, {_STAND_IN}.")
    datum = datum_of("target", result.case, grid, job.comm, InMemory({"target": given}))
    summands = [(weight, summand) for _, weight, summand in datum.summands if weight]
    parts = [
        (weight, terms) for weight, summand in summands if (terms := summand.exact()) is not None
    ]
    if len(parts) == len(summands):
        return Reference(parts)
    excuse = (
        f"The target's formula cannot be evaluated at every point, {_STAND_IN}; "
        "that was compared with the formula at fresh random points."
    )
    return Reference([(1.0, stored)], excuse, _error_at_points(stored, summands, job))


def _error_at_points(stored: Tucker, summands: Sequence[tuple[float, Summand]], job: Job) -> float:
    """On a random subgrid, with one point in each of many equal stretches of an axis."""
    generator = np.random.default_rng(2)
    most = min(round(_FRESH_POINTS ** (1 / len(stored.shape))), 256)
    edges = [np.linspace(0, n, min(n, most) + 1).astype(int) for n in stored.shape]
    indices = [generator.integers(edge[:-1], edge[1:]) for edge in edges]
    exact = sum(weight * _values(summand, indices, job) for weight, summand in summands)
    rows = tuple(factor[index] for factor, index in zip(stored.factors, indices, strict=True))
    roots = math.prod(np.ix_(*(np.sqrt(np.diff(edge)) for edge in edges)))
    error = norm(roots * (Tucker(stored.core, rows).full() - exact))
    # A narrow bump may lie between the points, but it counts in the stored target's norm.
    triangles = tuple(map(triangular_factor, stored.factors))
    size = max(norm(roots * np.asarray(exact)), norm(Tucker(stored.core, triangles).full()) - error)
    return relative(error, size)


def _values(summand: Summand, indices: Sequence[Array], job: Job) -> Array:
    if isinstance(summand, SampledSummand):
        return job.comm.on_root(lambda: summand.sample(np.ix_(*indices)))
    terms = summand.exact()
    assert terms is not None, "only sampled targets have no terms"
    units = [np.zeros((n, len(index))) for n, index in zip(terms.shape, indices, strict=True)]
    for unit, index in zip(units, indices, strict=True):
        unit[index, np.arange(len(index))] = 1.0
    return project([terms], units, job)
