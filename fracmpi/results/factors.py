"""Computing a result's factors and writing them, one at a time."""

import math
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fracmpi.arrays import Array
from fracmpi.errors import Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.storage.atomic import reporting_failure
from fracmpi.storage.matrices import write_matrix
from fracmpi.tensors.deferred import computed

_QUICK_ENTRIES = 2**22  # a run that is asked to stop may as well finish such a factor


def write_factors(
    factors: Sequence[Array], offsets: Sequence[int], temporary: Path, path: Path, job: Job
) -> list[Array]:
    """Fill in the file that will become `path`, and return the factors' checksums. Collective.

    On one host, each process computes and writes whole factors. Across hosts, whose caches of a
    file can overwrite each other, all compute each factor together and process 0 writes it.
    """
    comm, sizes = job.comm, [math.prod(factor.shape) for factor in factors]

    def write(number: int, factor: Array) -> Array:
        with reporting_failure(path):
            return write_matrix(temporary, offsets[number], factor)

    def alone(number: int) -> Array:
        if sizes[number] > _QUICK_ENTRIES and job.journal.wants_stop():
            raise Stopped
        with job.phase("transforms"):
            factor = computed(factors[number], Communicator())
        return write(number, factor)

    def together(number: int) -> Array:
        if sizes[number] > _QUICK_ENTRIES:
            job.journal.pause()
        with job.phase("transforms"):
            factor = computed(factors[number], comm, everywhere=False)
        return comm.on_root(lambda: write(number, factor))

    numbers = range(len(factors))
    if not _on_one_host(temporary, comm):
        return [*map(together, numbers)]
    try:
        return comm.share([partial(alone, number) for number in numbers], sizes)
    except Stopped:
        job.journal.pause()  # all have given up by now, so they can checkpoint together
        raise


def _on_one_host(file: Path, comm: Communicator) -> bool:
    near = comm.on_this_node() >= comm.size and os.access(file, os.W_OK)
    return not comm.any(comm.broadcast(os.uname().nodename) != os.uname().nodename or not near)
