"""The steady state equation, whose L is a function of the operator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from fracmpi.arrays import Function
from fracmpi.equations.interface import Data, StateEquation, steering_functions
from fracmpi.operators.functions import ONE, ScalarResponses, SpectralFunction
from fracmpi.operators.interface import Accuracies, Images, Load, Outcome
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import exact_sum

_SMALL_MISFIT = 0.03  # of the data. The state's error would swamp a smaller difference


@dataclass(frozen=True, eq=False)
class Steady(StateEquation):
    """`inverse` is that of L, such as `rho^-alpha`."""

    inverse: SpectralFunction

    @property
    def sensitivities(self) -> dict[str, float]:
        return {"source": self.inverse.gain, "lift": 1.0}

    @property
    def steady(self) -> SpectralFunction:
        return self.inverse.scaled(self.beta)

    def simulation(self) -> "SteadyProblem":
        return SteadyProblem(self, {}, {"solution": (1.0, ONE)})

    def steering(self, gamma: float, final: bool = False) -> "SteadyProblem":
        control, state, misfit = steering_functions(self.steady, gamma, self.operator)
        of_target = {"control": control, "state": state, "misfit": misfit}
        of_offset = {"control": (-1.0, control), "state": (1.0, misfit), "misfit": (-1.0, misfit)}
        return SteadyProblem(self, of_target, of_offset)

    def transposed(self) -> Self:
        return self

    def majorants(self) -> Sequence[Function]:
        return self.operator.majorants(self.steady.function)


@dataclass(frozen=True, eq=False)
class SteadyProblem:
    """A `DiagonalProblem`. Each field is a function of the operator times any target, plus a sign
    and another function times the state without control.

    The data have far lower ranks than that state, so it is not computed.
    """

    equation: Steady
    of_target: Mapping[str, SpectralFunction]
    of_offset: Mapping[str, tuple[float, SpectralFunction]]

    operator_amplification = 64.0

    @property
    def gains(self) -> dict[str, float]:
        fields = (name for name in self.of_offset if name != "misfit")
        return {name: function.gain for name, function in zip(fields, self.functions, strict=True)}

    @property
    def functions(self) -> list[SpectralFunction]:
        tracking = [f for name, f in self.of_target.items() if name != "misfit"]
        return tracking or [self._of_source]

    def images(self, data: Data, accuracies: Accuracies, job: Job) -> Images:
        responses = ScalarResponses({name: self.terms(data, name) for name in self.of_offset})
        loads: list[Load] = [data.target] if data.target else []
        loads += [source.scaled(self.equation.inverse.gain) for source in data.sources]
        loads += [data.faces] if data.faces else []
        return self.equation.operator.images(responses, loads, accuracies, job)

    def terms(self, data: Data, name: str) -> list[tuple[float, SpectralFunction]]:
        """A field's sign and function for each of the loads that `images` makes of the data."""
        sign, function = self.of_offset[name]
        terms = [(1.0, self.of_target[name])] if data.target else []
        terms += [(sign, function.times(self._of_source))] * len(data.sources)
        return terms + [(sign, function)] * bool(data.faces)

    def misfit(self, images: Images, outcome: Outcome, tolerance: float, job: Job) -> float:
        difference = exact_sum([images.first_load, outcome.fields["state"].tensor.scaled(-1)], job)
        misfit = job.comm.broadcast(norm(difference.core))
        return images.norm("misfit", tolerance) if 0 < misfit < _SMALL_MISFIT else misfit

    @property
    def _of_source(self) -> SpectralFunction:
        """The response to a source that has been multiplied by its sensitivity."""
        return self.equation.inverse.scaled(1 / self.equation.inverse.gain)
