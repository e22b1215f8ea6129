"""Applying functions of a coupled operator H, such as a fractional power, to a stack of loads.

The functions are replaced by rational ones with common poles. Each pole then needs a "resolvent":
the solution x of `(H + shift) x = load`, which is found by Galerkin's method on small bases.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import count

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Lacking
from fracmpi.arrays import Array
from fracmpi.axes.regions import on_cores
from fracmpi.operators.kronecker.directions import lacking
from fracmpi.operators.kronecker.dual_norm import DualNorm, inverse_bound
from fracmpi.operators.kronecker.eigenbasis import Eigenpairs, pays_after
from fracmpi.operators.kronecker.interface import Expansion, KroneckerSum, ProjectedTerms
from fracmpi.operators.kronecker.local import LocalBasis, own_energies, own_owners
from fracmpi.operators.kronecker.preconditioner import Layout, Patch, layout_of, patches_of
from fracmpi.operators.kronecker.probes import safety_factor
from fracmpi.operators.kronecker.rational import Rational
from fracmpi.operators.kronecker.shifted import Shifted, times
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import multiply_stack, norm
from fracmpi.tensors.stacks import kronecker_sum, own_share, stack_of
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class ExpandedOperator:
    """What does not depend on the bases: an operator's terms to an `accuracy`, and its patches."""

    operator: KroneckerSum
    expansion: Expansion
    accuracy: float
    layout: Layout
    job: Job
    system_numbers: Iterator[int] = field(default_factory=partial(count, 1))

    @classmethod
    def of(cls, operator: KroneckerSum, accuracy: float, job: Job) -> "ExpandedOperator":
        """The terms may have the relative error `accuracy`. Collective."""
        layout = job.comm.on_root(partial(layout_of, operator.equivalent))
        return cls(operator, operator.expanded(accuracy, job.comm), accuracy, layout, job)

    def errors(self, rational: Rational) -> Array:
        """What the terms' error adds to each function, for a load of norm 1."""
        return self.expansion.error / (1 - self.expansion.error) * rational.sensitivity

    def on(self, bases: Bases) -> "Resolvents":
        """The operator projected on the bases of space, which come first. Collective."""
        equivalent, comm = self.operator.equivalent, self.job.comm
        axes = zip(bases.axes, equivalent.stencils, equivalent.intervals, strict=False)
        tasks = [partial(LocalBasis.of, *axis) for axis in axes]
        local = comm.share(tasks, bases.shape[: len(tasks)])
        patches = patches_of(equivalent, self.layout, local, comm)
        return Resolvents(self, local, self.expansion.projected(local, comm), patches)


@dataclass(frozen=True, eq=False)
class Solved:
    """The functions of `rational` times a `load`, as a stack of `fields` on the `local` bases.

    `resolvent(j)` is the stack that was solved for at shift j.
    """

    rational: Rational
    local: Sequence[LocalBasis]
    load: Array
    fields: Array
    resolvent: Callable[[int], Array]

    def field(self, number: int) -> Array:
        """The stack of one function."""
        return self.fields[self.rational.blocks[number]]

    def combined(self) -> Iterator[tuple[int, Array, Array]]:
        """A few at a time: a group's number, its combined solutions x, and what `H x` should be."""
        rational, numbers = self.rational, count()
        for number, group in enumerate(rational.groups):
            shifts = [next(numbers) for _ in group.combinations]
            for rows in np.array_split(np.arange(len(group.combinations[0])), len(shifts)):
                x, image = np.zeros((2, len(rows), *self.load.shape[1:]))
                for j, columns in zip(shifts, group.combinations, strict=True):
                    shift, solution = rational.shifts[j], self.resolvent(j)
                    shifted = times(shift.conjugate(), columns[rows].T, bool(shift.imag)).T
                    x += np.tensordot(columns[rows], solution, 1)
                    image += np.tensordot(columns[rows] @ rational.inputs[j], self.load, 1)
                    image -= np.tensordot(shifted, solution, 1)
                yield number, x, image


