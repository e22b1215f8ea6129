"""Rational functions of an operator times a load. The processes share out the resolvents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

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
from fracmpi.tensors.pcg import Patience, pcg_steps

_SINGLE_EPSILON, _SINGLE_RANGE = 1e-7, 1e12
_MOST_STEPS, _PATIENCE = 5000, 300  # at a high contrast, the residual falls unevenly


@dataclass(frozen=True, eq=False)
class Solved:
    """The functions of `rational` times a load, as whole `cores` on the bases.

    This process's `resolvents` are held by their numbers. They and the `load` are stacks on the
    `local` bases.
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
        goals = 1 / (
            len(rational.shifts) * (rational.reach / allowed[:, None]).max(axis=0) + 1e-300
        )
        cores, resolvents = np.zeros((len(allowed), *load.shape)), {}
        with self.job.comm.dealing(len(rational.shifts)) as tasks:
            for number, team in tasks:
                first = (
                    self._carried(start, number) if start and start.rational is rational else None
                )
                x = self._resolvent(rational.shifts[number], load, first, goals[number], team)
                resolvents[number] = x
                for core, weight in zip(cores, rational.weights[:, number], strict=True):
                    core += times(weight, x)[0] * (team.process == 0)
        self.job.journal.pause()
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
                shift, x = rational.shifts[number], solved.resolvents[number]
                left = as_stack(solved.load, shift) - times(shift, x)
                fibres = gauge.fibres(self.projection.residual_terms(x, left, team), shift, team)
                if team.process == 0:
                    sizes[number] = math.hypot(*map(norm, fibres)) / math.sqrt(len(fibres))
                    # Random signs let one set of rows stand for those of all the resolvents.
                    signs = np.random.default_rng([seed, number]).choice(
                        [-1, 1], fibres[0].shape[:2]
                    )
                    signs = signs * (importance * rational.reach[:, number]).max()
                    for total, own in zip(rows, fibres, strict=True):
                        total += np.einsum("pr,prn->rn", signs, own)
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

    def _carried(self, start: Solved, number: int) -> Array:
        pairs = zip(self.local, start.local, strict=True)
        changes = [new.rotation[: len(old.rotation)].T @ old.rotation for new, old in pairs]
        return multiply_stack(start.resolvents[number], changes)

    def _resolvent(
        self, shift: complex, load: Array, first: Array | None, goal: float, team: Communicator
    ) -> Array:
        """Left unfinished if the run must stop, which the next pause then does."""
        system = Shifted(self.projection, self.patches, shift, team)
        weights, residual = (
            weights_on_cores(self.operator, self.local, shift),
            as_stack(load, shift),
        )
        x = np.zeros(residual.shape) if first is None else first
        if first is not None:
            residual = residual - system.apply(first)
        size, scale = team.broadcast((norm(weights * residual), norm(residual)))
        if size <= goal or team.any(self.job.journal.wants_stop()):
            return x

        # Single precision is twice as fast, and will do for the first few digits.
        in_range = 1 / _SINGLE_RANGE < self.operator.lowest < self.operator.highest < _SINGLE_RANGE
        single = in_range and self.projection.rounding_gain * _SINGLE_EPSILON < goal / size
        residual = (residual / scale).astype(np.float32 if single else float, copy=False)
        weights, patience = (weights * (scale / size)).astype(residual.dtype), Patience()
        change = np.zeros_like(residual)
        for change, left in islice(pcg_steps(system, change, residual), _MOST_STEPS):  # noqa: B007, B020
            reached = norm(weights * left)
            done = reached * size <= goal or patience.runs_out(reached, _PATIENCE)
            if team.any(done or self.job.journal.wants_stop()):
                break
        return x + np.float64(scale) * change


def smallest_bases(operator: KroneckerOperator, comm: Communicator) -> Bases:
    """Collective."""
    return Bases.smallest(
        [PointAxis([*map(len, own)]) for own in operator.likeness.intervals], comm
    )
