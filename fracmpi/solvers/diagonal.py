"""Problems whose fields are functions of the operator times the target.

Here the preconditioner that takes least time is the accurate one. With it, PCG's first step has
length one and lands within the tolerance: `x = trunc(precond(b))`. The fit's checked error and the
truncation's measured error bound the true error, so no residual has to be formed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.solvers.problem import (
    Amplification,
    History,
    Outcome,
    errors_from_axes,
    relative_error,
)
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated


@dataclass(frozen=True)
class DiagonalProblem:
    """Each field is `solution_operators[name](A) target`."""

    solution_operators: dict[str, SpectralFunction]
    amplification = Amplification(target=16.0, axes=64.0)

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return list(self.solution_operators.values())

    @property
    def gains(self) -> dict[str, float]:
        return {name: f.gain for name, f in self.solution_operators.items()}

    def solve(
        self, space: ReducedSpace, target: Truncated, tolerance: float, history: History, job: Job
    ) -> Outcome:
        fields = {
            name: apply_to_target(function, space, target, tolerance, f"field {name}", job)
            for name, function in self.solution_operators.items()
        }
        error = max(relative_error(x.bound, x.norm) for x in fields.values())
        history.add(error, math.nan, error, next(iter(fields.values())).tensor.ranks)
        poor_fit = any(x.error > 1.5 * tolerance * x.norm and not x.capped for x in fields.values())
        obstacle = "not_smooth" if poor_fit and tolerance > 1e-12 else None
        gains = {
            name: _rounding_gain(f, space, target) for name, f in self.solution_operators.items()
        }
        return Outcome(fields, errors_from_axes(self.gains, space), obstacle, gains)


def apply_to_target(
    function: SpectralFunction,
    space: ReducedSpace,
    target: Truncated,
    tolerance: float,
    name: str,
    job: Job,
) -> Truncated:
    """`function(A) target`. The journal keeps it if its core outweighs its axes. Collective."""
    if saved := job.journal.recall(name):
        on_grid = Truncated.from_state(saved)
        return replace(on_grid, tensor=space.restrict(on_grid.tensor, job).tensor)
    x = space.multiplier(function).times(target, Accuracy(tolerance), job)
    if target.tensor.core.size > sum(space.grid_shape):
        job.journal.record(name, partial(_on_grid, x, space, job))
    return x


def _rounding_gain(function: SpectralFunction, space: ReducedSpace, target: Truncated) -> float:
    """A rounding error in one factor leaves the others' frequencies, on which f may be small."""
    least = [spectrum.min() for spectrum in space.spectra]
    rho = np.geomspace(sum(least), sum(spectrum.max() for spectrum in space.spectra), 512)
    ceiling = np.maximum.accumulate(function.function(rho)[::-1])[::-1]
    gains = []
    for spectrum, factor in zip(space.spectra, target.tensor.factors, strict=True):
        below = np.searchsorted(rho, spectrum - spectrum.min() + rho[0], side="right") - 1
        gains.append(norm(ceiling[below, None] * factor))
    if len(gains) == 1 or function.smooth_above:
        return function.gain
    return min(sorted(gains)[1], function.gain)


def _on_grid(x: Truncated, space: ReducedSpace, job: Job) -> State:
    # Reduced coordinates would mean nothing to a run whose LAPACK picks other signs.
    return replace(x, tensor=space.lift(x.tensor, job)).state()
