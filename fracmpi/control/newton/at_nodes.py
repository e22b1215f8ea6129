"""The proximal map at the nodes of a rule on each axis. The processes share the nodes by slabs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from fracmpi.adaptive.bases import Bases
from fracmpi.arrays import Array
from fracmpi.axes.rule import Rule
from fracmpi.parallel.job import Job
from fracmpi.tensors.estimator import Probes
from fracmpi.tensors.linalg import multiply_mode, multiply_stack
from fracmpi.tensors.projected import Projected, compact, proximal_map
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.tucker import Tucker

_PROBES = 128  # more than usual: a safety factor costs dearly where errors fall so slowly
_CHUNK_NODES = 2**17  # stay in the cache
_NODES_PER_PAUSE = 2**25
_SINGLE_ROUNDING, _SINGLE_RANGE = 3e-7, 1e6

Change = Callable[[range, Array], Array]
"""Maps the values at some nodes of the first axis, and all of the others, to new ones."""


@dataclass(frozen=True, eq=False)
class Applied:
    """The control of an argument: its `load`, which is its projection on the bases, and its `norm`.

    `free` has a bit for each of this process's nodes, which is set where the control follows the
    argument: at no bound, and not held at zero.
    """

    load: Sliced
    norm: float
    free: dict[range, Array]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Applies the bounds and the threshold of `proximal` to cores at the `rows` of the `bases`.

    The bounds are values, not coordinates. Its methods are collective, unless they say otherwise.
    """

    proximal: Projected
    rules: Sequence[Rule]
    bases: Bases
    rows: Rows
    job: Job

    def apply(self, argument: Sliced) -> Applied:
        squares, free = np.zeros(1), {}

        def control(nodes: range, values: Array) -> Array:
            shrunk = proximal_map(values, None, None, self.proximal.threshold)
            values = np.clip(shrunk, *self._bounds(nodes, shrunk.dtype))
            follows = values == shrunk
            free[nodes] = np.packbits(
                follows & (values != 0) if self.proximal.threshold else follows
            )
            squares[0] += self._sum(nodes, np.square(values, out=shrunk))
            return values

        load = self._through(argument, control)
        return Applied(load, math.sqrt(self.job.comm.sum(squares)[0]), free)

    def derivative(self, at: Applied, direction: Sliced) -> Sliced:
        """How the load changes along a direction of the argument, in that one's precision."""

        def masked(nodes: range, values: Array) -> Array:
            values *= np.unpackbits(at.free[nodes], count=values.size).reshape(values.shape)
            return values

        return self._through(direction, masked)

    def sketch(self, argument: Sliced, mode: int) -> tuple[Sliced, Array, Array]:
        """The load; random fibres of the control along `mode`; and its sums.

        The fibres are in the rule's coordinates, and safely as large as the control. The sums are
        those of the squares and of the magnitudes.
        """
        roots = [np.sqrt(rule.weights)[:, None] for rule in self.rules]
        probes = Probes.draw([*map(len, roots)], self.job.fresh_seed(), _PROBES)
        pairs = zip(roots, probes.vectors, strict=True)
        first, *others = ((root * own).astype(argument.slab.dtype) for root, own in pairs)
        fibres, sums = np.zeros(probes.vectors[mode].shape), np.zeros(2)

        def control(nodes: range, values: Array) -> Array:
            values, own = self._control(nodes, values), _slice(nodes)
            fibres[slice(None) if mode else own] += _fibres(values, [first[own], *others], mode)
            sizes = np.abs(values)
            sums[1] += self._sum(nodes, sizes)
            sums[0] += self._sum(nodes, np.square(sizes, out=sizes))
            return values

        load, comm = self._through(argument, control), self.job.comm
        return (load, probes.scale * roots[mode] * comm.sum(fibres), comm.sum(sums))

    def spread(self, argument: Sliced, order: Array) -> Sliced:
        """A core at the nodes of the first axis, which are put in this `order`."""
        return argument.along(0, self._matrices[0][0][order].astype(argument.slab.dtype))

    def control_at(self, nodes: range, spread: Array) -> Array:
        """At some nodes of the first axis, from their rows of a `spread` core. Not collective."""
        others = [own.astype(spread.dtype, copy=False) for own in self._matrices[0][1:]]
        return self._control(nodes, _expanded(spread, others))

    def _control(self, nodes: range, argument: Array) -> Array:
        return proximal_map(argument, *self._bounds(nodes, argument.dtype), self.proximal.threshold)

    def _through(self, core: Sliced, change: Change) -> Sliced:
        """To the nodes, through `change`, and back, a few nodes of the first axis at a time."""
        comm, precision = self.job.comm, core.slab.dtype
        into, back = (
            [own.astype(precision, copy=False) for own in side] for side in self._matrices
        )
        spread, mine = core.along(0, into[0]), comm.slice_of(range(len(into[0])))
        plane, longest = math.prod(map(len, into[1:])), len(comm.slice_of(range(len(into[0])), 0))
        step = max(_CHUNK_NODES // plane, 1)
        for number, start in enumerate(range(0, longest, step), start=1):
            if nodes := mine[start : start + step]:
                own = spread.slab[start : start + step]
                own[:] = multiply_stack(change(nodes, _expanded(own, into[1:])), back[1:])
            if number % max(_NODES_PER_PAUSE // (step * plane), 1) == 0:
                self.job.journal.pause()
        return replace(spread.along(0, back[0]), rows=self.rows)

    @cached_property
    def _matrices(self) -> tuple[list[Array], list[Array]]:
        """For each axis, the basis at the nodes; and that transposed, times the weights."""
        pairs = zip(self.rules, self.bases.axes, self.rows, strict=True)
        into = [rule.values(axis.columns)[:, rows] for rule, axis, rows in pairs]
        return into, [rule.weights * own.T for rule, own in zip(self.rules, into, strict=True)]

    @cached_property
    def _bounds_at_nodes(self) -> list[Tucker | Array]:
        """The bounds at the nodes. One that is constant along the first axis is formed once."""

        def prepared(bound: Tucker | None, if_none: float) -> Tucker | Array:
            if bound is None:
                return np.array(if_none)
            factors = map(Rule.at_nodes, self.rules, bound.factors)
            bound = compact(Tucker(bound.core, tuple(factors)))
            return bound.full() if bound.shape[0] == 1 else bound

        return [prepared(self.proximal.lower, -np.inf), prepared(self.proximal.upper, np.inf)]

    def _bounds(self, nodes: range, precision: DTypeLike) -> tuple[Array, Array]:
        def values(bound: Tucker | Array) -> Array:
            if isinstance(bound, Tucker):
                first, *others = bound.factors
                bound = _expanded(multiply_mode(bound.core, first[_slice(nodes)], 0), others)
            with np.errstate(over="ignore"):  # a bound beyond single precision is none
                return bound.astype(precision, copy=False)

        lower, upper = map(values, self._bounds_at_nodes)
        return lower, upper

    def _sum(self, nodes: range, values: Array) -> float:
        for rule in self.rules[:0:-1]:
            values = values @ rule.weights.astype(values.dtype, copy=False)
        return float(values @ self.rules[0].weights[_slice(nodes)])


def as_rough_as(allowed: float, argument: Sliced, control: Applied) -> tuple[Sliced, float]:
    """The argument in single precision, which is twice as fast, if that errs by under `allowed`.

    Also gives the error that is made. Collective.
    """
    size = max(argument.norm(), control.norm)  # a bound may hold the control far above it
    if 1 / _SINGLE_RANGE < size < _SINGLE_RANGE and _SINGLE_ROUNDING * size < allowed:
        return argument.scaled(1.0, np.float32), _SINGLE_ROUNDING * size
    return argument, 0.0


def _slice(nodes: range) -> slice:
    return slice(nodes.start, nodes.stop)


def _expanded(stack: Array, matrices: Sequence[Array]) -> Array:
    """The last mode goes last, as one large product. The result is always a new array."""
    for mode, matrix in enumerate(matrices, start=1):
        stack = multiply_mode(stack, matrix, mode)
    return stack if matrices else stack.copy()


def _fibres(values: Array, probes: Sequence[Array], mode: int) -> Array:
    """Column k is `values`, contracted along every other mode with column k of its `probes`."""
    others = [other for other in range(values.ndim) if other != mode]
    if not others:
        return np.repeat(values[:, None], probes[0].shape[1], axis=1)
    last = others.pop()
    operands: list = [multiply_mode(values, probes[last].T, last), [*range(values.ndim)]]
    for other in others:
        operands += [probes[other], [other, last]]
    return np.einsum(*operands, [mode, last])
