"""The error of a compressed formula, on a grid too large to evaluate it everywhere."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.targets.sampled import SampledSummand
from fracmpi.targets.summand import Summand
from fracmpi.tensors.linalg import norm, triangular_factor
from fracmpi.tensors.terms import project
from fracmpi.tensors.tucker import Tucker, entries_of
from fracmpi.verification.modes import Box
from fracmpi.verification.verdict import relative

_FRESH_POINTS = 2**21


def error_at_fresh_points(
    stored: Tucker, summands: Sequence[tuple[float, Summand]], job: Job, holes: Sequence[Box] = ()
) -> float:
    """An estimate of the relative error of `stored`, as the weighted sum of `summands`. Collective.

    They are compared on a random subgrid, with one point in each of many equal parts of an axis.
    The sum is set to zero in the `holes`.
    """
    generator = np.random.default_rng(2)
    most = min(round(_FRESH_POINTS ** (1 / len(stored.shape))), 256)
    edges = [np.linspace(0, n, min(n, most) + 1).astype(int) for n in stored.shape]
    indices = [generator.integers(edge[:-1], edge[1:]) for edge in edges]
    exact = np.array(sum(weight * _values(summand, indices, job) for weight, summand in summands))
    for hole in holes:
        sides = zip(indices, hole, strict=True)
        exact[np.ix_(*((side.start <= index) & (index < side.stop) for index, side in sides))] = 0.0
    roots = math.prod(np.ix_(*(np.sqrt(np.diff(edge)) for edge in edges)))
    error = norm(roots * (entries_of(stored, indices) - exact))
    # A narrow bump may lie between the points, but it counts in the stored target's norm.
    triangles = tuple(map(triangular_factor, stored.factors))
    size = max(norm(roots * exact), norm(Tucker(stored.core, triangles).full()) - error)
    return relative(error, size)


def sampler(summand: Summand) -> Callable[[Sequence[Array]], Array]:
    """Whatever has no exact terms can be evaluated at index arrays that broadcast."""
    return summand.sample  # type: ignore[attr-defined]


def _values(summand: Summand, indices: Sequence[Array], job: Job) -> Array:
    if (terms := summand.exact()) is None or isinstance(summand, SampledSummand):
        return job.comm.on_root(lambda: sampler(summand)(np.ix_(*indices)))
    units = [np.zeros((n, len(index))) for n, index in zip(terms.shape, indices, strict=True)]
    for unit, index in zip(units, indices, strict=True):
        unit[index, np.arange(len(index))] = 1.0
    return project([terms], units, job)
