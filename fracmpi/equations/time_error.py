"""What a basis V for time misses of a state.

A fibre y that decays at the rate mu errs by `(D + mu)^-1 (I - V V') D V y`. That falls as mu grows,
so all the fibres in a band of rates are charged at its lower edge. A triangular factor stands for
them exactly.
"""

import math
from functools import partial

import numpy as np

from fracmpi.adaptive.budget import Error
from fracmpi.adaptive.split_axes import split_by_scale
from fracmpi.arrays import EPSILON, Array
from fracmpi.equations.evolution import Evolution
from fracmpi.equations.time_basis import TimeBasis
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import leading_directions, norm, tail_norms, triangular_factor

_BAND_RATIO = 2.5  # a larger one saves solves, but overstates the error of a band's fast end
_REDUCTION = 1e-3  # the most that one set of directions can be expected to multiply the error by


def error_in_time(
    fibres: Array, rates: Array, evolution: Evolution, time: TimeBasis, allowed: float, job: Job
) -> Error:
    """The error of this process's `fibres`, a row each, which decay at these `rates` or faster.

    The error need not be known to better than `allowed`. It has directions for time alone.
    Collective.
    """
    # Rates well below 1/gain are all alike, so the bands are even in the steady equation's rate.
    bands = (np.log((rates + evolution.sigma) * evolution.gain) / math.log(_BAND_RATIO)).astype(int)
    own = {int(band): triangular_factor(fibres[bands == band]) for band in np.unique(bands)}
    parts = job.comm.allgather(own)
    numbers = sorted({band for part in parts for band in part})
    triangles = [np.vstack([part[band] for part in parts if band in part]) for band in numbers]

    def missed(band: int, triangle: Array) -> tuple[Array, float]:
        rate = max(_BAND_RATIO**band / evolution.gain - evolution.sigma, evolution.slowest)
        residuals = triangular_factor(triangle) @ time.residuals
        gain = min(1 / rate, evolution.gain)
        floor = allowed / gain / math.sqrt(len(numbers))
        vectors, sizes = leading_directions(residuals, floor)
        rank = int(np.argmax((tails := tail_norms(sizes)) <= floor))
        return time.derivative.solve(rate, vectors[:, :rank].T @ residuals), gain * tails[rank]

    tasks = [partial(missed, *pair) for pair in zip(numbers, triangles, strict=True)]
    errors, dropped = zip(*job.comm.share(tasks), strict=True)
    size, typical = math.hypot(*map(norm, errors)) + math.hypot(*dropped), norm(time.matrix)
    rounding = 2 * EPSILON * typical / math.sqrt(len(time.matrix)) * evolution.gain
    rounding *= math.hypot(*map(norm, triangles))
    if job.comm.broadcast(size <= rounding or len(time.matrix) == time.derivative.steps):
        return Error(rounding=size)
    # The control answers an error backwards in time, and faster than any mode decays.
    backwards, spectrum = time.derivative.transposed, (1 / evolution.gain, time.derivative.largest)
    directions = partial(split_by_scale, backwards.solve, spectrum, np.vstack(errors).T)
    return Error(size, 0.0, lambda: [job.comm.on_root(directions)], _REDUCTION)
