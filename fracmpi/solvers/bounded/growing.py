"""Newton's method for a bounded control, on bases and rules that grow until the error is small.

Each cycle starts from the solution on coarser ones, so most steps are cheap, and the last cycles
need only one or two.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from fracmpi.arrays import EPSILON, Array
from fracmpi.solvers.bounded.certificate import SHARES, Certificate, gains_of, norms_of
from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.solvers.bounded.refinement import (
    MOST_NODES,
    around,
    count_nodes,
    resolving,
    split_for,
)
from fracmpi.solvers.bounded.survey import AxisDamping, Survey
from fracmpi.solvers.iteration import Check, Step, equal_stride
from fracmpi.states.bases import SHALLOWEST_GROWTH
from fracmpi.tensors.pcg import Patience
from fracmpi.tensors.quadrature import Rule
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.tucker import Tucker, weighted_factor

_FIRST_AIM, _STRIDE = 0.1, 2e-2
_RESIDUAL_SHARE = 0.1  # of the error that a cycle aims for
_FIRST_GROWTH = 1e-2  # of the data, the first bases miss this fraction
_FORCING = 0.03  # of the residual, what a step aims for while the free set still moves
_PATIENCE = 25
_SAVED_ACCURACY = 1e-11  # to which the bases hold the iterate of a checkpoint


class NewtonSystem:
    """A `System` for the misfit. A core may have `max_entries`.

    The tensors of the law's bounds are within `limits_error` of the input's.
    """

    def __init__(
        self, dual: Dual, dampings: Sequence[AxisDamping], limits_error: float, max_entries: int
    ) -> None:
        self._dual, self._dampings, self._limits_error = dual, dampings, limits_error
        self._max_entries, self._comm = max_entries, dual.job.comm
        self._x = Sliced.zeros(dual.observed.rows, self._comm)
        self._load, self._tolerance, self._aim, self._disappointing = 0.0, 0.0, 1.0, math.inf
        self._limit: str | None = None
        self._before: Certificate | None = None
        self._fresh: Point | None = None  # that of the last step, until it is checked

    def start(self, saved: Tucker | None, tolerance: float) -> Check[Certificate]:
        self._tolerance = 1.2 * tolerance
        for defect in self._dual.goal.defects(self._dual.observed, self._dual.bases).values():
            if defect.directions:
                self._grow(self._dual.bases.in_bands(defect.directions), _FIRST_GROWTH)
        if saved:
            self._grow(
                [weighted_factor(saved, m) for m in range(len(saved.shape))], _SAVED_ACCURACY
            )
            self._x = self._dual.observed(self._dual.bases.core_of(saved, self._x.rows))
        return self.check()

    def cycle(self) -> Iterator[Step]:
        last = self._last
        self._aim = self._comm.broadcast(self._next_aim())
        self._grow_by_defects()
        if last.survey:
            self._refine(last.survey)
        point = last.point if self._dual is last.dual else self._dual.at(self._x)
        size, patience, forcing = point.residual.norm(), Patience(), _FORCING
        while size > (goal := self._goal(point)):
            point, before = self._dual.after(point, max(goal, forcing * size)), size
            self._x, self._fresh, size = point.misfit, point, point.residual.norm()
            forcing = min(_FORCING, (size / before) ** 2)
            done = size <= self._goal(point) or patience.runs_out(size, _PATIENCE)
            yield Step(size / self._load, self._dual.bases.shape, done)

    def check(self) -> Check[Certificate]:
        point, self._fresh = self._fresh or self._dual.at(self._x), None
        aims = self._aim, max(_STRIDE * self._aim, min(self._tolerance, self._aim))
        found = Certificate.of(
            self._dual, point, self._dampings, self._limits_error, aims, self._before
        )
        self._last = self._before = found
        residual = point.residual.norm()
        self._load = self._load or residual or 1.0
        return Check(residual / self._load, found.bound, found.floor, self._limit, found)

    def iterate(self) -> Tucker:
        return Tucker(self._x.whole(), self._dual.bases.factors(self._x.rows))

    def _next_aim(self) -> float:
        last = self._last
        missed = min(last.from_bases + last.from_rules, 1.0)
        if not last.point.misfit.norm():
            return _FIRST_AIM
        if missed <= self._tolerance:
            return self._tolerance
        return missed * equal_stride(missed, self._tolerance, _STRIDE)

    def _goal(self, point: Point) -> float:
        """The residual to reach. One far below the other errors would be undone by growth."""
        gains, norms = (
            gains_of(self._dual.goal.sensitivity)["target"],
            norms_of(self._dual, point),
        )
        if not norms["adjoint"]:
            return 0.0
        if not self._last.survey and self._last.norms["control"]:
            norms = self._last.norms
        allowed = min(size / gains[name] for name, size in norms.items() if size)
        noise = 4 * EPSILON * (self._load + self._dual.equation.gain * point.load.norm())
        return self._comm.broadcast(max(_RESIDUAL_SHARE * self._aim * allowed, noise))

    def _grow_by_defects(self) -> None:
        missed, directions = self._comm.broadcast(self._last.from_bases), self._last.directions
        wanted = 0.5 * SHARES["bases"] * self._aim
        if missed <= wanted or not directions:
            return
        fraction = min(wanted / missed, SHALLOWEST_GROWTH)
        if missed > self._disappointing:  # the last growth gained under half of its digits
            directions = self._dual.bases.in_bands(directions)
        self._disappointing = math.sqrt(fraction) * missed
        self._grow(directions, fraction)

    def _grow(self, directions: Sequence[Array], fraction: float) -> None:
        bases, capped = self._dual.bases.grown_within(directions, fraction, self._max_entries)
        self._limit = "memory" if capped else self._limit
        if bases.shape != self._dual.bases.shape:
            self._dual = replace(self._dual, equation=self._dual.equation.grown(bases))
            self._x = self._x.on(self._dual.observed.rows)

    def _refine(self, survey: Survey) -> None:
        """As far as the aim needs, or else as far as the limit on the nodes allows."""
        aim = self._aim
        while count_nodes(rules := self._rules_for(survey, aim)) > MOST_NODES and aim < 1:
            aim, self._limit = 2 * aim, "nodes"
        if count_nodes(self._dual.rules) < count_nodes(rules) <= MOST_NODES:
            self._dual = replace(self._dual, rules=rules)

    def _rules_for(self, survey: Survey, aim: float) -> list[Rule]:
        last, old = self._last, self._dual.rules
        allowed = aim / last.weights["nodes"]
        rules = self._comm.on_root(
            lambda: split_for(old, survey.by_panel, SHARES["nodes"] * allowed)
        )
        if last.peak and not last.norms["control"]:
            rules = [*map(around, rules, last.peak)]
        allowed *= SHARES["detail"] / math.sqrt(len(rules))
        axes = zip(rules, survey.details, self._dampings, strict=True)
        return self._comm.share([partial(resolving, *axis, allowed) for axis in axes])
