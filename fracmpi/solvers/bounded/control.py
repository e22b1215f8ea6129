"""The control problem with bounds or sparsity, for any state equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import Function
from fracmpi.parallel.job import Job
from fracmpi.solvers.bounded.certificate import Certificate
from fracmpi.solvers.bounded.dual import Dual
from fracmpi.solvers.bounded.growing import NewtonSystem
from fracmpi.solvers.bounded.limits import Limits
from fracmpi.solvers.bounded.refinement import first_rules
from fracmpi.solvers.bounded.survey import AxisDamping
from fracmpi.solvers.bounded.zero import exactly_zero
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS, Restarts
from fracmpi.solvers.posed import Posed, S
from fracmpi.solvers.problem import Bounded, History, Outcome
from fracmpi.solvers.regional.certificate import Goal
from fracmpi.solvers.regional.control import Optimiser
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

_OUT_OF_REACH = 1e100  # times the data


@dataclass(frozen=True, eq=False)
class BoundedControl(Optimiser[S]):
    """Its space is the grid. `dampings[l]` is a W along mode l, with `|S x| <= |W x|`."""

    limits: Limits
    dampings: Sequence[Function]
    share = 0.95

    @classmethod
    def of(cls, linear: Optimiser[S], dampings: Sequence[Function]) -> "BoundedControl[S]":
        """The problem of `linear`, with its input's bounds. Refuses bounds that cross."""
        regions = linear.regions.without_holes()
        limits = Limits.of(linear.case, regions)
        limits.require_order()
        return cls(**vars(replace(linear, regions=regions)), limits=limits, dampings=dampings)

    def solve(self, posed: Posed[S], tolerance: float, history: History, job: Job) -> Outcome:
        shifted, goal = self.goal(posed, history, job)
        law, limits_error = self.limits.law(job)
        is_met = job.comm.broadcast(not shifted.target.norm and not shifted.target.bound)
        if is_met and job.comm.on_root(self.limits.allow_zero):  # whatever the bounds' errors are
            law, limits_error = job.comm.on_root(partial(exactly_zero, law, self.limits)), 0.0
        system = self._system(posed, goal, law, limits_error, job)
        limit = self.case.solver.max_iterations or DEFAULT_MAX_ITERATIONS
        restarts = Restarts(posed.space, history, job, limit, name="misfit")
        found, left, obstacle = restarts.solve(system, shifted.left_of(tolerance))
        if obstacle and found.weights["limits"] * found.causes["limits"].rounding > tolerance / 2:
            obstacle = "limits"

        fields, point, survey = self._fields(found, left, job), found.point, found.survey
        fields["state"] = shifted.restored(fields["state"], tolerance, job)
        law = replace(law, argument=fields["control"].tensor.scaled(posed.unit))
        if not survey:
            law = job.comm.on_root(partial(exactly_zero, law, self.limits))
        return Outcome(
            fields,
            self.errors_from_axes(found.dual.equation, point.load, point.misfit, posed.space),
            obstacle or shifted.obstacle,
            made=shifted.made,
            misfit=found.fields.misfit,
            bounded=Bounded(law, survey.norm, survey.magnitude) if survey else Bounded(law, 0, 0),
            sizes={n: found.norms[n] for n in fields if n == "control" or not fields[n].norm},
        )

    def _system(
        self, posed: Posed[S], goal: Goal, law: Projected, limits_error: float, job: Job
    ) -> NewtonSystem:
        """The `law` and the error of its bounds are in the input's units."""
        equation, rules = self.equation_on(posed.space, job), first_rules(self.regions.intervals)
        law, gamma = (
            _in_reach(law, _OUT_OF_REACH * posed.unit).scaled(1 / posed.unit),
            self.case.problem.gamma,
        )
        dual = Dual(equation, self.regions, gamma, law, self.limits, rules, goal, job)
        dampings = [*map(AxisDamping, self.dampings, law.shape)]
        return NewtonSystem(dual, dampings, limits_error / posed.unit, self.max_entries)

    def _fields(self, found: Certificate, tolerance: float, job: Job) -> dict[str, Truncated]:
        """At their least ranks. The control's is its argument, whose errors the law passes on."""
        goal, bases = found.dual.goal, found.dual.bases
        argument, state = found.point.argument, found.fields.state
        if not found.survey:
            argument, state = argument.scaled(0.0), state if goal.source else state.scaled(0.0)
        fields, _ = self.lowered_fields({"control": argument}, found, bases, tolerance, job)
        adjoint = found.fields.response.scaled(1 / goal.beta)
        for name, tensor in {"state": state, "adjoint": adjoint}.items():
            small = hosvd(Truncated(tensor), Accuracy(tolerance), job)
            certified = Truncated(small.tensor, found.error(name), found.rounding(name))
            fields[name] = certified.inheriting(small)
        return fields


def _in_reach(law: Projected, reach: float) -> Projected:
    """Without a constant bound that only stands for infinity, and would overflow."""

    def kept(bound: Tucker | None, sign: float) -> Tucker | None:
        is_constant = bound and all(np.isin(factor, (0, 1)).all() for factor in bound.factors)
        return None if bound and is_constant and (sign * bound.core).max() > reach else bound

    return replace(law, lower=kept(law.lower, -1), upper=kept(law.upper, 1))
