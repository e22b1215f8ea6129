"""What is asked for, and the sum of the bands' parts that answers it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.local import on_cores
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.states.bases import Bases
from fracmpi.states.sketched import SCALE, random_probes
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import Tucker, weighted_factor

_MARGIN = 0.15  # fresh fibres show more than is missed of those that the bases grew by


@dataclass(frozen=True, eq=False)
class Request:
    """The fields `functions[i](H) load`. An error below `absolute` is small enough in any of them.

    A load that lies beside faces has the `layers` of their points along each axis. The functions
    then amplify it, and any error that lies there too, by only `damping` times their gains.
    """

    functions: Sequence[SpectralFunction]
    load: Tucker
    absolute: float = 0.0
    damping: float = 1.0
    layers: Sequence[Array] = ()
    rounding: float = 0.0  # of the load

    @cached_property
    def fibres(self) -> list[Array]:
        """For each axis, columns that stand for all the load's."""
        return [weighted_factor(self.load, mode) for mode in range(len(self.load.shape))]

    @property
    def gains(self) -> Array:
        return self.damping * np.array([function.gain for function in self.functions])

    @property
    def bounds(self) -> Array:
        """On the norms of the fields."""
        return self.gains * (norm(self.load.core) or 1.0)


@dataclass(frozen=True, eq=False)
class Sums:
    """Tensors that are each the sum of all the processes' `parts`, cut off where not `free`.

    They are known as whole `cores`, on `bases` that have `missed` at most so much of each.
    """

    parts: Sequence[Sequence[Tucker]]
    free: Array
    bases: Bases
    cores: Array
    missed: Array

    @classmethod
    def of(
        cls,
        parts: Sequence[Sequence[Tucker]],
        free: Array,
        bases: Bases,
        allowed: Array,
        relative: float,
        job: Job,
    ) -> "Sums":
        """On `bases` grown until they miss `allowed`, or that share of each sum. Collective."""
        while True:
            fibres = _random_fibres(parts, bases, job)
            missed = np.array([bases.missing(own) for own in zip(*fibres, strict=True)])
            missed *= math.sqrt(len(fibres))
            goals = np.maximum(allowed, [relative * norm(own) for own in fibres[0]]) + 1e-300
            if job.comm.broadcast((missed <= goals).all()):
                break
            directions, before = [np.hstack([*own / goals[:, None, None]]) for own in fibres], bases
            bases = bases.grown(directions, _MARGIN)
            if bases.shape == before.shape:
                break
        cores, vectors = np.zeros((len(parts), *bases.shape)), [a.vectors for a in bases.axes]
        for core, tensors in zip(cores, parts, strict=True):
            for tensor in tensors:
                core += tensor.project(vectors)
        cores = job.comm.sum(cores) * on_cores(free, [axis.owners for axis in bases.axes])
        return cls(parts, free, bases, cores, missed)


@dataclass(frozen=True, eq=False)
class Fields:
    """`sums` on bases that only tell their norms, and bounds on the errors of the exact sums."""

    sums: Sums
    errors: Array
    rounding: Array


def _random_fibres(parts: Sequence[Sequence[Tucker]], bases: Bases, job: Job) -> list[Array]:
    """For each axis, a stack with those of each sum, safely as large as it is."""
    probes = random_probes(bases, job)
    fibres = [np.zeros((len(parts), *own.shape)) for own in probes]
    for number, tensors in enumerate(parts):
        for tensor in tensors:
            for total, found in zip(fibres, tensor.sketch(probes), strict=True):
                total[number] += found
    return [SCALE * job.comm.sum(own) for own in fibres]
