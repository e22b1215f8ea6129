"""Measuring how far the state of a control's load is from that of the control itself.

The load differs from the control in two ways: it comes from a rule's nodes, and it lies in the
bases. Both differences are rough, so both are measured after the operator has damped them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.states.equation import Defect
from fracmpi.states.sketched import random_fibres
from fracmpi.tensors.linalg import column_norms, norm
from fracmpi.tensors.quadrature import Rule
from fracmpi.tensors.tucker import weighted_factor

_PROBES = 24
_SAFETY = 2.0  # on a measured size
_CHEAP_NODES = 2**22  # up to here, a finer rule is as fine as it can be
_STRIDE = 3e-2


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
    """Errors in the state: from what the bases have `missed`, and from the `nodes`.

    `by_panel` says how the latter is spread over each axis's panels. The columns of `details[l]`
    vary along axis l as the argument and the bounds do. `norm` and `magnitude` are the control's
    root sum of squares and its sum of magnitudes.
    """

    missed: Defect
    nodes: float
    by_panel: Sequence[Array]
    details: Sequence[Array]
    norm: float
    magnitude: float

    @classmethod
    def of(cls, dual: Dual, point: Point, dampings: Sequence[AxisDamping]) -> "Survey":
        """Applies the law again with a finer rule, along one axis at a time. Collective."""
        comm, modes = dual.job.comm, range(len(dampings))
        changes, directions, by_panel, sums = [], [], [], []
        for mode, rule, damping in zip(modes, dual.rules, dampings, strict=True):
            nodes = replace(dual.nodes, rules=_finer(dual, mode))
            load, fibres, own_sums = nodes.sketch(point.argument, mode, _PROBES)
            fibres *= _SAFETY / math.sqrt(_PROBES)
            change = load.plus(-1, point.control.load)
            changes.append(dual.equation.solve(change, dual.bases.all_rows))
            basis = dual.bases.axes[mode]
            missed = (not basis.complete) * basis.outside(fibres, dual.controlled.intervals[mode])
            directions.append(comm.by_columns(damping.damp, missed))
            shares = rule.surplus(fibres) * damping.of_panels(rule) * (rule.lengths > 1)
            by_panel.append(shares * (changes[-1].norm() / (norm(shares) or 1.0)))
            sums.append(own_sums)
        apart = math.hypot(*map(norm, by_panel))
        total = _SAFETY * max(apart, reduce(lambda a, b: a.plus(1, b), changes).norm())
        by_panel = [own * (total / (apart or 1.0)) for own in by_panel]
        squares, magnitude = np.mean(sums, axis=0)
        missed_size = math.hypot(*map(norm, directions))
        return cls(
            Defect(missed_size, directions=directions if missed_size else (), stride=_STRIDE),
            total,
            by_panel,
            _details(dual, point),
            math.sqrt(squares),
            magnitude,
        )


def unresolved(rule: Rule, details: Array, damping: AxisDamping) -> Array:
    """For each panel, the error in the state that detail between its nodes could make.

    A narrow peak of the argument may cross a bound unseen by both a rule and its finer one.
    """
    return rule.surplus(details) * damping.of_panels(rule) * (rule.lengths > 1)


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
