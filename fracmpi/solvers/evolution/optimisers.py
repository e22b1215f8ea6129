"""Regions and bounds in time: the steady optimisers, with a state equation in space and time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.regions import Regions
from fracmpi.operators.damping import dampings_of
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, stencils_of
from fracmpi.operators.space import GridSpace, ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.solvers.evolution.dynamics import Simulation
from fracmpi.solvers.evolution.offset import Offsetting
from fracmpi.solvers.evolution.posing import TimeReduction
from fracmpi.solvers.on_points import without_lift
from fracmpi.solvers.posed import Posed, S
from fracmpi.solvers.problem import Amplification, History, Outcome, Problem
from fracmpi.solvers.reduction import Posing
from fracmpi.solvers.regional.choice import optimiser
from fracmpi.solvers.regional.control import RegionalControl
from fracmpi.states.on_points import SeparableEquation
from fracmpi.states.spectral import SpectralEquation
from fracmpi.temporal.equation import EvolvingEquation, SteadyEquation
from fracmpi.temporal.evolution import Evolution
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Optimisers:
    """Builds them for a `case` whose operator is `uncut` by its regions. Nothing is collective.

    `mask_gain` bounds a region's indicator, and a core may have `max_entries`.
    """

    case: Case
    uncut: Operator
    evolution: Evolution
    regions: Regions
    mask_gain: float
    max_entries: int

    def with_regions(self, operator: Operator) -> tuple[Problem, Posing]:
        """On reduced axes of an `operator` that the regions cut."""
        linear = self._linear(SpectralEquation.of)

        def space_for(
            tensors: list[Tucker], weights: list[float], accuracy: float, job: Job
        ) -> tuple[ReducedSpace, list[Tucker]]:
            return ReducedSpace.of(
                operator, tensors, weights, linear.functions, False, accuracy, job
            )

        return _Weighted(linear, self._weight), Offsetting(self._simulation, space_for)

    def with_bounds(self) -> tuple[Problem, Posing]:
        """On the grid's own points."""
        from fracmpi.solvers.bounded.control import BoundedControl

        evolution, beta, uncut = self.evolution, self.case.problem.beta, self.uncut
        stencils = stencils_of(self.case, grid_of(self.case))

        def steady_on(function: SpectralFunction, _: GridSpace, job: Job) -> SteadyEquation:
            return SeparableEquation.of(function, uncut, stencils, self.regions.intervals, job)

        def gain(rho: Array) -> Array:
            return beta * np.minimum(1 / evolution.rate(rho), evolution.gain)

        def in_time(columns: Array) -> Array:
            return beta * evolution.derivative.solve(evolution.slowest, columns.T).T

        dampings: list[Function] = [*dampings_of(gain, uncut, stencils), in_time]
        problem = _Weighted(BoundedControl.of(self._linear(steady_on), dampings), self._weight)
        space = GridSpace(uncut, 0.0)
        return problem, Offsetting(self._simulation, lambda tensors, *_: (space, tensors))

    def _linear(
        self, steady_on: Callable[[SpectralFunction, S, Job], SteadyEquation]
    ) -> RegionalControl[S]:
        evolution, beta = self.evolution, self.case.problem.beta
        regions = self.regions.over_time(evolution.derivative.steps, self.case.observes_final)

        def equation_on(smoothing: SpectralFunction, space: S, job: Job) -> EvolvingEquation:
            steady = steady_on(smoothing, space, job)
            return EvolvingEquation.of(steady, evolution, beta, regions.intervals[-1], job)

        return optimiser(
            self.case,
            self.uncut,
            regions,
            equation_on,
            without_lift,
            self.mask_gain,
            self.max_entries,
            smoothing=evolution.steady(beta),
            weight=self._weight,
        )

    @property
    def _weight(self) -> float:
        """Of the misfit at an observed step, beside the control's at any step."""
        return 1 / self.evolution.derivative.step if self.case.observes_final else 1.0

    @property
    def _simulation(self) -> TimeReduction:
        return TimeReduction(self.uncut, Simulation(self.evolution, 1.0))


@dataclass(frozen=True, eq=False)
class _Weighted:
    """A `Problem` whose squared misfit counts `weight` times.

    `plain` solves it with the whole objective divided by that, and so with a smaller adjoint.
    """

    plain: Problem
    weight: float

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return self.plain.functions

    @property
    def gains(self) -> dict[str, float]:
        return self._restored(self.plain.gains)

    @property
    def amplification(self) -> Amplification:
        return self.plain.amplification

    @property
    def share(self) -> float:
        return self.plain.share

    def solve(self, posed: Posed[Any], tolerance: float, history: History, job: Job) -> Outcome:
        found = self.plain.solve(posed, tolerance, history, job)
        return replace(
            found,
            fields=found.fields | {"adjoint": found.fields["adjoint"].scaled(self.weight)},
            axes_errors=self._restored(found.axes_errors),
            misfit=math.sqrt(self.weight) * (found.misfit or 0.0),
        )

    def _restored(self, sizes: dict[str, float]) -> dict[str, float]:
        return sizes | {"adjoint": self.weight * sizes["adjoint"]}
