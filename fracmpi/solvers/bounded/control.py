"""The control problem with bounds or sparsity, for any state equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.arrays import Function
from fracmpi.axes.grid import grid_of
from fracmpi.parallel.job import Job
from fracmpi.settings.data_formulas import bound_formulas
from fracmpi.solvers.bounded.certificate import Certificate
from fracmpi.solvers.bounded.dual import Dual
from fracmpi.solvers.bounded.growing import NewtonSystem
from fracmpi.solvers.bounded.limits import Limits
from fracmpi.solvers.bounded.refinement import first_rules
from fracmpi.solvers.bounded.survey import AxisDamping
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS, Restarts
from fracmpi.solvers.posed import Posed, S
from fracmpi.solvers.problem import Bounded, History, Outcome
from fracmpi.solvers.regional.control import Optimiser
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

_LIMITS_SHARE = 1e-3  # of the tolerance, as the relative error of a bound that has a high rank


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
        limits = Limits(
            bound_formulas(linear.case), grid_of(linear.case), regions.intervals, regions.control
        )
        limits.require_order()
        return cls(**vars(replace(linear, regions=regions)), limits=limits, dampings=dampings)

    def solve(self, posed: Posed[S], tolerance: float, history: History, job: Job) -> Outcome:
        problem, (shifted, goal) = self.case.problem, self.goal(posed, history, job)
        bounds = self.limits.tensors(_LIMITS_SHARE * self.case.solver.tolerance, job)
        law = Projected(
            Tucker.zeros(goal.target.shape),
            threshold=problem.sparsity / problem.gamma,
            **{name: bound.tensor for name, bound in bounds.items()},
        )
        equation, rules = self.equation_on(posed.space, job), first_rules(self.regions.intervals)
        system = NewtonSystem(
            Dual(
                equation, self.regions, problem.gamma, law.scaled(1 / posed.unit), rules, goal, job
            ),
            [*map(AxisDamping, self.dampings, law.shape)],
            sum(bound.bound for bound in bounds.values()) / posed.unit,
            self.max_entries,
        )
        limit = self.case.solver.max_iterations or DEFAULT_MAX_ITERATIONS
        restarts = Restarts(posed.space, history, job, limit, name="misfit")
        found, left, obstacle = restarts.solve(system, shifted.left_of(tolerance))
        if obstacle and any(bound.capped for bound in bounds.values()):
            obstacle = "limits"

        fields = self._fields(found, left, job)
        fields["state"] = shifted.restored(fields["state"], tolerance, job)
        law = replace(law, argument=fields["control"].tensor.scaled(posed.unit))
        sums = (found.survey.norm, found.survey.magnitude) if found.survey else (0.0, 0.0)
        sizes = {"control": found.norms["control"]}
        if not found.survey and not fields["state"].norm:
            sizes["state"] = found.norms["state"]
        return Outcome(
            fields,
            self.errors_from_axes(
                found.dual.equation, found.point.load, found.point.misfit, posed.space
            ),
            obstacle or shifted.obstacle,
            made=shifted.made,
            misfit=found.fields.misfit,
            bounded=Bounded(law, *sums),
            sizes=sizes,
        )

    def _fields(self, found: Certificate, tolerance: float, job: Job) -> dict[str, Truncated]:
        """At their least ranks. The control's is its argument, whose errors the law passes on."""
        argument, state = found.point.argument, found.fields.state
        if not found.survey:
            argument, state = (
                argument.scaled(0.0),
                state.scaled(float(bool(found.dual.goal.source))),
            )
        fields, _ = self.lowered_fields(
            {"control": argument}, found, found.dual.bases, tolerance, job
        )
        adjoint = found.fields.response.scaled(1 / found.dual.goal.beta)
        for name, tensor in {"state": state, "adjoint": adjoint}.items():
            small = hosvd(Truncated(tensor), Accuracy(tolerance), job)
            fields[name] = Truncated(
                small.tensor, found.error(name), found.rounding(name)
            ).inheriting(small)
        return fields
