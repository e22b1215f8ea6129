"""The `Step` for a bounded or sparse control: Newton's method, on bases and rules that grow.

Each cycle starts from the solution on coarser ones, so most iterations are cheap, and the last
cycles need only one or two.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fracmpi.adaptive.enrichment import Enrichment
from fracmpi.adaptive.loop import Estimate, Iterate
from fracmpi.arrays import EPSILON
from fracmpi.axes.rule import Rule
from fracmpi.control.newton.certificate import SHARES, Certificate
from fracmpi.control.newton.continuation import Continuation
from fracmpi.control.newton.dual import Dual, Point
from fracmpi.control.newton.quadrature_error import AxisMajorant, QuadratureError
from fracmpi.control.newton.splitting import MOST_NODES, around, count_nodes, resolving, split_for
from fracmpi.parallel.journal import State
from fracmpi.tensors.pcg import Patience

_FIRST_REDUCTION, _REDUCTION = 0.1, 2e-2  # the most that a cycle multiplies the error by
_RESIDUAL_SHARE = 0.11  # of the error that a cycle aims for
_STAGE_ERROR = 0.05  # which is enough while gamma is still too large
_FIRST_BASES = 1e-2  # of the data, the first bases miss this fraction
_FORCING = 0.01  # of the residual, what an iteration aims for while the free set still moves
_NOISE = 100.0  # times the rounding of one solve, where iterations may stop gaining
_NOTHING = 1e-200  # of the data: a residual that could not be scaled to 1 without overflow
_RULES_ENTRY = "field rules"


class Newton:
    """The `Step` whose iterate is the misfit. The bounds' tensors are within `bounds_error`."""

    def __init__(self, dual: Dual, majorants: Sequence[AxisMajorant], bounds_error: float) -> None:
        self._dual, self._majorants, self._bounds_error = dual, majorants, bounds_error
        self._comm, self._enrichment = dual.job.comm, Enrichment(dual.job.max_entries)
        self._x, self._continuation = dual.observed.carried(None), Continuation()
        self._first_residual, self._aim, self._is_short_of_nodes = 0.0, 1.0, False
        self._known: tuple[Dual, Point] | None = None  # the last point that was computed

    def start(self, saved: State | None, tolerance: float) -> Estimate[Certificate]:
        self._tolerance = tolerance
        self._move_to(self._dual.holding_data(self._enrichment, _FIRST_BASES, by_scale=True))
        if saved:
            self._first_residual = self._point_on(self._dual).residual.norm()
            self._dual, core = self._dual.resumed(saved)
            self._x, self._aim = self._dual.observed.restored(core), saved.get("aim", 1.0)
            self._dual = replace(self._dual, rtol=saved.get("rtol", self._dual.rtol))
            if rules := self._dual.job.journal.recall(_RULES_ENTRY):  # coarser ones would spoil it
                pairs = zip(self._dual.rules, rules["edges"], strict=True)
                self._dual = replace(self._dual, rules=[replace(x, edges=e) for x, e in pairs])
        else:
            self._continuation = Continuation.of(self._dual.condition)
        return self._estimate(None)

    def enrich(self, aim: float) -> None:
        last, self._aim = self._last, aim
        if last.quadrature:
            self._refine(last.quadrature)
        dual, wanted = self._dual, SHARES["bases"] * self._aim
        missed = self._comm.broadcast(last.budget.from_bases)
        is_mild = dual.is_mild and not (missed > wanted and self._enrichment.was_idle(missed))
        bases = self._enrichment.towards(wanted, dual.bases, last.budget)
        rtol = self._comm.broadcast(min(dual.rtol, last.fields.rtol))
        self._move_to(replace(dual.extended(bases), rtol=rtol, is_mild=is_mild))

    def solve(self, aim: float) -> Iterator[Iterate]:
        for factor in self._continuation.next_factors():
            self._x = self._continuation.start(factor, self._x)
            dual = self._dual.with_gamma_times(factor) if factor > 1 else self._dual
            for iterate in self._iterates(dual):
                if iterate.last:
                    self._continuation.note(factor, self._x)
                yield iterate._replace(last=iterate.last and factor == 1)

    def estimate(self) -> Estimate[Certificate]:
        return self._estimate(self._last)

    def state(self) -> State:
        dual = self._dual
        return dual.state_of(dual.observed.saved(self._x)) | {"rtol": dual.rtol}

    def _move_to(self, dual: Dual) -> None:
        self._dual, self._x = dual, dual.observed.carried(self._x)

    def _point_on(self, dual: Dual) -> Point:
        """The iterate's point. It costs two solves, unless it has just been found."""
        if not (self._known and self._known[0] is dual and self._known[1].misfit is self._x):
            self._known = dual, dual.at(self._x, self._known[1] if self._known else None)
        return self._known[1]

    def _estimate(self, last: Certificate | None) -> Estimate[Certificate]:
        point = self._point_on(self._dual)
        aims = self._aim, max(_REDUCTION * self._aim, min(self._tolerance, self._aim))
        found = Certificate.of(self._dual, point, self._majorants, self._bounds_error, aims, last)
        self._last, budget, residual = found, found.budget, point.residual.norm()
        self._first_residual = self._first_residual or residual or 1.0
        resolved, reduction = min(budget.from_bases + budget.part("nodes", "detail"), 1), _REDUCTION
        if not point.misfit.norm():
            resolved, reduction = 1, _FIRST_REDUCTION
        limits = {
            "memory": self._enrichment.capped,
            "nodes": self._is_short_of_nodes,
            "max_rank": found.fields.capped,
        }
        limit = next((name for name, is_met in limits.items() if is_met), None)
        return Estimate(found, budget, residual / self._first_residual, resolved, reduction, limit)

    def _iterates(self, dual: Dual) -> Iterator[Iterate]:
        """At least one, unless the iterate is exact."""
        point, patience, forcing = self._point_on(dual), Patience(), _FORCING
        size = point.residual.norm()
        done = self._comm.broadcast(size <= _NOTHING)
        while not done:
            aimed = min(max(self._goal(dual, point), forcing * size), size / 10)
            point, before = dual.after(point, 0.9 * aimed / size, self._dual.rough_rtol), size
            self._x, self._known, size = point.misfit, (dual, point), point.residual.norm()
            forcing = min(_FORCING, (size / before) ** 2)
            noise = EPSILON * (point.misfit.norm() + dual.galerkin.norm * point.load.norm())
            is_stuck = patience.runs_out(size) or before / 2 < size < _NOISE * noise
            goal = max(self._goal(dual, point), noise, _NOTHING)
            done = self._comm.broadcast(size <= goal or is_stuck)
            yield Iterate(size / self._first_residual, dual.bases.shape, done)

    def _goal(self, dual: Dual, point: Point) -> float:
        """The residual to reach. One far below the other errors would be undone by growth."""
        gains, norms = dual.sensitivities.target, point.norms()
        if not self._last.quadrature and self._last.budget.norms["control"]:
            norms = dict(self._last.budget.norms)
        allowed = min((size / gains[name] for name, size in norms.items() if size), default=0.0)
        if dual is not self._dual:
            allowed = _STAGE_ERROR * max(allowed, math.sqrt(dual.gamma) * norms["control"])
            return self._comm.broadcast(allowed)
        return self._comm.broadcast(_RESIDUAL_SHARE * self._aim * allowed)

    def _refine(self, quadrature: QuadratureError) -> None:
        """Split the rules as far as the aim needs. If that takes too many nodes, raise the aim."""
        while count_nodes(rules := self._rules_for(quadrature)) > MOST_NODES and self._aim < 1:
            self._aim, self._is_short_of_nodes = 2 * self._aim, True
        edges, old = ([rule.edges for rule in own] for own in (rules, self._dual.rules))
        if count_nodes(rules) <= MOST_NODES and not all(map(np.array_equal, edges, old)):
            self._dual = replace(self._dual, rules=rules)
            self._dual.job.journal.record(_RULES_ENTRY, lambda: {"edges": edges})

    def _rules_for(self, quadrature: QuadratureError) -> list[Rule]:
        last, old = self._last, self._dual.rules
        allowed = self._aim / last.budget.weight(self._dual.sensitivities.state)
        rules = self._comm.on_root(
            partial(split_for, old, quadrature.by_panel, SHARES["nodes"] * allowed)
        )
        if last.peak and not last.budget.norms["control"]:
            rules = [*map(around, rules, last.peak)]
        allowed *= SHARES["detail"] / math.sqrt(len(rules))
        axes = zip(rules, quadrature.details, self._majorants, strict=True)
        return self._comm.share([partial(resolving, *axis, allowed) for axis in axes])
