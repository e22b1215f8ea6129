"""Control and simulation in time, without regions or bounds. Nothing is iterated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.solvers.diagonal import remembered_field
from fracmpi.solvers.evolution.dynamics import Dynamics
from fracmpi.solvers.evolution.posing import PosedInTime
from fracmpi.solvers.posed import Posed
from fracmpi.solvers.problem import (
    Amplification,
    History,
    Outcome,
    errors_from_axes,
    relative_error,
)
from fracmpi.tensors.truncation import Accuracy


@dataclass(frozen=True, eq=False)
class EvolutionProblem:
    """A `Problem`. Its posing tabulates the responses, and reduces the axes for those itself."""

    dynamics: Dynamics
    amplification: Amplification
    share = 0.6

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return ()

    @property
    def gains(self) -> dict[str, float]:
        return {name: gain for name, gain in self.dynamics.gains.items() if name != "misfit"}

    def solve(self, posed: Posed[Any], tolerance: float, history: History, job: Job) -> Outcome:
        assert isinstance(posed, PosedInTime), "only a `TimeReduction` poses this problem"
        space, responses, fields = posed.space, posed.responses, {}
        for name in self.gains:
            compute = partial(responses[name].truncated, Accuracy(tolerance), job)
            fields[name] = remembered_field(name, compute, space, job)
        misfit = responses["misfit"].norm(job) if "misfit" in responses else None
        error = max(relative_error(x.bound, x.norm) for x in fields.values())
        history.add(error, math.nan, error, next(iter(fields.values())).tensor.ranks)
        return Outcome(fields, errors_from_axes(self.gains, space), misfit=misfit)
