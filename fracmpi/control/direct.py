"""Problems whose fields are functions of the operator times the data, so need no optimiser."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fracmpi.adaptive.budget import relative_error
from fracmpi.arrays import Function
from fracmpi.control.method import Amplification, Answer
from fracmpi.equations.interface import Data, DiagonalProblem, StateEquation
from fracmpi.operators.interface import Accuracies, Images, Outcome
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy


@dataclass(frozen=True, eq=False)
class Direct:
    """The `Method` for a simulation, and for control that acts and observes everywhere."""

    equation: StateEquation
    problem: DiagonalProblem

    @property
    def amplification(self) -> Amplification:
        return Amplification.of(1.0)._replace(operator=self.problem.operator_amplification)

    @property
    def share(self) -> float:
        return self.equation.operator.direct_share

    def gains(self, has_loads: bool) -> Mapping[str, float]:
        gains = self.problem.gains
        return {name: gain + (has_loads and name == "state") for name, gain in gains.items()}

    def damping(self, role: str) -> Function | None:
        functions = self.problem.functions
        if not functions or any(function.narrow for function in functions):
            return None
        if role == "source":
            return self.equation.steady.normalised
        return lambda rho: np.max([function.normalised(rho) for function in functions], axis=0)

    def solve(self, data: Data, accuracies: Accuracies, tolerance: float, job: Job) -> Answer:
        with job.phase("axes"):
            images = self.problem.images(data, accuracies, job)
        with job.phase("solve"):
            outcome = self.fields(images, data, accuracies, tolerance, job)
            if "control" not in outcome.fields:
                return Answer(outcome)
            misfit = self.problem.misfit(images, outcome, tolerance, job)
        return Answer(outcome, misfit, outcome.fields["control"].norm)

    def fields(
        self, images: Images, data: Data, accuracies: Accuracies, tolerance: float, job: Job
    ) -> Outcome:
        """All of them. A solve that needs no iterations is one line of the history. Collective."""
        before = len(job.history.steps)
        outcome = images.solve([*self.problem.gains], Accuracy(tolerance), "iterate")
        if len(job.history.steps) == before:
            fields = [*outcome.fields.values()]
            error = max(relative_error(x.bound, x.norm) for x in fields)
            job.history.add(error, math.nan, error, fields[0].tensor.ranks)
        return outcome
