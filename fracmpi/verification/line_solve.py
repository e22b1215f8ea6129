"""A problem that is not diagonal in known modes, solved on dense arrays over some `Line`s."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job, Observer
from fracmpi.settings.case import Case, Face, ProblemSettings
from fracmpi.tensors.linalg import norm
from fracmpi.verification.diagonal import symbols
from fracmpi.verification.krylov import Unfinished
from fracmpi.verification.lattice import Lattice
from fracmpi.verification.lines import Line, Masses, covered
from fracmpi.verification.medium import Medium
from fracmpi.verification.newton import Newton
from fracmpi.verification.projections import WithinBounds, onto_region
from fracmpi.verification.sums import Sum, project_sum
from fracmpi.verification.uniform import Uniform
from fracmpi.verification.verdict import relative

_ACCURACY = 1 / 30  # of the tolerance
_FINEST = 1e-13
_STEPS = 2000

Operator = Uniform | Medium | Lattice


class Solved(NamedTuple):
    """Fields over `lines`. `slack` estimates the relative error that the iterations have left."""

    lines: Sequence[Line]
    fields: dict[str, Array]
    slack: float


def solve_on(
    lines: Sequence[Line], case: Case, sums: Mapping[str | Face, Sum], job: Job
) -> Solved | None:
    """The solution, or None if an iteration reaches its limit. Collective; one process iterates.

    `sums` has the "target", the "source", each face's load, and a "control" or a "state" to
    start from.
    """
    bases = [line.space.basis for line in lines]
    arrays = {key: project_sum(parts, bases, job) for key, parts in sums.items()}

    def solve() -> Solved | None:
        accuracy, solved = max(_ACCURACY * case.solver.tolerance, _FINEST), None
        operator = _operator(case, lines, accuracy)
        given = {key: operator.free * a for key, a in arrays.items() if isinstance(key, str)}
        given["load"] = np.zeros(operator.free.shape)
        for face, load in arrays.items():
            if isinstance(face, Face):
                gain = operator.at_face(face) if isinstance(operator, Medium) else 1.0
                given["load"] += operator.free * gain * load
        with suppress(Unfinished):
            solved = _attempt(operator, case, lines, given, accuracy, job.observer)
            if solved.slack > 3 * accuracy:  # something cancels
                tighter = max(accuracy**2 / solved.slack, _FINEST)
                given |= solved.fields
                solved = _attempt(operator, case, lines, given, tighter, job.observer)
        return solved

    return job.comm.on_root(solve)


def _operator(case: Case, lines: Sequence[Line], accuracy: float) -> Operator:
    if case.is_separable:
        return Uniform(case, lines)
    return Medium(case, lines) if case.has_medium else Lattice(case, lines, accuracy / 100)


def _attempt(
    operator: Operator,
    case: Case,
    lines: Sequence[Line],
    given: dict[str, Array],
    accuracy: float,
    observer: Observer,
) -> Solved:
    problem = case.problem
    names = ["solution"] if problem.kind == "equation" else ["control", "state", "adjoint"]
    if case.has_bounds or isinstance(operator, Uniform):
        fields, slack = _by_newton(operator, case, lines, given, accuracy, observer)
    elif isinstance(operator, Medium) and not case.has_regions:
        parts = [
            operator.functions(partial(symbols, problem, datum), given[datum], accuracy)
            for datum in ("target", "source", "load")
        ]
        fields = list(sum(parts[1:], parts[0]))
        gain = max(relative(sum(norm(p[i]) for p in parts), norm(f)) for i, f in enumerate(fields))
        slack = accuracy * gain
    elif problem.kind == "equation":
        fields = [operator.inverse_power(given["target"] + given["source"], accuracy)]
        slack = accuracy
    else:
        controlled, observed = (operator.free & mask for mask in _regions(case, lines))
        fields, slack = _optimum(operator, problem, given, controlled, observed, accuracy, observer)
    return Solved(lines, dict(zip(names, fields, strict=True)), slack)


def _regions(case: Case, lines: Sequence[Line]) -> list[Array]:
    """The masks of the control and the observation region, which broadcast over any time."""
    space = lines[: len(case.grid.n)]
    masks = [
        covered(boxes, space, [line.points for line in space]) if boxes else np.ones((), bool)
        for boxes in (case.control_region, case.observation_region)
    ]
    return [mask[..., None] for mask in masks] if case.time else masks


def _strongest(operator: Operator, problem: ProblemSettings) -> float:
    """About the largest state that a control of norm 1 can make, by the power method."""
    lowest_mode = operator.inverse_power(1.0 * operator.free, 0.1)
    return problem.beta * norm(operator.inverse_power(lowest_mode, 0.1)) / norm(lowest_mode)


def _by_newton(
    operator: Operator,
    case: Case,
    lines: Sequence[Line],
    given: dict[str, Array],
    accuracy: float,
    observer: Observer,
) -> tuple[list[Array], float]:
    masses, (controlled, observed) = Masses(lines), _regions(case, lines)
    weights = np.asarray(operator.free & observed if case.hole else observed, float)
    if case.time and case.observes_final:  # the objective is divided by the length of a step
        weights = weights * np.eye(len(lines[-1].points))[-1] / math.sqrt(lines[-1].axis.spacing)
    spread = math.hypot(10, _strongest(operator, case.problem) / math.sqrt(case.problem.gamma))
    finest = max(accuracy / (10 * spread), _FINEST)
    uncontrolled = operator.inverse_power(given["source"], finest)
    if isinstance(operator, Uniform):
        backwards, lift = operator.transposed, operator.lift(given["load"])
    else:
        backwards = operator.inverse_power
        lift = operator.roughly(np.reciprocal, given["load"], finest)
    uncontrolled += lift
    projection = onto_region(operator.free & controlled if case.hole else controlled, masses)
    if case.has_bounds:
        projection = WithinBounds(case, lines, projection)
    wanted = given["target"] - uncontrolled
    solves = operator.inverse_power, backwards
    newton = Newton(
        case.problem,
        *solves,
        operator.free,
        weights,
        projection,
        masses,
        uncontrolled,
        wanted,
        observer,
    )
    return newton.solve(given["state"], accuracy, linear=not case.has_bounds)


def _optimum(
    operator: Medium | Lattice,
    problem: ProblemSettings,
    given: dict[str, Array],
    controlled: Array,
    observed: Array,
    accuracy: float,
    observer: Observer,
) -> tuple[list[Array], float]:
    """The control, state and adjoint by conjugate gradients, and their slack.

    The three are updated together, so a short step needs only rough solves.
    """
    beta, gamma, inverse = problem.beta, problem.gamma, operator.inverse_power
    strongest = _strongest(operator, problem)
    spread = math.hypot(1, strongest / math.sqrt(gamma))  # the root of the Hessian's condition
    fine, rough = (max(value / spread, _FINEST) for value in (accuracy, 0.01))

    def damping(rho: Array) -> Array:
        return 1 / (gamma + (beta * rho**-problem.alpha) ** 2)

    control, both = controlled * given["control"], controlled & observed
    lift = operator.roughly(np.reciprocal, given["load"], fine)  # only a medium has a load
    state = lift + inverse(beta * control + given["source"], fine)
    adjoint = inverse(observed * (given["target"] - state), fine)
    least_size = fine * norm(control)
    direction, image, curvature = np.zeros(both.shape), np.zeros(both.shape), 1.0
    for number in range(1, _STEPS + 1):
        residual = controlled * (beta * adjoint - gamma * control)
        size = max(norm(control), least_size)
        if (left := relative(norm(residual) / gamma, size)) <= fine:
            break
        observer.reached(f"step {number}, error {left / fine:.2g} times its goal")
        descent = np.where(
            both, operator.roughly(damping, both * residual, rough), residual / gamma
        )
        direction = descent - np.vdot(descent, image) / curvature * direction
        direction /= norm(direction)
        enough = max(min(fine / left, rough), fine)
        response = beta * inverse(direction, enough)
        echo = inverse(observed * response, enough)
        image = controlled * (gamma * direction + beta * echo)
        curvature = float(np.vdot(direction, image))
        step = np.vdot(direction, residual) / curvature
        control += step * direction
        state += step * response
        adjoint -= step * echo
    else:
        raise Unfinished
    terms = norm(lift) + norm(state - lift)
    gains = [
        spread,
        relative(terms / (2 * math.sqrt(gamma)) + beta * norm(adjoint) / gamma, size),
        relative(terms + strongest * size, norm(state)),
    ]
    return [control, state, adjoint], fine * max(gains)
