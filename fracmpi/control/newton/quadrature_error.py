"""Measuring the error of the quadrature by which a bounded control is handled on a large grid.

The bounds are applied only at the nodes of a rule along each axis. Applying them again with finer
rules shows what those nodes miss, and in which panels of the rules.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.coordinates import in_coordinates
from fracmpi.axes.rule import Rule
from fracmpi.control.newton.at_nodes import as_rough_as
from fracmpi.control.newton.dual import Dual, Point
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import column_norms, leading_directions, norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.tucker import weighted_factor

_SAFETY = 2.0  # the error of the nodes, over the change that finer ones make
_CHEAP_NODES = 2**22  # up to here, a finer rule is as fine as it can be
_MOST_PARTS = 8  # of a panel, on an axis of panels, where the finest rule is far too fine


@dataclass(frozen=True, eq=False)
class AxisMajorant:
    """`|S x| <= |damp(x)|`, where `damp` acts on the columns of x along the axis of a `rule`."""

    damp: Callable[[Array], Array]
    rule: Rule

    def of_cubics(self, rule: Rule, coordinates: Array, comm: Communicator) -> float:
        """The norm of `damp` of columns in a rule's coordinates. Collective."""
        return norm(comm.by_columns(self.damp, rule.prolong(coordinates)))

    def of_panels(self, rule: Rule) -> Array:
        """About the most that S makes of an error of norm 1 in each panel."""
        return np.exp(np.interp(np.log(rule.lengths), *self._of_boxes))

    @cached_property
    def _of_boxes(self) -> tuple[Array, Array]:
        lengths, boxes = self.rule.boxes(6)
        return np.log(lengths), np.log(column_norms(self.damp(boxes)))


@dataclass(frozen=True, eq=False)
class QuadratureError:
    """The `error` that the nodes cause in the state, and its spread over each axis's panels.

    The columns of `details[l]` vary along axis l as the argument and the bounds do. `norm` and
    `magnitude` are the control's root sum of squares and its sum of magnitudes.
    """

    error: float
    by_panel: Sequence[Array]
    details: Sequence[Array]
    norm: float
    magnitude: float

    @classmethod
    def of(
        cls, dual: Dual, point: Point, majorants: Sequence[AxisMajorant], allowed: float
    ) -> "QuadratureError":
        """Errors below `allowed` need not be told apart. Collective."""
        argument, _ = as_rough_as(allowed / dual.galerkin.norm, point.argument, point.control)
        details = _details(dual, point)
        axes = enumerate(zip(majorants, details, strict=True))
        found = (_along(mode, dual, point, argument, *own) for mode, own in axes)
        changes, by_panel, sums = zip(*found, strict=True)
        together = reduce(lambda a, b: a.plus(1, b), changes).norm()
        apart = math.hypot(*map(norm, by_panel))
        error, (squares, magnitude) = _SAFETY * max(together, apart), np.mean(sums, axis=0)
        spread = [own * (error / (apart or 1.0)) for own in by_panel]
        return cls(error, spread, details, math.sqrt(squares), float(magnitude))


def unresolved(rule: Rule, details: Array, majorant: AxisMajorant) -> Array:
    """For each panel, the error in the state that detail between the finer nodes could make.

    A narrow peak of the argument may cross a bound unseen by both a rule and its finer one.
    """
    finer = rule.split(2)
    errors = finer.surplus(details) * majorant.of_panels(finer) * finer.can_split
    return np.hypot.reduceat(errors, np.searchsorted(finer.edges, rule.edges[:-1]))


def _along(
    mode: int, dual: Dual, point: Point, argument: Sliced, majorant: AxisMajorant, details: Array
) -> tuple[Sliced, Array, Array]:
    """With a finer rule along one mode: the state's change, its size by panel, and the sums."""
    rule, nodes = dual.rules[mode], replace(dual.nodes, rules=_finer(dual, mode))
    load, fibres, sums = nodes.sketch(argument, mode)
    difference = point.control.load.plus(-1, load.scaled(1.0, float))
    size = 0.0 if rule.cubics.is_grid else difference.norm()
    unit = difference.scaled(1 / size if size else 0.0, np.float32)
    change = dual.galerkin.solve(unit, dual.rough_rtol).state.scaled(size, float)

    # The bases show only the smooth part of the change. The rest is what the cubics miss,
    # whose probes have a safety factor of their own.
    finer = nodes.rules[mode]
    rough, sizes = rule.outside(finer, fibres / _SAFETY)
    error = math.hypot(change.norm(), majorant.of_cubics(finer, rough, dual.job.comm))
    gains = majorant.of_panels(rule) * rule.can_split
    shares = gains * sizes
    doubtful = gains * rule.surplus(details)
    # The cubics of a bound that jumps overshoot, and can make a control where there is none.
    unexplained = max(error - _SAFETY * norm(shares), 0.0)
    shares += doubtful * (unexplained / (norm(doubtful) or 1.0))
    return change, shares * (error / (norm(shares) or 1.0)), sums


def _finer(dual: Dual, mode: int) -> list[Rule]:
    rules = [*dual.rules]
    work = math.prod(
        max(rule.size, len(rows)) for rule, rows in zip(rules, dual.controlled.rows, strict=True)
    )
    most = _CHEAP_NODES if rules[mode].axis.is_grid else _MOST_PARTS
    rules[mode] = rules[mode].split(min(max(_CHEAP_NODES // work, 2), most))
    return rules


def _details(dual: Dual, point: Point) -> list[Array]:
    bounds = [bound for bound in (dual.proximal.lower, dual.proximal.upper) if bound]
    bounds += dual.job.comm.on_root(lambda: dual.penalty.forced_parts(dual.proximal))
    grid = dual.bounds.grid
    details = []
    for mode, factor in enumerate(dual.bases.factors(point.argument.rows)):
        vectors, sizes = leading_directions(point.argument.unfolding(mode), 0.0, dual.job.comm)
        parts = [factor @ (vectors * sizes)]
        for bound in bounds:
            if _varies_within_panels(bound.factors[mode], dual.rules[mode]):
                # A factor of ones, as along time, repeats each fibre.
                repeats = math.prod(len(f) for f in bound.factors if (f == 1).all())
                parts.append(
                    math.sqrt(repeats) * weighted_factor(in_coordinates(bound, grid), mode)
                )
        details.append(np.hstack(parts))
    return details


def _varies_within_panels(factor: Array, rule: Rule) -> bool:
    changes = 1 + np.flatnonzero(np.any(factor[1:] != factor[:-1], axis=1))
    return not np.isin(changes, rule.axis.offsets[np.isin(rule.axis.edges, rule.edges)]).all()
