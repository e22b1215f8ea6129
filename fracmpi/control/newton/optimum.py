"""From a problem with bounds or sparsity to its fields."""

import math
from collections.abc import Sequence
from dataclasses import fields as fields_of
from dataclasses import replace
from functools import partial

import numpy as np

from fracmpi.adaptive.loop import adapt
from fracmpi.arrays import Function
from fracmpi.axes.coordinates import as_values
from fracmpi.control.method import Answer
from fracmpi.control.newton.certificate import Certificate
from fracmpi.control.newton.dual import Dual
from fracmpi.control.newton.quadrature_error import AxisMajorant
from fracmpi.control.newton.splitting import first_rules, near_dips
from fracmpi.control.newton.step import Newton
from fracmpi.control.problem import Problem
from fracmpi.operators.interface import Outcome
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

_OUT_OF_REACH = 1e100  # times the data
_FIRST_RTOL = 1e-3
_MILD_CONDITION = 15.0


def by_newton(
    problem: Problem, majorants: Sequence[Function], unit: float, tolerance: float
) -> Answer:
    """Every field to a relative `tolerance`, if possible. Collective.

    The problem's data have been divided by `unit`, but its penalty has not.
    """
    job, penalty = problem.job, problem.penalty
    assert penalty.bounds
    proximal, bounds_error = penalty.proximal_map(job)
    is_met = job.comm.broadcast(not (norm(problem.target.core) or problem.source))
    if is_met and job.comm.on_root(penalty.bounds.allow_zero):  # whatever the bounds' errors are
        proximal, bounds_error = job.comm.on_root(partial(penalty.exactly_zero, proximal)), 0.0
    rules = first_rules([axis.axis.widths for axis in problem.bases.axes], penalty.bounds.grid)
    volume = math.prod(rule.lengths.sum() for rule in rules)
    size = unit * problem.sensitivities.target["control"] / math.sqrt(volume)
    for name in penalty.bounds.varying:
        rules = job.comm.on_root(partial(near_dips, rules, getattr(proximal, name), size))
    dual = Dual(
        **{field.name: getattr(problem, field.name) for field in fields_of(problem)},
        proximal=_in_reach(proximal, _OUT_OF_REACH * unit).scaled(1 / unit),
        rules=rules,
        rtol=_FIRST_RTOL,
        is_mild=problem.galerkin.images_are_free and problem.condition < _MILD_CONDITION,
    )
    step = Newton(dual, [*map(AxisMajorant, majorants, rules)], bounds_error / unit)
    found, budget, left, obstacle = adapt(step, tolerance, job, "misfit")
    error, sensitivity = budget.causes["bounds"]
    if obstacle and budget.weight(sensitivity) * error.rounding > tolerance / 2:
        obstacle = "bounds"
    fields, point, quadrature = _fields(found, left), found.point, found.quadrature
    argument = as_values(fields["control"].tensor.scaled(unit), penalty.bounds.grid)
    control = replace(proximal, argument=argument)
    errors = found.dual.operator_errors(point.load, point.misfit)
    return Answer(
        Outcome(fields, operator_errors=errors, obstacle=obstacle),
        misfit=found.fields.misfit,
        control_norm=quadrature.norm if quadrature else 0.0,
        bounded=control if quadrature else job.comm.on_root(partial(penalty.exactly_zero, control)),
        magnitude=quadrature.magnitude if quadrature else 0.0,
        sizes=budget.norms,
    )


def _fields(found: Certificate, tolerance: float) -> dict[str, Truncated]:
    """At their least ranks. The control's is its argument, whose errors are passed on."""
    dual = found.dual
    budget = found.budget
    argument = found.point.argument
    state = found.fields.state
    if not found.quadrature:
        argument, state = argument.scaled(0.0), state if dual.source else state.scaled(0.0)
    fields = {"control": dual.truncated("control", argument, budget, tolerance)[0]}
    for name, tensor in {"state": state, "adjoint": found.fields.adjoint}.items():
        fields[name] = budget.certified(
            name, hosvd(Truncated(tensor), Accuracy(tolerance), dual.job)
        )
    return fields


def _in_reach(proximal: Projected, reach: float) -> Projected:
    """The map without a constant bound that only stands for infinity, and would overflow."""

    def kept(bound: Tucker | None, sign: float) -> Tucker | None:
        is_constant = bound and all(np.isin(factor, (0, 1)).all() for factor in bound.factors)
        return None if bound and is_constant and (sign * bound.core).max() > reach else bound

    return replace(proximal, lower=kept(proximal.lower, -1), upper=kept(proximal.upper, 1))
