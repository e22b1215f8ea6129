"""Applying a function of a coupled operator H, such as a fractional power, to a load.

The function is replaced by a rational one, `constant + sum_k weight_k / (rho + shift_k)`. Each term
then needs a "resolvent": the solution x of `(H + shift_k) x = load`, which is found by Galerkin's
method on small bases. The processes share out the resolvents.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count, takewhile

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.local import LocalBasis, on_cores
from fracmpi.kronecker.operator import Expansion, KroneckerOperator, Projection
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job, Observer
from fracmpi.parallel.journal import Journal
from fracmpi.resolvents.directions import ErrorFibres
from fracmpi.resolvents.gauge import Gauge, probes_per_scale, random_scales, weights_on_cores
from fracmpi.resolvents.preconditioner import Layout, Patch, layout_of, patches_of
from fracmpi.resolvents.rational import Rational
from fracmpi.resolvents.shifted import Shifted, as_stack, times
from fracmpi.states.bases import Bases
from fracmpi.states.split_axes import PointAxis
from fracmpi.tensors.linalg import multiply_stack, norm


@dataclass(frozen=True, eq=False)
class Model:
    """What does not depend on the bases: an operator's terms, and the `layout` of its patches."""

    operator: KroneckerOperator
    expansion: Expansion
    layout: Layout
    journal: Journal
    observer: Observer
    system_numbers: Iterator[int] = field(default_factory=partial(count, 1))

    @classmethod
    def of(cls, operator: KroneckerOperator, accuracy: float, job: Job) -> "Model":
        """The terms may have the relative error `accuracy`. Collective."""
        layout = job.comm.on_root(partial(layout_of, operator.likeness))
        expansion = operator.expanded(accuracy, job.comm)
        return cls(operator, expansion, layout, job.journal, job.observer)

    def errors(self, rational: Rational) -> Array:
        """What the rational fit and the operator's terms add, for a load of norm 1."""
        error = self.expansion.error
        return rational.errors + error / (1 - error) * rational.sensitivity

    def on(self, bases: Bases) -> "Galerkin":
        """Collective, among the processes of the `bases`."""
        likeness, comm = self.operator.likeness, bases.comm
        axes = zip(bases.axes, likeness.stencils, likeness.intervals, strict=True)
        local = comm.share([partial(LocalBasis.of, *axis) for axis in axes], bases.shape)
        patches = patches_of(likeness, self.layout, local, comm)
        return Galerkin(self, bases, local, self.expansion.projected(local, comm), patches)


@dataclass(frozen=True, eq=False)
class Solved:
    """The functions of `rational` times a `load`, as whole `cores`.

    This process's `resolvents` are stacks, held by their numbers. All are on the `local` bases.
    """

    rational: Rational
    cores: Array
    local: Sequence[LocalBasis]
    load: Array
    resolvents: Mapping[int, Array]


@dataclass(frozen=True, eq=False)
class Galerkin:
    """An operator on `bases` of the grid's own points. Every method is collective among theirs.

    Processes that work alone cannot pause. If the run must stop they give up instead, so call
    `stop_if_given_up` before using what they return.
    """

    model: Model
    bases: Bases
    local: Sequence[LocalBasis]
    projection: Projection
    patches: Sequence[Patch]

    def solve(
        self, rational: Rational, load: Array, allowed: Array, start: Solved | None = None
    ) -> Solved:
        """Stopping PCG adds about `allowed[i]` to function i. `start` may be on smaller bases."""
        operator, comm = self.model.operator, self.bases.comm
        load = load * on_cores(operator.likeness.stiffness > 0, [own.owners for own in self.local])
        strictest = (rational.reach / allowed[:, None]).max(axis=0)
        goals = 1 / (len(strictest) * strictest + 1e-300)
        cores, resolvents = np.multiply.outer((comm.process == 0) * rational.constants, load), {}
        with comm.dealing(len(goals)) as tasks:
            for number, team in tasks:
                self.model.observer.reached(
                    f"linear system {next(self.model.system_numbers)}, of {load.size:,} unknowns"
                )
                weights = weights_on_cores(operator, self.local, rational.offsets[number])
                system = Shifted(
                    self.projection, self.patches, rational.shifts[number], weights, team
                )
                first = self._carried(start, number) if start else None
                resolvents[number] = system.solve(load, first, goals[number], self.model.journal)
                if team.process == 0:
                    for core, weight in zip(cores, rational.weights[:, number], strict=True):
                        core += times(weight, resolvents[number])[0]
        self.model.observer.reached("")
        return Solved(rational, comm.sum(cores), self.local, load, resolvents)

    def residuals(self, solved: Solved, importance: Array, seed: int) -> tuple[Array, ErrorFibres]:
        """Bounds on the size of each resolvent's residual on the grid, for `Rational.bound`.

        Also fibres of the errors, each times its function's `importance`.
        """
        rational, comm, operator = solved.rational, self.bases.comm, self.model.operator
        scales = random_scales(operator, rational.offsets.min(), seed)
        squares, shape = np.zeros(len(rational.shifts)), (probes_per_scale(operator), len(scales))
        rows = [np.zeros((*shape, len(own.vectors))) for own in self.local]
        gauge_of = cache(partial(Gauge.of, operator, scales, seed=seed))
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
        errors = ErrorFibres(operator.likeness, self.local, rows, np.tile(scales, shape[0]))
        return np.sqrt(comm.sum(squares)), errors

    def _fibres(self, gauge: Gauge, solved: Solved, number: int) -> list[Array]:
        shift, x = solved.rational.shifts[number], solved.resolvents[number]
        left = as_stack(solved.load, shift) - times(shift, x)
        parts = self.projection.residual_fibres(x, left, gauge.rows)
        parts = takewhile(lambda _: not self.model.journal.wants_stop(), parts)
        return gauge.fibres(parts, len(x), solved.rational.offsets[number])

    def _carried(self, start: Solved, number: int) -> Array:
        if start.local is self.local:
            return start.resolvents[number]
        pairs = zip(self.local, start.local, strict=True)
        changes = [new.rotation[: len(old.rotation)].T @ old.rotation for new, old in pairs]
        return multiply_stack(start.resolvents[number], changes)


def stop_if_given_up(job: Job) -> None:
    """Collective, among all the processes."""
    gave_up = job.comm.any(job.journal.wants_stop())
    job.journal.pause()
    assert not gave_up, "unfinished work must not be used"


def smallest_bases(operator: KroneckerOperator, comm: Communicator) -> Bases:
    """Collective."""
    return Bases.smallest(
        [PointAxis([*map(len, own)]) for own in operator.likeness.intervals], comm
    )
