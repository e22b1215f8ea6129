"""The state equation in time, `(D + rate(A)) (y - lift) = beta u + source`, for any operator A.

Time is the last mode of every tensor. Without regions or bounds, each eigenvalue of A has its own
problem in time. On a small basis for time its solution is a small matrix, so that a field is again
a function of A times the data.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.equations.dynamics import Dynamics, FinalSteering, Simulation, Steering
from fracmpi.equations.evolution import Evolution
from fracmpi.equations.interface import Data, StateEquation
from fracmpi.equations.profiles import Profile, Profiles
from fracmpi.equations.tables import TabulatedResponses
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.interface import Accuracies, Images, Load, Needs, Outcome, Projection
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import Tucker, mode_weights

_TIME_SHARE, _SPACE_SHARE = 0.33, 0.5  # of the operator's accuracy
_USUAL_AMPLIFICATION = 16.0


@dataclass(frozen=True, eq=False)
class Evolving(StateEquation):
    """`evolution` holds the derivative D, and the rate at which each eigenvalue decays."""

    evolution: Evolution

    @property
    def sensitivities(self) -> dict[str, float]:
        evolution, steps = self.evolution, self.evolution.derivative.steps
        return {"source": evolution.gain, "initial": evolution.initial_gain, "lift": steps**0.5}

    @property
    def steady(self) -> SpectralFunction:
        return self.evolution.steady(self.beta)

    def simulation(self) -> "EvolvingProblem":
        return EvolvingProblem(self, Simulation(self.evolution))

    def steering(self, gamma: float, final: bool = False) -> "EvolvingProblem":
        if not final:
            return EvolvingProblem(self, Steering(self.evolution, self.beta, gamma))
        # An error of the axes that is small beside all the steps need not be so beside the last.
        amplification = _USUAL_AMPLIFICATION * math.sqrt(self.evolution.derivative.steps)
        return EvolvingProblem(self, FinalSteering(self.evolution, self.beta, gamma), amplification)

    def transposed(self) -> Self:
        backwards = replace(self.evolution, derivative=self.evolution.derivative.transposed)
        return replace(self, evolution=backwards)

    def majorants(self) -> list[Function]:
        evolution = self.evolution

        def gain(rho: Array) -> Array:
            return self.beta * np.minimum(1 / evolution.rate(rho), evolution.gain)

        def in_time(columns: Array) -> Array:
            return self.beta * evolution.derivative.solve(evolution.slowest, columns.T).T

        return [*self.operator.majorants(gain), in_time]

    def projection(self, gamma: float, needs: Needs, job: Job) -> Projection:
        from fracmpi.equations.galerkin import in_time

        *in_space, of_time = needs.intervals
        steady = super().projection(gamma, needs._replace(intervals=(*in_space,)), job)
        galerkin = in_time(steady.galerkin, self.evolution, self.beta, of_time, job)
        return steady._replace(galerkin=galerkin)


@dataclass(frozen=True, eq=False)
class EvolvingProblem:
    """A `DiagonalProblem`, in which each eigenvalue has the `dynamics`."""

    equation: Evolving
    dynamics: Dynamics
    operator_amplification: float = _USUAL_AMPLIFICATION

    functions = ()

    @property
    def gains(self) -> dict[str, float]:
        return {name: gain for name, gain in self.dynamics.gains.items() if name != "misfit"}

    def images(self, data: Data, accuracies: Accuracies, job: Job) -> Images:
        loads, each = zip(*self._profiles(data), strict=True)
        profiles = Profiles.of(each)
        dynamics = self.dynamics.driven() if data.has_loads else self.dynamics
        responses = TabulatedResponses.of(
            dynamics, profiles, _TIME_SHARE * accuracies.operator, job
        )
        in_space = accuracies._replace(operator=_SPACE_SHARE * accuracies.operator)
        return self.equation.operator.images(responses, loads, in_space, job)

    def misfit(self, images: Images, outcome: Outcome, tolerance: float, job: Job) -> float:
        return images.norm("misfit", tolerance)

    def _profiles(self, data: Data) -> list[tuple[Load, Profile]]:
        """Each datum times its sensitivity, and its functions of time divided by that."""
        sensitivities, derivative = self.equation.sensitivities, self.equation.evolution.derivative

        def varying(role: str, x: Tucker) -> tuple[Load, Profile]:
            x = x.scaled(gain := sensitivities.get(role, 1.0))
            return x, Profile(role, x.factors[-1].T / gain, mode_weights(x, x.core.ndim - 1))

        found = [varying("target", data.target)] if data.target else []
        found += [varying("source", source) for source in data.sources]
        if data.initial:
            x = data.initial.scaled(gain := sensitivities["initial"])
            found.append((x, Profile.single("source", derivative.weights / gain, norm(x.core))))
        if data.faces:
            gain = sensitivities["lift"]
            faces = {side: carrier.scaled(gain) for side, carrier in data.faces.items()}
            constant = np.ones(derivative.steps) / gain
            found.append((faces, Profile.single("lift", constant, data.face_size)))
        return found
