"""From an input with time to its solver."""

import math

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import modes_of
from fracmpi.operators.operator import Operator, Spectrum
from fracmpi.settings.case import Case
from fracmpi.solvers.evolution.dynamics import Dynamics, FinalSteering, Simulation, Steering
from fracmpi.solvers.evolution.posing import TimeReduction
from fracmpi.solvers.evolution.problem import EvolutionProblem
from fracmpi.solvers.problem import Amplification, Problem
from fracmpi.solvers.reduction import Posing
from fracmpi.solvers.responses import functions_of
from fracmpi.temporal.derivative import Derivative
from fracmpi.temporal.evolution import Evolution

_USUAL_AMPLIFICATION = 16.0


def solver_in_time(case: Case, operator: Operator) -> tuple[Problem, Posing]:
    """Not collective."""
    evolution = evolution_of(case, operator)
    dynamics = _dynamics(case, evolution)
    # An error that is small beside all the steps need not be so beside the last.
    guess = _USUAL_AMPLIFICATION * math.sqrt(
        evolution.derivative.steps if case.observes_final else 1
    )
    return EvolutionProblem(dynamics, Amplification(guess, guess)), TimeReduction(
        operator, dynamics
    )


def evolution_of(case: Case, operator: Spectrum) -> Evolution:
    """The rate is `rho^alpha`, or an equation's function. Refuses one that is out of range."""
    assert case.time
    problem, time = case.problem, modes_of(case)[-1]
    derivative = Derivative(time.n, time.spacing, case.time.order)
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
        return Simulation(evolution)
    steering = FinalSteering if case.observes_final else Steering
    return steering(evolution, case.problem.beta, case.problem.gamma)