@dataclass(eq=False)
class Resolvents:
    """The operator on some `local` bases, where all stacks are. Every method is collective."""

    expanded: ExpandedOperator
    local: Sequence[LocalBasis]
    terms: ProjectedTerms
    patches: Sequence[Patch]
    _solves: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(own.owners) for own in self.local)

    def stack_of(self, load: Tucker) -> Array:
        """A tensor's projection, with a core for each index of any mode beyond the axes."""
        pairs = zip(self.local, load.factors, strict=False)
        first, *others = (basis.vectors.T @ factor for basis, factor in pairs)
        own = first[own_share(len(first), self.expanded.job.comm)]
        return multiply_stack(stack_of(load.core, len(self.local)), [own, *others])

    def solve(
        self, rational: Rational, load: Array, allowed: Array, start: Solved | None = None
    ) -> Solved:
        """Stopping PCG adds about `allowed[i]` to the error of function i.

        `start` is a solution with the same `rational`, perhaps on smaller bases.
        """
        load = load * (self._stiffness < np.inf)
        if rational.on_constants is None:
            return self._solve(rational, load, allowed, start)
        means = self._means(load)
        found = self._solve(
            rational, load - np.multiply.outer(means, self._constant), allowed, start
        )
        means = rational.on_constants @ means - self._means(found.fields)
        return replace(found, fields=found.fields + np.multiply.outer(means, self._constant))

    def residuals(self, solved: Solved, dual: DualNorm, importance: Array) -> tuple[Array, Lacking]:
        """The size of each group's residuals on the grid, for `Rational.bound`; and directions.

        In those, each function counts times its `importance`.
        """
        rational, operator, job = solved.rational, self.expanded.operator, self.expanded.job
        generator = np.random.default_rng(job.fresh_seed())
        fibres_of = self.terms.residual_fibres(dual.probes)
        mixed = [np.zeros((len(own), *own.shape[2:])) for own in dual.probes.rows]
        sizes, mine = np.zeros(len(rational.groups)), own_share(dual.probes.count, job.comm)
        for number, x, rest in solved.combined():
            group = rational.groups[number]
            fibres = dual.fibres(partial(fibres_of, x, rest), group.offset)
            sizes[number] = math.hypot(sizes[number], *map(norm, fibres))
            # Random signs let one set of fibres stand for those of all the resolvents.
            weight = (importance * group.gains).max() * math.sqrt(len(fibres))
            shape = dual.probes.count, *fibres[0].shape[1:3]
            signs = generator.choice([-weight, weight], shape)[mine]
            for total, own in zip(mixed, fibres, strict=True):
                total[:, -shape[2] :] += np.einsum("pcs,pcsn->psn", signs, own)
            job.journal.pause()

        def directions() -> Directions:
            fibres = [*map(gathered, mixed)]
            return lacking(operator.equivalent, self.local, fibres, scales, job.comm)

        gathered, scales = partial(job.comm.all_rows, total=dual.probes.count), dual.scales
        return np.hypot.reduce(job.comm.allgather(sizes)), directions

    def _solve(
        self, rational: Rational, load: Array, allowed: Array, start: Solved | None
    ) -> Solved:
        job = self.expanded.job
        self._solves += len(load)
        if self._solves > pays_after(math.prod(self.shape)):
            start, error = self._by_eigenpairs(rational, load)
            if job.comm.broadcast((error <= allowed).all()):
                return start
        strictest = (rational.residual_gains / allowed[:, None]).max(axis=0)
        goals = job.comm.broadcast(1 / (len(strictest) * strictest + 1e-300))
        fields, resolvents = np.tensordot(rational.constant, load, 1), []
        for j, goal in enumerate(goals):
            number, unknowns = next(self.expanded.system_numbers), math.prod(self.shape)
            job.observer.reached(f"linear system {number}, of {unknowns:,} unknowns")
            guess = self._carried(start, j) if start else None
            mixed = np.tensordot(rational.inputs[j], load, 1)
            resolvents.append(self._shifted(rational, j).solve(mixed, guess, goal))
            fields += np.tensordot(rational.outputs[j], resolvents[j], 1)
        job.observer.reached("")
        return Solved(rational, self.local, load, fields, resolvents.__getitem__)

    def _shifted(self, rational: Rational, j: int) -> Shifted:
        """System j, whose weights give a residual about the size that `residuals` will find."""
        squares = inverse_bound(self.expanded.operator, rational.offsets[j], self._energies)
        squares /= self._stiffness
        weights = safety_factor(len(self.local)) * np.sqrt(squares, out=squares)
        return Shifted(self.terms, self.patches, rational.shifts[j], weights, self.expanded.job)

    def _carried(self, start: Solved, j: int) -> Array:
        if start.local is self.local:
            return start.resolvent(j)
        pairs = zip(self.local, start.local, strict=True)
        changes = [new.rotation[: len(old.rotation)].T @ old.rotation for new, old in pairs]
        height, comm = len(start.local[0].owners), self.expanded.job.comm
        return kronecker_sum(start.resolvent(j), height, [changes], comm)

    def _by_eigenpairs(self, rational: Rational, load: Array) -> tuple[Solved, Array]:
        """The solution, and the error that rounding puts into each function."""
        dense = self._eigenpairs
        modes = dense.modes(load)
        solved = [*map(dense.resolvent, rational.shifts, (own @ modes for own in rational.inputs))]
        fields = sum(map(np.matmul, rational.outputs, solved), start=rational.constant @ modes)
        slopes = (dense.rounding / np.abs(np.add.outer(rational.shifts, dense.values)) ** 2).max(1)
        found = Solved(
            rational, self.local, load, dense.cores(fields), lambda j: dense.cores(solved[j])
        )
        return found, rational.sizes @ slopes * norm(modes)

    def _means(self, stack: Array) -> Array:
        """The coefficient of the `_constant` in each core."""
        return self.expanded.job.comm.sum(np.tensordot(stack, self._constant, self._constant.ndim))

    @cached_property
    def _constant(self) -> Array:
        """This process's slab of the constant field of norm 1, which the bases always hold."""
        pairs = zip(self.expanded.operator.equivalent.grid, self.local, strict=True)
        first, *others = (axis.roots / axis.extent**0.5 @ own.vectors for axis, own in pairs)
        return reduce(
            np.multiply.outer, others, first[own_share(len(first), self.expanded.job.comm)]
        )

    @cached_property
    def _eigenpairs(self) -> Eigenpairs:
        cells = self.expanded.operator.equivalent.stiffness > 0
        free = on_cores(cells, [own.owners for own in self.local])
        return Eigenpairs.of(self.terms, free, self.expanded.job.comm)

    @cached_property
    def _energies(self) -> Array:
        return own_energies(self.local, self.expanded.job.comm)

    @cached_property
    def _stiffness(self) -> Array:
        """The cells' stiffness at each entry of this process's slab. It is infinite in holes."""
        cells = self.expanded.operator.equivalent.stiffness
        owners = own_owners(self.local, self.expanded.job.comm)
        return on_cores(np.where(cells > 0, cells, np.inf), owners)
