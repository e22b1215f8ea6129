"""Rational functions of an operator times a load. The processes share out the resolvents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.kronecker.local import LocalBasis, on_cores
from fracmpi.kronecker.operator import KroneckerOperator, Projection
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.resolvents.directions import ranked_directions
from fracmpi.resolvents.gauge import Gauge, weights_on_cores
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
        gauge, sizes = Gauge.of(self.operator, self.local, seed), np.zeros(len(rational.shifts))
        rows = [np.zeros((math.prod(own.shape[:-1]), own.shape[-1])) for own in gauge.probes]
        with comm.dealing(len(sizes)) as tasks:
            for number, team in tasks:
                fibres = self._fibres(gauge, solved, number, team)
                if team.process == 0:
                    sizes[number] = math.hypot(*map(norm, fibres)) / math.sqrt(len(fibres))
                    # Random signs let one set of rows stand for those of all the resolvents.
                    weight = (importance * rational.reach[:, number]).max()
                    generator = np.random.default_rng([seed, number])
                    signs = generator.choice([-weight, weight], fibres[0].shape[:2])
                    for total, own in zip(rows, fibres, strict=True):
                        total += np.einsum("pr,prn->rn", signs, own)
        self._stop_if_asked()
        scales = np.resize(gauge.scales, len(rows[0]))
        directions = ranked_directions(
            self.operator.likeness, self.local, [*map(comm.sum, rows)], scales, comm
        )
        return rational.reach @ comm.sum(sizes), directions

    def model_errors(self, rational: Rational) -> Array:
        """What the rational fit and the operator's terms add, for a load of norm 1."""
        error = self.projection.error
        return rational.errors + error / (1 - error) * rational.sensitivity

    def rounding(self, solved: Solved) -> Array:
        return ROUNDING * solved.rational.magnitude * norm(solved.load)

    def _fibres(self, gauge: Gauge, solved: Solved, number: int, team: Communicator) -> list[Array]:
        shift, x = solved.rational.shifts[number], solved.resolvents[number]
        left = as_stack(solved.load, shift) - times(shift, x)
        terms = self.projection.residual_terms(x, left, team)
        return gauge.fibres(
            takewhile(lambda _: not self.job.journal.wants_stop(), terms), shift, team
        )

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
