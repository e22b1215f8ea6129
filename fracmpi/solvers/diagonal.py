"""Problems whose fields are functions of the operator times the data.

Here the preconditioner that takes least time is the accurate one. With it, PCG's first step has
length one and lands within the tolerance: `x = trunc(precond(b))`. The fit's checked error and the
truncation's measured error bound the true error, so no residual has to be formed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.space import ReducedSpace
from fracmpi.operators.sums import Image, sum_of_images
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.solvers.posed import Posed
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
class Response:
    """A field is `of_target(A) target + sign * of_offset(A) offset`."""

    of_target: SpectralFunction
    of_offset: SpectralFunction
    sign: float = 1.0

    def to(self, posed: Posed[ReducedSpace], tolerance: float, job: Job) -> Truncated:
        """The field, to a relative `tolerance`. Collective."""
        space, target, accuracy = posed.space, posed.target, Accuracy(tolerance)
        if not posed.images:
            return space.multiplier(self.of_target).times(target, accuracy, job)
        # The data have far lower ranks than the offset, so that is never computed.
        images = [image.times(self.of_offset, self.sign) for image in posed.images]
        images.append(Image(self.of_target, target.tensor, self.of_target.gain * target.norm))
        return sum_of_images(images, space, accuracy, job)


@dataclass(frozen=True)
class DiagonalProblem:
    """Each field is a `Response` to the data."""

    responses: dict[str, Response]
    amplification = Amplification(target=16.0, axes=64.0)
    share = 0.6

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return [response.of_target for response in self.responses.values()]

    @property
    def gains(self) -> dict[str, float]:
        return {name: response.of_target.gain for name, response in self.responses.items()}

    def solve(
        self, posed: Posed[ReducedSpace], tolerance: float, history: History, job: Job
    ) -> Outcome:
        space, fields = (
            posed.space,
            {name: self.field(name, posed, tolerance, job) for name in self.responses},
        )
        error = max(relative_error(x.bound, x.norm) for x in fields.values())
        history.add(error, math.nan, error, next(iter(fields.values())).tensor.ranks)
        poor_fit = any(x.error > 1.5 * tolerance * x.norm and not x.capped for x in fields.values())
        obstacle = "not_smooth" if poor_fit and tolerance > 1e-12 else None
        pairs = zip(fields, self.functions, strict=True)
        gains = {name: _rounding_gain(function, space, posed.target) for name, function in pairs}
        return Outcome(fields, errors_from_axes(self.gains, space), obstacle, gains)

    def field(self, name: str, posed: Posed[ReducedSpace], tolerance: float, job: Job) -> Truncated:
        """The journal keeps it if its core outweighs its axes. Collective."""
        compute = partial(self.responses[name].to, posed, tolerance, job)
        if posed.target.tensor.core.size <= sum(posed.space.grid_shape):
            return compute()
        return remembered_field(name, compute, posed.space, job)


def remembered_field(
    name: str, compute: Callable[[], Truncated], space: ReducedSpace, job: Job
) -> Truncated:
    """The field that the journal holds, or else the one computed, which it keeps. Collective."""
    if saved := job.journal.recall(f"field {name}"):
        on_grid = Truncated.from_state(saved)
        return replace(on_grid, tensor=space.restrict(on_grid.tensor, job).tensor)
    x = compute()
    job.journal.record(f"field {name}", partial(_on_grid, x, space, job))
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
