"""What a basis for time misses of a state.

A fibre y that decays at the rate mu errs by `(D + mu)^-1 (I - V V') D V y`. That falls as mu grows,
so all the fibres in a band of rates are charged at its lower edge, as a few random sums.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.job import Job
from fracmpi.states.equation import Defect
from fracmpi.states.split_axes import with_bands
from fracmpi.temporal.evolution import Evolution
from fracmpi.temporal.projection import Projection
from fracmpi.tensors.linalg import leading_directions, norm, row_products, tail_norms

_PROBES = 16
_SAFETY = 2.0  # on a measured size, which is random
_BAND_RATIO = 2.5
_STRIDE = 1e-3


def defect_in_time(
    fibres: Array,
    rates: Array,
    lengths: Sequence[int],
    evolution: Evolution,
    time: Projection,
    allowed: float,
    job: Job,
) -> Defect:
    """For this process's `fibres` of a state, in Ritz vectors of spatial bases of these `lengths`.

    Its directions are those of time alone. It need not be known to better than `allowed`.
    Collective.
    """
    # Rates well below 1/gain are all alike, so the bands are even in the steady equation's rate.
    bands = np.log((rates + evolution.sigma) * evolution.gain) / math.log(_BAND_RATIO)
    count = int(math.log((evolution.fastest + evolution.sigma) * evolution.gain, _BAND_RATIO)) + 1
    sums = _random_sums(fibres, np.clip(bands, 0, count - 1).astype(int), count, lengths, job)
    edges = _BAND_RATIO ** np.arange(count) / evolution.gain - evolution.sigma

    def missed(rate: float, own: Array) -> tuple[Array, float]:
        residuals, gain = own @ time.residuals, min(1 / rate, evolution.gain)
        floor = allowed / gain / math.sqrt(count)
        vectors, sizes = leading_directions(residuals, floor)
        rank = int(np.argmax((tails := tail_norms(sizes)) <= floor))
        return time.derivative.solve(rate, vectors[:, :rank].T @ residuals), gain * tails[rank]

    tasks = [
        partial(missed, max(edge, evolution.slowest), own)
        for edge, own in zip(edges, sums, strict=True)
    ]
    errors, dropped = zip(*job.comm.share(tasks), strict=True)
    size = math.hypot(*map(norm, errors)) + math.hypot(*dropped)
    rounding = (
        EPSILON * norm(time.matrix) / math.sqrt(len(time.matrix)) * evolution.gain * norm(sums)
    )
    if job.comm.broadcast(size <= rounding or len(time.matrix) == time.derivative.steps):
        return Defect(rounding=size)
    # The control answers an error backwards in time, and faster than any mode decays.
    backwards, spectrum = time.derivative.transposed, (1 / evolution.gain, time.derivative.largest)
    directions = partial(with_bands, backwards.solve, spectrum, np.vstack(errors).T)
    return Defect(size, directions=[job.comm.on_root(directions)], stride=_STRIDE)


def _random_sums(
    fibres: Array, bands: Array, count: int, lengths: Sequence[int], job: Job
) -> Array:
    """For each band, rows that are safely as large as its fibres together. Collective."""
    generator = np.random.default_rng(job.fresh_seed())
    first, *others = (generator.standard_normal((_PROBES, length)) for length in lengths)
    later = row_products(others, _PROBES)
    mine = job.comm.slice_of(range(later.shape[1]))
    later, sums = later[:, mine.start : mine.stop], np.zeros((count, _PROBES, fibres.shape[2]))
    for probe, own_bands, own in zip(first.T, bands, fibres, strict=True):
        for band in np.unique(own_bands):
            inside = own_bands == band
            sums[band] += probe[:, None] * (later[:, inside] @ own[inside])
    return _SAFETY / math.sqrt(_PROBES) * job.comm.sum(sums)
