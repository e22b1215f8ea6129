"""The maps and the penalty that an input describes, and the method that solves it soonest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.assembly.equation import rate_of
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.control.direct import Direct
from fracmpi.control.maps import Map, Region
from fracmpi.control.method import Method
from fracmpi.control.penalty import Bounds, Penalty
from fracmpi.equations.interface import DiagonalProblem, StateEquation
from fracmpi.equations.steady import SteadyProblem
from fracmpi.errors import InputError
from fracmpi.settings.case import Case

_RANGE = 1e100  # of what may be squared


@dataclass(frozen=True, eq=False)
class Objective:
    """What a `case` asks of its state `equation`. Nothing is collective.

    The numerical layers see the objective divided by the largest `weight` of its misfit, so that
    the observation map has a norm of at most 1. Any `bounds` stand for those of the `case`.
    """

    case: Case
    grid: Grid
    equation: StateEquation
    regions: Regions
    bounds: Bounds | None = None

    @property
    def weight(self) -> float:
        """A final step counts once, and any other as much as its length."""
        time = self.case.time if self.case.observes_final else None
        return self.regions.largest_weight * (time.steps / time.end if time else 1.0)

    @property
    def norm_ratio(self) -> float:
        """The most by which the problem's norm differs from the Euclidean one."""
        # The eigenvalues of each axis's mass matrix lie between h/3 and h.
        return 3 ** (self.case.dimension / 2) if self.case.operator.discretization == "fem" else 1

    @property
    def observation(self) -> Map:
        """The observation map, whose square is the misfit's weight over the largest `weight`."""
        weights = self._cells.weights
        return Region(
            self._cells.observation if weights is None else np.sqrt(weights), self.norm_ratio
        )

    @property
    def is_diagonal(self) -> bool:
        """Whether the maps and the penalty leave each eigenvector of the operator on its own."""
        return not (self.regions.restrict or self.case.has_bounds)

    def method(self) -> Method:
        """Each is imported only if it is chosen."""
        case, equation, rank = self.case, self.equation, self.case.solver.preconditioner_rank
        if case.problem.kind == "equation":
            return self._direct(equation.simulation())
        self._require_in_range()
        if self.is_diagonal:
            return self._direct(equation.steering(self._gamma, case.observes_final))
        from fracmpi.control.optimiser import Optimiser

        cells, control = self._cells, Region(self._cells.control)
        condition = self._condition(self.observation.is_identity and not case.time)
        parts = control, self.observation, self.penalty, cells.intervals, cells.free
        return Optimiser(equation, *parts, condition, rank)

    def without_control(self, zero: frozenset[str]) -> Method:
        """The method if the fields in `zero` vanish, or the usual one if the bounds forbid that."""
        from fracmpi.control.uncontrolled import Uncontrolled

        if self.penalty.bounds and not self.penalty.bounds.allow_zero():
            return self.method()
        intervals = self._cells.intervals
        return Uncontrolled(self.equation, self.observation, self.penalty, intervals, zero)

    @property
    def _gamma(self) -> float:
        return self.case.problem.gamma / self.weight

    @cached_property
    def _cells(self) -> Regions:
        """The regions on all the modes, without the holes."""
        regions, time = self.regions.without_holes(), self.case.time
        return regions.over_time(time.steps, self.case.observes_final) if time else regions

    @cached_property
    def penalty(self) -> Penalty:
        if not self.case.has_bounds:
            return Penalty(self._gamma)
        from fracmpi.assembly.bounds import FormulaBounds

        bounds = self.bounds or FormulaBounds.of(self.case, self.grid, self._cells)
        threshold = self.case.problem.sparsity / self.case.problem.gamma
        return Penalty(self._gamma, bounds, threshold, self.case.solver.tolerance)

    def _condition(self, all_observed: bool) -> float:
        solution, highest = self.equation.steady, np.array([self.equation.operator.highest])
        weakest = solution.function(highest).item() if all_observed else 0.0
        return (self._gamma + solution.gain**2) / (self._gamma + weakest**2)

    def _direct(self, problem: DiagonalProblem) -> Method:
        """One step, unless the input asks for the paper's method or for a preconditioner's rank."""
        case, as_printed = self.case, self.case.solver.method == "paper"
        if not (as_printed or case.solver.preconditioner_rank):
            return Direct(self.equation, problem)
        from fracmpi.paper.iteration import Iterated, System

        assert isinstance(problem, SteadyProblem), "the paper has no time"
        operator, inverse = self.equation.operator, problem.functions[0]
        if case.problem.kind == "equation":
            rate, unscaled = rate_of(case, operator)
            system = System(rate.scaled(unscaled.gain), inverse)
        elif as_printed:
            system = System.inverse_of(inverse, operator)
        else:
            system = System.hessian(self.equation.steady, self._gamma, operator)
        return Iterated(self.equation, problem, system, case.solver.preconditioner_rank, as_printed)

    def _require_in_range(self) -> None:
        operator, gamma = self.equation.operator, self._gamma
        with np.errstate(all="ignore"):
            ends = rate_of(self.case, operator)[1].function(
                np.array([operator.lowest, operator.highest])
            )
            ends *= self.equation.beta
            sizes = (*ends, gamma**0.5, *gamma / ends)
        if not all(1 / _RANGE < size < _RANGE for size in sizes):
            raise InputError(
                "problem.beta and problem.gamma are too extreme for double precision on this grid: "
                f"beta A^-alpha runs from {ends[1]:.3g} to {ends[0]:.3g}; rescale the problem"
            )
