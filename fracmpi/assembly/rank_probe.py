"""Telling before a solve that its data need a higher rank than the memory allows."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.assembly.capacity import Footprint, TooLarge
from fracmpi.assembly.setup import Setup
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, ProblemSettings
from fracmpi.settings.entries import FileTarget
from fracmpi.settings.units import format_bytes
from fracmpi.targets.datum import Datum
from fracmpi.targets.subgrid_values import datum_on
from fracmpi.tensors.linalg import norm, unfold

_MOST_RANK = 1024  # beyond which the singular values take too long
_ROWS, _FIBRES = 2, 8  # of a subgrid, for each unit of that rank
_DOUBT = 2  # the factor by which the error must exceed the tolerance, as a subgrid is a sample


def require_ranks_fit(setup: Setup, data: Sequence[Datum], job: Job) -> None:
    """Refuse data that would miss the tolerance at the highest rank that fits. Collective.

    The singular values on a subgrid measure what that rank leaves of the data. The operator damps
    that remainder, but relative to the rest by no more than (lowest / highest eigenvalue)^alpha.
    """
    case, rank = setup.case, setup.max_rank
    data = [datum for datum in data if datum.summands]
    if len(data) != 1 or rank > _MOST_RANK or not _is_plain(case):
        return
    operator = setup.equation.operator
    damping = (operator.lowest / operator.highest) ** case.problem.alpha
    allowed, shape = _DOUBT * case.solver.tolerance, case.grid.n
    for mode, possible in enumerate(Footprint.largest(case, rank + 1).ranks):
        if possible <= rank or damping <= allowed:
            continue
        job.observer.doing(f"measuring the rank of the {data[0].name}")
        counts = [math.ceil((_FIBRES * rank) ** (1 / (len(shape) - 1)))] * len(shape)
        counts[mode] = _ROWS * rank
        subgrid = tuple(range(0, m, max(m // k, 1)) for m, k in zip(shape, counts, strict=True))
        (values,) = datum_on(data[0], [subgrid], job)
        left = job.comm.on_root(partial(_remainder, unfold(values, mode), rank))
        if damping * left > allowed:
            available = format_bytes(setup.memory.available)
            raise TooLarge(
                f"the {data[0].name} needs a rank above {rank} to meet the tolerance, and that is "
                f"the most that the {available} available to a process allow. Use a coarser grid, "
                "a looser tolerance, simpler data, or more memory"
            )


def _is_plain(case: Case) -> bool:
    """Whether all of the datum matters, the damping is a power, and no file has to be read."""
    has_file = any(isinstance(entry, FileTarget) for entry in case.entries.values())
    is_power = case.problem.function == ProblemSettings().function
    hidden = case.boxes or case.has_bounds or case.time or any(f.value for f in case.face)
    special = case.operator.axis_function or case.solver.max_rank or not case.is_separable
    return is_power and not (has_file or hidden or special)


def _remainder(matrix: Array, rank: int) -> float:
    """The share of its norm that the best approximation of that rank misses."""
    values = np.linalg.svd(matrix, compute_uv=False)
    return norm(values[rank:]) / (norm(values) or 1.0) if values[rank:].size else 0.0
