"""From an input with time to its solver."""

import math

import numpy as np
from msgspec import structs

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.operators.operator import Operator, Spectrum
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import Formula
from fracmpi.settings.geometry import grid_of, modes_of
from fracmpi.solvers.evolution.dynamics import Dynamics, FinalSteering, Simulation, Steering
from fracmpi.solvers.evolution.posing import TimeReduction
from fracmpi.solvers.evolution.problem import EvolutionProblem
from fracmpi.solvers.problem import Amplification, Problem
from fracmpi.solvers.reduction import Posing
from fracmpi.solvers.responses import functions_of
from fracmpi.temporal.derivative import Derivative
from fracmpi.temporal.evolution import Evolution

_USUAL_AMPLIFICATION = 16.0
_TINY_SHIFTS = 10.0 ** -np.arange(10, 74)


def solver_in_time(
    case: Case, regions: Regions, mask_gain: float, max_entries: int, comm: Communicator
) -> tuple[Operator, Problem, Posing]:
    """Collective. `mask_gain` bounds a region's indicator. A core may have `max_entries`."""
    grid, derivative = grid_of(case), _derivative(case)
    case = _made_definite(case, grid, derivative)
    uncut = Operator.of(case, grid, Regions.uncut(grid), comm)
    with comm.failing_together():
        evolution = _evolution(case, uncut, derivative)
    if not regions.restrict and not case.has_bounds:
        dynamics, steps = _dynamics(case, evolution), evolution.derivative.steps
        # An error of the axes that is small beside all the steps need not be so beside the last.
        axes = _USUAL_AMPLIFICATION * math.sqrt(steps if case.observes_final else 1)
        problem = EvolutionProblem(dynamics, Amplification(target=_USUAL_AMPLIFICATION, axes=axes))
        return uncut, problem, TimeReduction(uncut, dynamics)
    from fracmpi.solvers.evolution.optimisers import Optimisers

    optimisers = Optimisers(case, uncut, evolution, regions, mask_gain, max_entries)
    if case.has_bounds:
        with comm.failing_together():
            return uncut, *optimisers.with_bounds()
    return uncut, *optimisers.with_regions(Operator.of(case, grid, regions, comm))


def _derivative(case: Case) -> Derivative:
    assert case.time
    time = modes_of(case)[-1]
    return Derivative(time.n, time.spacing, case.time.order)


def _made_definite(case: Case, grid: Grid, derivative: Derivative) -> Case:
    """An insulated body has the eigenvalue zero, which does no harm in time unless a face feeds it.

    It gets the largest shift that changes no rate by more than rounding, if there is one.
    """
    insulated = all(axis.boundary in ("neumann", "periodic") for axis in grid)
    if case.operator.shift or not insulated or any(face.value for face in case.face):
        return case
    rate = Formula(case.problem.function, ["rho"], "problem.function", case.problem.parameters)
    with np.errstate(all="ignore"):
        change = np.abs(rate(rho=_TINY_SHIFTS) - rate(rho=np.zeros(1)))
    unseen = _TINY_SHIFTS[change * derivative.gain(0.0) <= EPSILON]
    shift = float(unseen.max(initial=0.0))
    return structs.replace(case, operator=structs.replace(case.operator, shift=shift))


def _evolution(case: Case, operator: Spectrum, derivative: Derivative) -> Evolution:
    """The rate is `rho^alpha`, or an equation's function. Refuses one that is out of range."""
    problem = case.problem
    forward, responses = functions_of(problem, operator)
    if problem.kind == "control":
        ends = np.array([operator.lowest, operator.highest]) ** problem.alpha
        return Evolution(derivative, lambda rho: rho**problem.alpha, ends.min(), ends.max())
    # A faster decay than this is instant, to rounding.
    slowest = 1 / responses["solution"].of_target.gain
    fastest = min(forward.gain, (slowest + derivative.largest) / EPSILON)

    def rate(rho: Array) -> Array:
        return np.minimum(forward.function(rho), fastest)

    return Evolution(derivative, rate, slowest, fastest, forward.smooth_above)


def _dynamics(case: Case, evolution: Evolution) -> Dynamics:
    if case.problem.kind == "equation":
        return Simulation(evolution, evolution.gain)
    steering = FinalSteering if case.observes_final else Steering
    return steering(evolution, case.problem.beta, case.problem.gamma)
