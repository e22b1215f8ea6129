"""PCG on `g(A) x = target` as it stands, with a preconditioner of a chosen rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import SolverSettings
from fracmpi.solvers.diagonal import DiagonalProblem, apply_to_target
from fracmpi.solvers.iteration import Check, iterate
from fracmpi.solvers.pcg import LinearMap
from fracmpi.solvers.problem import History, Outcome, errors_from_axes
from fracmpi.tensors.truncation import Accuracy, Truncated, add

_ROUGHLY = Accuracy(0.1)


@dataclass(frozen=True)
class IteratedEquation:
    """The first field of `diagonal` is found by iterating with `forward`, which is g.

    Any other field, such as a control problem's state, is one product.
    """

    diagonal: DiagonalProblem
    forward: SpectralFunction
    preconditioner: Callable[[ReducedSpace, Job], LinearMap]
    settings: SolverSettings
    amplification = DiagonalProblem.amplification

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return self.diagonal.functions

    @property
    def gains(self) -> dict[str, float]:
        return self.diagonal.gains

    def solve(
        self, space: ReducedSpace, target: Truncated, tolerance: float, history: History, job: Job
    ) -> Outcome:
        (name, inverse), *others = self.diagonal.solution_operators.items()
        system = _System(
            name, self.forward, inverse, self.preconditioner(space, job), space, target, job
        )
        fields, obstacle = iterate(system, self.settings, space, tolerance, history, job)
        for name, function in others:
            fields[name] = apply_to_target(function, space, target, tolerance, f"field {name}", job)
        return Outcome(fields, errors_from_axes(self.gains, space), obstacle)


class _System:
    def __init__(
        self,
        name: str,
        forward: SpectralFunction,
        inverse: SpectralFunction,
        precondition: LinearMap,
        space: ReducedSpace,
        target: Truncated,
        job: Job,
    ) -> None:
        self.name, self.precondition, self.target, self.job = name, precondition, target, job
        self.forward, self.inverse = space.multiplier(forward), space.multiplier(inverse)
        self.least, self.greatest, self.load = 1 / inverse.gain, forward.gain, target.norm

    def apply(self, x: Truncated, accuracy: Accuracy) -> Truncated:
        return self.forward.times(Truncated(x.tensor, capped=x.capped), accuracy, self.job)

    def residual(self, x: Truncated, allowed: float) -> Truncated:
        half = Accuracy(absolute=allowed / 2)
        image = self.apply(x, half)
        return add([self.target.tensor, image.tensor.scaled(-1)], half, self.job).inheriting(image)

    def check(self, x: Truncated, allowed: float) -> Check:
        residual = self.residual(x, allowed)
        # Where g is large, so is the residual of a good iterate. A rough inverse sees through it.
        error = self.inverse.times(residual, _ROUGHLY, self.job)
        field = replace(error, tensor=x.tensor, error=error.norm + error.error)
        return Check(residual, {self.name: field}, 1 / (self.least * max(x.norm, 1e-300)))
