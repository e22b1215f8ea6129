"""A problem without regions, solved by PCG with a preconditioner of a chosen rank."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from fracmpi.arrays import ROUNDING
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import SolverSettings
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS, Check, Restarts, Step
from fracmpi.solvers.posed import Posed, shifted_in_modes
from fracmpi.solvers.problem import (
    Amplification,
    History,
    Outcome,
    errors_from_axes,
    relative_error,
)
from fracmpi.solvers.truncated import LinearMap, Thresholds, TruncatedArithmetic
from fracmpi.tensors.pcg import Patience, pcg_steps
from fracmpi.tensors.truncation import Accuracy, Truncated, add, hosvd
from fracmpi.tensors.tucker import Tucker

_ROUGHLY = Accuracy(0.1)
_FIRST_REDUCTION = 3e-4  # of the residual, before the solution's size is known well enough
_TIGHTENING = 4.0  # of the thresholds, each time that a cycle falls short
_PATIENCE_WHEN_CAPPED = 4  # steps


@dataclass(frozen=True)
class IteratedEquation:
    """The first field of `diagonal` solves `forward(A) x = load(A) target`, where no `load` is 1.

    Any other field, such as a control problem's state, is one product.
    """

    diagonal: DiagonalProblem
    forward: SpectralFunction
    inverse: SpectralFunction
    preconditioner: Callable[[ReducedSpace, Job], LinearMap]
    settings: SolverSettings
    load: SpectralFunction | None = None
    amplification: Amplification = DiagonalProblem.amplification
    share = DiagonalProblem.share

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return self.diagonal.functions

    @property
    def gains(self) -> dict[str, float]:
        return self.diagonal.gains

    def solve(
        self, posed: Posed[ReducedSpace], tolerance: float, history: History, job: Job
    ) -> Outcome:
        (name, *others), space, shifted = self.gains, posed.space, shifted_in_modes(posed, job)
        as_printed = self.settings.method == "paper"
        limit = self.settings.max_iterations or DEFAULT_MAX_ITERATIONS
        restarts = Restarts(space, history, job, limit, check_every_step=as_printed)
        system = _System(self, space, shifted.target, job)
        x, left, obstacle = restarts.solve(system, shifted.left_of(tolerance))
        x = hosvd(Truncated(x.tensor), Accuracy(left), job).inheriting(x)
        fields = {name: x if posed.tracked else shifted.restored(x, tolerance, job)}
        fields |= {name: self.diagonal.field(name, posed, tolerance, job) for name in others}
        return Outcome(fields, errors_from_axes(self.gains, space), obstacle, made=shifted.made)


class _System:
    """A `System` whose only field is its iterate. `_goal` is the residual that a cycle aims for."""

    def __init__(
        self, problem: IteratedEquation, space: ReducedSpace, target: Truncated, job: Job
    ) -> None:
        self._target, self._job = target, job
        self._forward, self._inverse = map(space.multiplier, (problem.forward, problem.inverse))
        self._load = problem.load and space.multiplier(problem.load)
        self._preconditioner = problem.preconditioner(space, job)
        self._least, self._greatest = 1 / problem.inverse.gain, problem.forward.gain
        self._x = Truncated(Tucker.zeros(space.shape))
        self._size = self._right_hand_side(_ROUGHLY).norm
        self._goal, self._tightness = _FIRST_REDUCTION * self._size, 1.0

    def start(self, saved: Tucker | None, tolerance: float) -> Check[Truncated]:
        self._tolerance = tolerance
        self._x = Truncated(saved) if saved else self._x
        return self.check()

    def cycle(self) -> Iterator[Step]:
        keep, residual = self._restart(self._tolerance)
        if self._job.comm.broadcast(residual.norm <= self._tightness * self._goal):
            return
        arithmetic = TruncatedArithmetic(self._apply, self._preconditioner, keep, self._job)
        patience = Patience()
        for x, r in pcg_steps(arithmetic, self._x, residual):
            self._x = x
            last = (
                r.norm <= self._tightness * self._goal / 2
                or (
                    patience.runs_out(r.norm, _PATIENCE_WHEN_CAPPED)
                    if r.capped
                    else patience.runs_out(r.norm)
                )
                or (x.capped and r.norm < self._least * x.error / 10)
            )
            yield Step(r.norm / self._size, x.tensor.ranks, last)

    def check(self) -> Check[Truncated]:
        x, residual = self._x, self._residual()
        # Where the operator is large, so is the residual of a good iterate. A rough inverse sees
        # through it.
        error = self._inverse.times(residual, _ROUGHLY, self._job)
        field = replace(error, tensor=x.tensor, error=error.norm + error.error)
        bound, floor = (relative_error(each, x.norm) for each in (field.bound, field.rounding))
        limit = "max_rank" if field.capped else None
        return Check(residual.norm / (self._size or 1.0), bound, floor, limit, field)

    def iterate(self) -> Tucker:
        return self._x.tensor

    def _restart(self, tolerance: float) -> tuple[Thresholds, Truncated]:
        """The thresholds of the next cycle, and the true residual to their accuracy."""
        if self._x.norm == 0:
            self._goal = max(_FIRST_REDUCTION, tolerance) * self._size
        else:
            wanted = max(tolerance * self._least * self._x.norm, ROUNDING * self._size)
            again = 0.9 * wanted < self._goal < 1.1 * wanted
            self._goal, tightening = self._job.comm.broadcast((wanted, _TIGHTENING if again else 1))
            self._tightness /= tightening
        residual = self._tightness * self._goal / 6
        # An error in a direction counts up to sqrt(condition) times more in the energy norm.
        direction = min(0.2 * math.sqrt(self._least / self._greatest), 0.03)
        keep = Thresholds(
            solution=Accuracy(absolute=residual / self._least),
            residual=Accuracy(absolute=residual),
            direction=Accuracy(self._tightness * direction),
        )
        return keep, self._residual()

    def _apply(self, x: Truncated, accuracy: Accuracy) -> Truncated:
        return self._forward.times(Truncated(x.tensor, capped=x.capped), accuracy, self._job)

    def _right_hand_side(self, accuracy: Accuracy) -> Truncated:
        return self._load.times(self._target, accuracy, self._job) if self._load else self._target

    def _residual(self) -> Truncated:
        share = Accuracy(absolute=self._goal / (9 if self._load else 6))
        load, image = self._right_hand_side(share), self._apply(self._x, share)
        residual = add([load.tensor, image.tensor.scaled(-1)], share, self._job)
        return residual.inheriting(load).inheriting(image)
