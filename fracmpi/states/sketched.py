"""Measuring tensors that are spread over the processes, from a few random fibres.

A fibre along one axis is the tensor contracted with a random vector along each of the others. The
mean of its squared norm is the tensor's.
"""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Sliced, own_rows
from fracmpi.tensors.terms import Terms, accumulate
from fracmpi.tensors.tucker import Tucker

_PROBES = 24
_SAFETY = 2.0  # on a measured size, which is random
SCALE = _SAFETY / math.sqrt(_PROBES)


def random_fibres(core: Sliced, bases: Bases, job: Job) -> list[Array]:
    """For each axis, columns spread like the fibres, and safely as large. Collective."""
    return [SCALE * fibres for fibres in _sketch(core, bases, random_probes(bases, job))]


def sketched_defect(
    exact: Terms, state: Sliced, bases: Bases, job: Job, reduced: ReducedSpace | None = None
) -> Defect:
    """`exact - state`. Collective: each process takes some terms and a slab of the core.

    If the bases are on the grid, `exact` may be in a `reduced` space.
    """
    probes = own = random_probes(bases, job)
    if reduced:
        own = reduced.restrict_columns(probes, job)
    wanted = accumulate([exact], lambda block: block.sketch(own), [p.shape for p in own], job)
    if reduced:
        wanted = reduced.lift_columns(wanted, job)
    misses = [SCALE * (a - b) for a, b in zip(wanted, _sketch(state, bases, probes), strict=True)]
    return Defect(math.hypot(*map(norm, misses)) / math.sqrt(len(misses)), directions=misses)


def random_probes(bases: Bases, job: Job) -> list[Array]:
    generator = np.random.default_rng(job.fresh_seed())
    return [generator.standard_normal((len(axis.columns), _PROBES)) for axis in bases.axes]


def _sketch(core: Sliced, bases: Bases, probes: Sequence[Array]) -> list[Array]:
    own = [np.zeros(probe.shape) for probe in probes]
    if core.slab.size:
        own = Tucker(core.slab, bases.factors(own_rows(core.rows, core.comm))).sketch(probes)
    return [core.comm.sum(fibres) for fibres in own]
