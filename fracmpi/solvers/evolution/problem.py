"""Control and simulation in time, without regions or bounds. Nothing is iterated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.solvers.diagonal import remembered_field
from fracmpi.solvers.evolution.dynamics import Dynamics
from fracmpi.solvers.evolution.posing import PosedInTime
from fracmpi.solvers.evolution.slices import Response
from fracmpi.solvers.posed import Posed
from fracmpi.solvers.problem import (
    Amplification,
    History,
    Outcome,
    errors_from_axes,
    relative_error,
)
from fracmpi.tensors.terms import accumulate
from fracmpi.tensors.truncation import Accuracy, Truncated, truncate
from fracmpi.tensors.tucker import Tucker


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
        space = posed.space
        fields = {
            name: remembered_field(
                name, partial(self._field, name, posed, tolerance, job), space, job
            )
            for name in self.gains
        }
        misfit = self._norm("misfit", posed, job) if "misfit" in posed.tables else None
        error = max(relative_error(x.bound, x.norm) for x in fields.values())
        history.add(error, math.nan, error, next(iter(fields.values())).tensor.ranks)
        return Outcome(fields, errors_from_axes(self.gains, space), misfit=misfit)

    def _field(self, name: str, posed: PosedInTime, tolerance: float, job: Job) -> Truncated:
        response = self._response(name, posed)
        found = truncate([response], Accuracy(tolerance), job, 2 * max(response.shape) // 3)
        *in_space, in_span = found.tensor.factors
        tensor = Tucker(found.tensor.core, (*in_space, response.table.span @ in_span))
        return replace(found, tensor=tensor).scaled(posed.gains[name])

    def _norm(self, name: str, posed: PosedInTime, job: Job) -> float:
        """Of a response that has a table of its own, so that no truncation's error swamps it."""
        (squares,) = accumulate(
            [self._response(name, posed)],
            lambda slab: [np.array(slab.magnitude() ** 2)],
            [(1,)],
            job,
        )
        return posed.gains[name] * math.sqrt(squares[0])

    def _response(self, name: str, posed: PosedInTime) -> Response:
        rate = self.dynamics.evolution.rate
        return Response(posed.tables[name], rate, posed.space.spectra[:-1], posed.loads)
