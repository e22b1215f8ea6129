"""The `Step` for a plain penalty: conjugate gradients for the linear optimality condition

    K u = (gamma + C' S' O' O S C) u = C' S' O' O (target - S source).

All vectors are on the same bases. The true residual differs from the one there only by what the
bases miss of the data, of the state and of the adjoint, and those errors are measured.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fracmpi.adaptive.budget import Budget, Error
from fracmpi.adaptive.enrichment import Enrichment
from fracmpi.adaptive.loop import Estimate, Iterate, adapt
from fracmpi.arrays import EPSILON
from fracmpi.control.coarse import CoarseSolve
from fracmpi.control.method import Answer
from fracmpi.control.problem import Problem
from fracmpi.operators.interface import Outcome, Solution
from fracmpi.parallel.journal import State
from fracmpi.tensors.pcg import Patience, Untruncated, pcg_steps
from fracmpi.tensors.sliced import Sliced

# Shares of an aim. A residual far below the error from the bases would be undone as they grow.
_BASES_SHARE, _RESIDUAL_SHARE, _SOLVE_SHARE = 0.6, 0.25, 0.06
_RESOLUTION = 1e-2  # of the tolerance. The bases would grow by the errors of a coarser measurement
_FIRST_BASES = 3e-3  # of the data, the first bases miss this fraction
_NEARLY_FULL = 0.55  # bases beyond this have too little room left for two more cycles to pay
_DEEPEST_CYCLE, _SHALLOWEST_FIRST_CYCLE = 1e-6, 0.1  # the factors by which they lower the residual
_ROUGHEST_SOLVE = 0.01  # the error that a solve may put into K, relative to the step that is taken
_RELAXATION = 0.75  # later solves are rougher by this power of the residual: at 1, errors add up
_RESUMING_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Point:
    """A `control` of a `problem`, and what follows from it in turn."""

    problem: Problem
    control: Sliced
    load: Sliced
    state: Solution
    misfit: Sliced
    adjoint: Solution
    residual: Sliced

    @property
    def fields(self) -> dict[str, Sliced]:
        return {"control": self.control, "state": self.state.state, "adjoint": self.adjoint.state}


def by_conjugate_gradients(problem: Problem, rank: int | None, tolerance: float) -> Answer:
    """Every field to a relative `tolerance`, if possible. Collective."""
    step = ConjugateGradients(problem, rank)
    point, budget, left, obstacle = adapt(step, tolerance, problem.job, "iterate")
    problem, fields, is_confined = point.problem, {}, {}
    for name, core in point.fields.items():
        fields[name], is_confined[name] = problem.truncated(name, core, budget, left)
    errors = problem.operator_errors(point.load, point.misfit)
    return Answer(
        Outcome(fields, problem.space, operator_errors=errors, obstacle=obstacle),
        misfit=problem.misfit_norm(point.misfit),
        control_norm=budget.norms["control"],
        is_confined=is_confined["control"],
        sizes=budget.norms,
    )


class ConjugateGradients:
    """The `Step` of PCG. Its preconditioner is a rough solve, by PCG with the coarse solve.

    With a `rank` it is the coarse solve alone, on at most that many modes of each axis.
    """

    def __init__(self, problem: Problem, rank: int | None) -> None:
        self._coarse, self._problem = CoarseSolve.of(problem, rank)
        self._is_nested, self._comm = rank is None, problem.job.comm
        self._enrichment = Enrichment(problem.job.max_entries)
        self._x, self._first_residual = self._problem.controlled.carried(None), 0.0
        self._rtol = _ROUGHEST_SOLVE / math.sqrt(problem.condition)
        self._point: Point | None = None

    def start(self, saved: State | None, tolerance: float) -> Estimate[Point]:
        self._tolerance = tolerance
        self._move_to(self._problem.holding_data(self._enrichment, _FIRST_BASES, by_scale=False))
        found = self.estimate()
        if saved is None:
            return found
        self._problem, core = self._problem.resumed(saved)
        self._rtol = saved.get("rtol", self._rtol)
        self._x = self._problem.controlled.restored(core)
        # A checkpoint holds no state, and a step on bases that lack it would spoil the iterate.
        for _ in range(_RESUMING_ROUNDS):
            budget = (found := self.estimate()).budget
            if self._comm.broadcast(budget.from_bases < budget.part("residual") / 2):
                break
            self.enrich(max(found.resolved * budget.reduction, tolerance))
        return found

    def enrich(self, aim: float) -> None:
        problem, (point, budget) = self._problem, (self._found.fields, self._found.budget)
        in_state = budget.weight(problem.sensitivities.state) * point.load.norm()
        in_adjoint = budget.weight(problem.sensitivities.adjoint) * point.misfit.norm()
        largest = problem.galerkin.norm * max(in_state, in_adjoint)
        self._rtol = self._comm.broadcast(min(self._rtol, _SOLVE_SHARE * aim / (largest or 1.0)))
        bases = self._enrichment.towards(_BASES_SHARE * aim, problem.bases, budget)
        self._move_to(problem.extended(bases))

    def solve(self, aim: float) -> Iterator[Iterate]:
        problem, budget, r = self._problem, self._found.budget, self._found.fields.residual
        if problem is not self._found.fields.problem:
            r = self._at(self._x).residual
        weight = budget.weight(problem.sensitivities.residual) * problem.bases.norm_ratio
        size = r.norm()
        goal = max(_RESIDUAL_SHARE * aim / weight, _DEEPEST_CYCLE * size)
        if not budget.norms["control"]:  # the weight is then only a guess
            goal = min(goal, _SHALLOWEST_FIRST_CYCLE * size)
        if size <= (goal := self._comm.broadcast(goal)):
            return
        patience = Patience()
        for x, updated in pcg_steps(self._arithmetic(goal), self._x, r):
            self._x, size = x, updated.norm()
            done = size <= goal or patience.runs_out(size)
            yield Iterate(size / (self._first_residual or 1.0), problem.bases.shape, done)

    def estimate(self) -> Estimate[Point]:
        problem, point = self._problem, self._at(self._x)
        bases, gain, residual = problem.bases, problem.galerkin.norm, point.residual.norm()
        norms = {name: bases.norm(core) for name, core in point.fields.items()}
        # Before the first step there is no control, but it is at least this large.
        least = bases.norm_ratio * residual / (problem.gamma + gain**2)
        guesses = {"control": least, "state": gain * least}
        budget = Budget(norms, {name: own for name, own in guesses.items() if not norms[name]})
        errors = {"residual": Error(bases.norm_ratio * residual), **problem.data_errors()}
        for name, solution in {"state": point.state, "adjoint": point.adjoint}.items():
            weight = budget.weight(getattr(problem.sensitivities, name))
            errors[name] = solution.error(_RESOLUTION * self._tolerance / weight)
        budget = problem.charged(budget, errors)
        # A residual that the rounding of two solves could leave cannot be lowered.
        is_noise = errors["residual"].size < EPSILON * gain**2 * point.load.norm()
        is_noise &= budget.part("residual") > budget.from_bases
        self._first_residual = self._first_residual or residual
        self._found = Estimate(
            point,
            budget,
            residual / (self._first_residual or 1.0),
            budget.from_bases / _BASES_SHARE,
            0.0 if bases.fullness > _NEARLY_FULL else budget.reduction,
            "memory" if self._enrichment.capped else "rounding" if is_noise else None,
        )
        return self._found

    def state(self) -> State:
        return self._problem.state_of(self._problem.controlled.saved(self._x)) | {
            "rtol": self._rtol
        }

    def _move_to(self, problem: Problem) -> None:
        self._problem, self._x = problem, problem.controlled.carried(self._x)

    def _at(self, control: Sliced) -> Point:
        problem, last, self._point = self._problem, self._point, None
        load = problem.load_of(control)
        state = problem.galerkin.solve(load, self._rtol, start=last.state if last else None)
        misfit = problem.misfit_of(state.state)
        adjoint = problem.adjoint_of(misfit, self._rtol, start=last.adjoint if last else None)
        residual = self._gradient(-problem.gamma, control, adjoint.state)
        self._point = Point(problem, control, load, state, misfit, adjoint, residual)
        return self._point

    def _gradient(self, weight: float, control: Sliced, adjoint: Sliced) -> Sliced:
        """`weight control + C' adjoint`, times the mass matrix."""
        controlled, bases = self._problem.controlled, self._problem.bases
        return controlled.restrict(bases.mass(adjoint)).plus(weight, controlled.mass(control))

    def _hessian(self, rtol: float, direction: Sliced) -> Sliced:
        problem = self._problem
        load = problem.bases.mass(problem.controlled.extend(direction))
        state = problem.galerkin.solve(load, rtol, problem.observed.rows).state
        adjoint = problem.adjoint_of(
            problem.observed.restrict(state), rtol, problem.controlled.rows
        )
        return self._gradient(problem.gamma, direction, adjoint.state)

    def _coarse_solve(self, residual: Sliced) -> Sliced:
        controlled = self._problem.controlled
        return controlled.restrict(self._coarse(controlled.extend(residual)))

    def _arithmetic(self, goal: float) -> Untruncated[Sliced]:
        """K and its preconditioner, for steps that aim for a residual of `goal`."""
        problem, root = self._problem, math.sqrt(self._problem.condition)
        known: list[Sliced] = []

        def hessian(direction: Sliced) -> Sliced:
            # The first direction is the rough solve's answer, whose image comes with it.
            if known and direction is known[0]:
                return known[1]
            return self._hessian(self._rtol, direction)

        def rough_solve(residual: Sliced) -> Sliced:
            reduction = 0.9 * goal / residual.norm()
            first = rtol = max(min(reduction / 4, _ROUGHEST_SOLVE) / root, self._rtol)

            def precondition(left: Sliced) -> Sliced:
                nonlocal rtol  # a step's error counts in proportion to the residual that is left
                relaxed = min(first / (left.norm() or 1.0) ** _RELAXATION, _ROUGHEST_SOLVE / root)
                rtol = self._comm.broadcast(max(relaxed, first))
                return self._coarse_solve(left)

            known[:] = problem.solve_roughly(
                lambda p: self._hessian(rtol, p), precondition, residual, reduction
            )
            return known[0]

        preconditioner = rough_solve if self._is_nested else self._coarse_solve
        return Untruncated(hessian, preconditioner, Sliced.plus, Sliced.dot)
