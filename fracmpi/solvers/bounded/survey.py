"""Measuring how far a computed state is from that of the control itself.

The control is known only at the nodes, and has a high rank. It is compressed as far as the operator's
damping allows, and the state equation says how far the state is from that tensor's. What the nodes
and the compression miss is found by applying the law again, with finer rules.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.states.beyond import distance
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Truncated, exact_sum
from fracmpi.states.equation import Defect
from fracmpi.states.sketched import random_fibres
from fracmpi.tensors.linalg import column_norms, norm
from fracmpi.tensors.quadrature import Rule
from fracmpi.tensors.tucker import weighted_factor

_PROBES = 8
_SAFETY = 2.0  # on a measured size
_CHEAP_NODES = 2**22  # up to here, a finer rule is as fine as it can be
_SINGLE_ROUNDING, _SINGLE_RANGE = 3e-9, 1e6
_COMPRESSION = 8.0  # times what need not be told apart


@dataclass(frozen=True, eq=False)
class AxisDamping:
    """`|S x| <= |damp(x)|`, where `damp` acts on the columns of x along an axis of `n` points."""

    damp: Callable[[Array], Array]
    n: int

    def of_panels(self, rule: Rule) -> Array:
        """About the most that S makes of an error of norm 1 in each panel."""
        return np.exp(np.interp(np.log(rule.lengths), *self._of_boxes))

    @cached_property
    def _of_boxes(self) -> tuple[Array, Array]:
        lengths = np.unique(np.geomspace(1, self.n, 6).round())
        boxes = np.abs(np.arange(self.n)[:, None] - self.n // 2 + 0.25) < lengths / 2
        return np.log(lengths), np.log(column_norms(self.damp(boxes / np.sqrt(lengths))))


@dataclass(frozen=True, eq=False)
class Survey:
    """Errors in the state: the equation's `defect`, and those from the `nodes` and the `compression`.

    `by_panel` says how the nodes' is spread over each axis's panels. The columns of `details[l]`
    vary along axis l as the argument and the bounds do. `norm` and `magnitude` are the control's
    root sum of squares and its sum of magnitudes. S multiplied the compression's error by `damping`.
    """

    defect: Defect
    nodes: float
    compression: float
    by_panel: Sequence[Array]
    details: Sequence[Array]
    norm: float
    magnitude: float
    damping: float

    @classmethod
    def of(
        cls, dual: Dual, point: Point, dampings: Sequence[AxisDamping], allowed: float, damping: float
    ) -> "Survey":
        """Errors below `allowed` need not be told apart. `damping` is a guess. Collective."""
        job, control = dual.job, None
        if all(axis.complete for axis in dual.bases.axes):
            defect = dual.equation.defect(point.load, point.state, allowed)
        else:
            rank = 3 * max(dual.bases.shape) // 2
            control = dual.nodes.compressed(point.argument, _COMPRESSION * allowed / damping, rank)
            load = exact_sum([control.tensor, dual.goal.source], job) if dual.goal.source else control.tensor
            defect = distance(dual.equation, load, point.state, allowed, job)
        argument = _as_rough_as_allowed(point.argument, allowed / dual.equation.gain)
        axes = [
            _Finer.of(dual, point, argument, control, mode, own) for mode, own in enumerate(dampings)
        ]
        together = reduce(lambda a, b: a.plus(1, b), (axis.change for axis in axes)).norm()
        apart = math.hypot(*(norm(axis.by_panel) for axis in axes))
        nodes = _SAFETY * max(together, apart)
        compression = _SAFETY * math.hypot(*(axis.compression for axis in axes))
        squares, magnitude = np.mean([axis.sums for axis in axes], axis=0)
        import os
        if os.environ.get("DBG") and control: print("      ", control.tensor.ranks, damping)
        return cls(
            defect,
            nodes,
            compression,
            [axis.by_panel * (nodes / (apart or 1.0)) for axis in axes],
            _details(dual, point),
            math.sqrt(squares),
            magnitude,
            job.comm.broadcast(compression / control.error if control and control.error and compression else damping),
        )


@dataclass(frozen=True, eq=False)
class _Finer:
    """What a finer rule along one axis shows. It moves the state on the bases by `change`."""

    change: Sliced
    by_panel: Array
    compression: float
    sums: Array

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        argument: Sliced,
        control: Truncated | None,
        mode: int,
        damping: AxisDamping,
    ) -> "_Finer":
        rule, nodes = dual.rules[mode], replace(dual.nodes, rules=_finer(dual, mode))
        load, fibres, sums = nodes.sketch(argument, mode, _PROBES)
        difference = point.control.load.plus(-1, load.scaled(1.0, float))
        change = dual.equation.solve(difference.scaled(float(not rule.is_grid)), dual.bases.all_rows)

        # The fibres split into what the nodes miss, what the compression drops, and the rest.
        fibres /= math.sqrt(_PROBES)
        cubics, size, compression = rule.lift(rule.restrict(fibres)), change.norm(), 0.0
        if control:
            kept = control.tensor.factors[mode]
            parts = np.hstack([fibres - cubics, cubics - kept @ (kept.T @ cubics)])
            between, compression = map(norm, np.hsplit(dual.job.comm.by_columns(damping.damp, parts), 2))
            size = math.hypot(size, between)
        shares = rule.surplus(fibres) * damping.of_panels(rule) * (rule.lengths > 1)
        return cls(change, shares * (size / (norm(shares) or 1.0)), compression, sums)


def _as_rough_as_allowed(argument: Sliced, allowed: float) -> Sliced:
    """In single precision, which is twice as fast, if its rounding errors are `allowed`."""
    size = argument.norm()
    suffices = 1 / _SINGLE_RANGE < size < _SINGLE_RANGE and _SINGLE_ROUNDING * size < allowed
    return argument.scaled(1.0, np.float32) if argument.comm.broadcast(suffices) else argument


def unresolved(rule: Rule, details: Array, damping: AxisDamping) -> Array:
    """For each panel, the error in the state that detail between its nodes could make.

    A narrow peak of the argument may cross a bound unseen by both a rule and its finer one.
    """
    finer = rule.split(2)
    errors = finer.surplus(details) * damping.of_panels(finer) * (finer.lengths > 1)
    return np.hypot.reduceat(errors, np.searchsorted(finer.edges, rule.edges[:-1]))


def _finer(dual: Dual, mode: int) -> list[Rule]:
    rules = [*dual.rules]
    work = math.prod(
        max(rule.size, len(rows)) for rule, rows in zip(rules, dual.controlled.rows, strict=True)
    )
    rules[mode] = rules[mode].split(max(_CHEAP_NODES // work, 2))
    return rules


def _details(dual: Dual, point: Point) -> list[Array]:
    fibres = random_fibres(point.argument, dual.bases, dual.job)
    bounds = [bound for bound in (dual.law.lower, dual.law.upper) if bound]
    details = []
    for mode, own in enumerate(fibres):
        parts = [own / _SAFETY]
        for bound in bounds:
            if _varies_within_panels(bound.factors[mode], dual.rules[mode]):
                parts.append(weighted_factor(bound, mode))
        details.append(np.hstack(parts))
    return details


def _varies_within_panels(factor: Array, rule: Rule) -> bool:
    return bool(np.any(factor != np.repeat(factor[rule.edges[:-1]], rule.lengths, axis=0)))
