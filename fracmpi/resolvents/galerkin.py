"""Rational functions of an operator times a load. The processes share out the resolvents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import takewhile

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.kronecker.local import LocalBasis, on_cores
from fracmpi.kronecker.operator import KroneckerOperator, Projection
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.resolvents.directions import ranked_directions
from fracmpi.resolvents.gauge import Gauge, probes_per_scale, random_scales, weights_on_cores
from fracmpi.resolvents.preconditioner import Patch, patches_of
from fracmpi.resolvents.rational import Rational
from fracmpi.resolvents.shifted import Shifted, as_stack, times
from fracmpi.states.bases import Bases
from fracmpi.states.split_axes import PointAxis
from fracmpi.tensors.linalg import multiply_modes, multiply_stack, norm


@dataclass(frozen=True, eq=False)
class Solved:
    """The functions of `rational` times a load, as whole `cores` on the bases.

    This process's `resolvents` are held by their numbers. They are stacks on the `local`
    bases, where the `load` is too.
    """

    rational: Rational
    cores: Array
    local: Sequence[LocalBasis]
    load: Array
    resolvents: Mapping[int, Array]


@dataclass(frozen=True, eq=False)
class Galerkin:
    """An operator on `bases` of the grid's own points. Every method is collective."""

    operator: KroneckerOperator
    bases: Bases
    local: Sequence[LocalBasis]
    projection: Projection
    patches: Sequence[Patch]
    job: Job

    @classmethod
    def of(cls, operator: KroneckerOperator, bases: Bases, accuracy: float, job: Job) -> "Galerkin":
        """The operator's terms may have the relative error `accuracy`."""
        likeness = operator.likeness
        axes = zip(bases.axes, likeness.stencils, likeness.intervals, strict=True)
        local = job.comm.share([partial(LocalBasis.of, *axis) for axis in axes], bases.shape)
        projection = operator.projected(local, accuracy, job.comm)
        return cls(operator, bases, local, projection, patches_of(likeness, local, job.comm), job)

    def solve(
        self, rational: Rational, load: Array, allowed: Array, start: Solved | None = None
    ) -> Solved:
        """Stopping PCG adds about `allowed[i]` to function i. `start` may be on smaller bases."""
        free = on_cores(self.operator.likeness.stiffness > 0, [own.owners for own in self.local])
        load = free * multiply_modes(load, [own.rotation.T for own in self.local])
        strictest = (rational.reach / allowed[:, None]).max(axis=0)
        goals = 1 / (len(strictest) * strictest + 1e-300)
        start = start if start and start.rational is rational else None
        cores, resolvents = np.zeros((len(allowed), *load.shape)), {}
        with self.job.comm.dealing(len(goals)) as tasks:
            for number, team in tasks:
                shift = rational.shifts[number]
                weights = weights_on_cores(self.operator, self.local, shift)
                system = Shifted(self.projection, self.patches, shift, weights, team)
                first = self._carried(start, number) if start else None
                resolvents[number] = system.solve(load, first, goals[number], self.job.journal)
                if team.process == 0:
                    for core, weight in zip(cores, rational.weights[:, number], strict=True):
                        core += times(weight, resolvents[number])[0]
        self._stop_if_asked()
        cores = self.job.comm.sum(cores) + np.multiply.outer(rational.constants, load)
        cores = multiply_stack(cores, [own.rotation for own in self.local])
        return Solved(rational, cores, self.local, load, resolvents)

    def errors(self, solved: Solved, importance: Array) -> tuple[Array, list[Array]]:
        """A bound on how far each core is from its rational function's value on the grid.

        Also the directions of those errors along each axis, each times its function's `importance`.
        """
        rational, comm, seed = solved.rational, self.job.comm, self.job.fresh_seed()
        scales, squares = random_scales(self.operator, seed), np.zeros(len(rational.shifts))
        shape = probes_per_scale(self.operator), len(scales)
        rows = [np.zeros((*shape, len(own.vectors))) for own in self.local]
        gauge_of = cache(partial(Gauge.of, self.operator, scales, seed=seed))
        with comm.dealing(len(squares)) as tasks:
            for number, team in tasks:
                if not (own := team.slice_of(range(len(scales)))):
                    continue
                fibres = self._fibres(gauge_of(own), solved, number)
                squares[number] = math.hypot(*map(norm, fibres)) ** 2 / len(fibres)
                # Random signs let one set of rows stand for those of all the resolvents.
                weight = (importance * rational.reach[:, number]).max()
                generator = np.random.default_rng([seed, number + 1])
                signs = generator.choice([-weight, weight], (len(fibres[0]), *shape))[..., own]
                for total, found in zip(rows, fibres, strict=True):
                    total[:, own.start : own.stop] += np.einsum("cps,cpsn->psn", signs, found)
        self._stop_if_asked()
        rows = [comm.sum(own).reshape(math.prod(shape), -1) for own in rows]
        directions = ranked_directions(
            self.operator.likeness, self.local, rows, np.tile(scales, shape[0]), comm
        )
        return rational.reach @ np.sqrt(comm.sum(squares)), directions

    def model_errors(self, rational: Rational) -> Array:
        """What the rational fit and the operator's terms add, for a load of norm 1."""
        error = self.projection.error
        return rational.errors + error / (1 - error) * rational.sensitivity

    def rounding(self, solved: Solved) -> Array:
        return ROUNDING * solved.rational.magnitude * norm(solved.load)

    def _fibres(self, gauge: Gauge, solved: Solved, number: int) -> list[Array]:
        shift, x = solved.rational.shifts[number], solved.resolvents[number]
        left = as_stack(solved.load, shift) - times(shift, x)
        parts = self.projection.residual_fibres(x, left, gauge.rows)
        return gauge.fibres(takewhile(lambda _: not self.job.journal.wants_stop(), parts), shift)

    def _stop_if_asked(self) -> None:
        """Processes that work alone cannot pause. They give up instead, and all pause here."""
        gave_up = self.job.comm.any(self.job.journal.wants_stop())
        self.job.journal.pause()
        assert not gave_up, "unfinished work must not be used"

    def _carried(self, start: Solved, number: int) -> Array:
        pairs = zip(self.local, start.local, strict=True)
        changes = [new.rotation[: len(old.rotation)].T @ old.rotation for new, old in pairs]
        return multiply_stack(start.resolvents[number], changes)


def smallest_bases(operator: KroneckerOperator, comm: Communicator) -> Bases:
    """Collective."""
    return Bases.smallest(
        [PointAxis([*map(len, own)]) for own in operator.likeness.intervals], comm
    )
