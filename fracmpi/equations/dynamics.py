"""The problem in time of one eigenvalue of A, which decays at the rate mu.

With `L = D + mu`, a simulation solves `L y = f`. Control adds `q = sqrt(gamma) u`, and solves

    L y - kappa q = f,    L' q + kappa O y = kappa O z,    kappa = beta/sqrt(gamma),

where z is the target. O is the identity, or else the indicator of the last step.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from fracmpi.arrays import Array
from fracmpi.equations.evolution import Evolution
from fracmpi.equations.interface import control_gain
from fracmpi.equations.time_basis import TimeBasis

Fields = dict[str, Array]


class RightSides(NamedTuple):
    """The load f and the target z, with one function of time, or its coordinates, in each row."""

    load: Array
    target: Array


class Dynamics(Protocol):
    """The problem in time of one eigenvalue, for any rate. Nothing is collective."""

    @property
    def evolution(self) -> Evolution: ...

    @property
    def gains(self) -> dict[str, float]:
        """Bounds on each field, and on any "misfit", for data of size 1 in the state's units."""

    def driven(self) -> "Dynamics":
        """This problem, with gains that allow for a source, an initial value or a face's value."""

    def seeds(self, right: RightSides) -> Array:
        """The rows that a basis must hold for `solved` to apply."""

    def solved(self, time: TimeBasis, rates: Array, right: RightSides) -> Fields:
        """Galerkin's solutions on a basis. Coordinates have the shape `(rates, rows, basis)`."""

    def errors(self, rates: Array, right: RightSides, found: Fields) -> list[Array]:
        """What `found` misses on all the steps, where row i has the rate `rates[i]`.

        The norms of the rows i add up to a bound on each field's error, relative to its gain.
        """


@dataclass(frozen=True, eq=False)
class Simulation:
    """The state that a load causes. There is no target."""

    evolution: Evolution

    @property
    def gains(self) -> dict[str, float]:
        return {"solution": 1.0}

    def driven(self) -> "Simulation":
        return self

    def seeds(self, right: RightSides) -> Array:
        return right.load

    def solved(self, time: TimeBasis, rates: Array, right: RightSides) -> Fields:
        return {"solution": _shifted_solves(time.matrix, rates, right.load)}

    def errors(self, rates: Array, right: RightSides, found: Fields) -> list[Array]:
        return [self.evolution.derivative.solve(rates, right.load) - found["solution"]]


@dataclass(frozen=True, eq=False)
class Steering:
    """Control that tracks the target at all steps. An offset has the gain `direct` in the state."""

    evolution: Evolution
    beta: float
    gamma: float
    direct: float = 0.0

    @property
    def kappa(self) -> float:
        return self.beta / math.sqrt(self.gamma)

    @property
    def gains(self) -> dict[str, float]:
        strongest = self.beta * self.evolution.gain
        state = strongest**2 / (self.gamma + strongest**2) + self.direct
        return {"control": control_gain(strongest, self.gamma), "state": state, "misfit": 1.0}

    def driven(self) -> "Steering":
        return replace(self, direct=1.0)

    def seeds(self, right: RightSides) -> Array:
        return right.load + right.target

    def solved(self, time: TimeBasis, rates: Array, right: RightSides) -> Fields:
        fields = self._observing(np.eye(len(time.matrix)), time, rates, right)
        return fields | {"misfit": right.target - fields["state"]}

    def errors(self, rates: Array, right: RightSides, found: Fields) -> list[Array]:
        # The system's square is `kappa^2 + L'L` and `kappa^2 + L L'`, whose roots are within a
        # factor sqrt(2) of `L + kappa`. So one solve with each residual gives nearly the error.
        derivative, kappa, gains = self.evolution.derivative, self.kappa, self.gains
        y, q = found["state"], math.sqrt(self.gamma) * found["control"]
        forwards = derivative.solve(rates + kappa, right.load + kappa * (q + y)) - y
        backwards = derivative.transposed.solve(rates + kappa, kappa * (right.target + q - y)) - q
        across = kappa / np.hypot(kappa, np.maximum(rates, 1 / self.evolution.gain))[:, None]
        of_y, of_q = 2**0.5 / gains["state"], (2 / self.gamma) ** 0.5 / gains["control"]
        forwards *= np.maximum(of_y, across * of_q)
        backwards *= np.maximum(of_q, across * of_y)
        return [forwards, backwards]

    def _observing(
        self, observed: Array, time: TimeBasis, rates: Array, right: RightSides
    ) -> Fields:
        identity, kappa = np.eye(len(observed)), self.kappa
        system = np.block([[time.matrix, -kappa * identity], [kappa * observed, time.matrix.T]])
        loads = np.dstack([right.load, kappa * right.target @ observed])
        y, q = np.dsplit(_shifted_solves(system, rates, loads), 2)
        return {"control": q / math.sqrt(self.gamma), "state": y}


class FinalSteering(Steering):
    """Control that tracks the target at the last step."""

    @property
    def gains(self) -> dict[str, float]:
        control = control_gain(self.beta * self.evolution.final_gain, self.gamma)
        state = self.beta * self.evolution.gain * control + self.direct
        return {"control": control, "state": state, "misfit": 1.0}

    def seeds(self, right: RightSides) -> Array:
        return np.vstack([right.load, self._last_step])

    def solved(self, time: TimeBasis, rates: Array, right: RightSides) -> Fields:
        last = time.columns[-1:]
        fields = self._observing(last.T @ last, time, rates, right)
        return fields | {"misfit": (right.target - fields["state"]) @ last.T}

    def errors(self, rates: Array, right: RightSides, found: Fields) -> list[Array]:
        # The control is a multiple of the last step's influence, so the exact answer is cheap.
        derivative, gains = self.evolution.derivative, self.gains
        influence = derivative.transposed.solve(rates, self._last_step.repeat(len(rates), axis=0))
        missing = right.target[:, -1] - np.sum(influence * right.load, axis=1)
        stiffness = self.gamma + self.beta**2 * np.sum(influence**2, axis=1)
        control = influence * (self.beta * missing / stiffness)[:, None]
        state = derivative.solve(rates, right.load + self.beta * control)
        exact = {"control": control, "state": state}
        return [(exact[name] - found[name]) / gains[name] for name in exact]

    @property
    def _last_step(self) -> Array:
        return np.eye(1, self.evolution.derivative.steps)[:, ::-1]


def _shifted_solves(matrix: Array, rates: Array, loads: Array) -> Array:
    """`(matrix + rates[i])^-1` times each row of `loads[i]`."""
    solutions, identity = np.empty(loads.shape), np.eye(len(matrix))
    for rate, rows, solved in zip(rates, loads, solutions, strict=True):
        solved[:] = np.linalg.solve(matrix + rate * identity, rows.T).T
    return solutions
