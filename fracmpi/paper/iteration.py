"""A steady problem without regions, solved by PCG with a preconditioner of a chosen rank."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from fracmpi.adaptive.budget import Budget, Error
from fracmpi.adaptive.loop import Estimate, Iterate, adapt
from fracmpi.arrays import ROUNDING
from fracmpi.control.direct import Direct
from fracmpi.control.method import Amplification
from fracmpi.control.optimiser import SUM_SHARE
from fracmpi.equations.interface import Data
from fracmpi.equations.steady import SteadyProblem
from fracmpi.operators.functions import ONE, SpectralFunction
from fracmpi.operators.interface import Accuracies, Images, Outcome, Spectrum
from fracmpi.operators.separable.images import SeparableImages
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.paper.arithmetic import Thresholds, TruncatedArithmetic, positive_preconditioner
from fracmpi.paper.as_printed import DEFAULT_RANK, paper_preconditioner
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.pcg import PATIENCE, Patience, pcg_steps
from fracmpi.tensors.truncation import Accuracy, Truncated, add, exact_sum, hosvd
from fracmpi.tensors.tucker import Tucker

_ROUGHLY = Accuracy(0.1)
_FIRST_REDUCTION = 3e-4  # of the residual, before the solution's size is known well enough
_TIGHTENING = 4.0  # of the thresholds, each time that a cycle falls short
_PATIENCE_WHEN_CAPPED = 4  # steps


@dataclass(frozen=True, eq=False)
class System:
    """`forward(A) x = load(A) b`, where no `load` is 1. With one, `condition` is the system's."""

    forward: SpectralFunction
    inverse: SpectralFunction
    load: SpectralFunction | None = None
    condition: float = 1.0

    @classmethod
    def inverse_of(cls, inverse: SpectralFunction, spectrum: Spectrum) -> "System":
        """The system whose solution is `inverse(A) b`."""
        ends = spectrum.lowest, spectrum.highest
        return cls(SpectralFunction.between(lambda rho: 1 / inverse.function(rho), *ends), inverse)

    @classmethod
    def hessian(cls, solution: SpectralFunction, gamma: float, spectrum: Spectrum) -> "System":
        """`(gamma + S^2) u = S b`, whose condition number does not grow with the grid."""
        inverse = SpectralFunction.between(
            lambda rho: 1 / (gamma + solution.function(rho) ** 2), spectrum.lowest, spectrum.highest
        )
        condition = (gamma + solution.gain**2) * inverse.gain
        return replace(cls.inverse_of(inverse, spectrum), load=solution, condition=condition)


@dataclass(frozen=True, eq=False)
class Iterated(Direct):
    """A `Method` whose first field solves a `system`, with a preconditioner of some `rank`.

    For an equation, b is the sum of the sources times their sensitivity. For control it is the
    target less the state without control, and the state is one product. `as_printed` asks for the
    paper's own preconditioner, and for the true error of every iteration.
    """

    problem: SteadyProblem
    system: System
    rank: int | None
    as_printed: bool

    @property
    def amplification(self) -> Amplification:
        system = self.system
        return Amplification.of(system.condition) if system.load else super().amplification

    def fields(
        self, images: Images, data: Data, accuracies: Accuracies, tolerance: float, job: Job
    ) -> Outcome:
        assert isinstance(images, SeparableImages), "the operator must be diagonal in some space"
        name, *others = self.problem.gains
        right, lift = self._right_and_lift(images, data, accuracies.loads, job)
        step = _TruncatedPCG(self, images.space, Truncated(right.tensor), job)
        share = (1 - SUM_SHARE * bool(lift)) * tolerance
        iterate, budget, left, obstacle = adapt(step, share, job, "iterate", self.as_printed)
        x = budget.certified(name, hosvd(Truncated(iterate), Accuracy(left), job))
        error = Error.of(right)
        if lift:
            x = add([x.tensor, lift.tensor], Accuracy(SUM_SHARE * tolerance), job).inheriting(x)
            error = error.plus(lift.error, lift.rounding)
        found = images.solve(others, Accuracy(tolerance), "iterate")
        gains = images.responses.gains
        return replace(
            found,
            fields={name: x, **found.fields},
            operator_errors={each: gains[each] * found.operator_error for each in (name, *others)},
            load_error=error,
            obstacle=obstacle,
            rounding_gains={},
        )

    def _right_and_lift(
        self, images: SeparableImages, data: Data, accuracy: Accuracy, job: Job
    ) -> tuple[Truncated, Truncated | None]:
        """b; and for an equation any lift, which adds to x."""
        if data.target and data.has_loads:
            shift = replace(self.problem, of_target={"b": ONE}, of_offset={"b": (-1.0, ONE)})
            return images.combination(shift.terms(data, "b"), accuracy), None
        given = [x.tensor for load in images.loads for x in load if not x.is_face]
        faces = [(1.0 * load[0].is_face, ONE) for load in images.loads]
        lift = images.combination(faces, accuracy) if data.faces else None
        return Truncated(exact_sum(given, job)), lift


class _TruncatedPCG:
    """A `Step` whose only field is its iterate. `_goal` is the residual that a cycle aims for."""

    def __init__(self, method: Iterated, space: ReducedSpace, right: Truncated, job: Job) -> None:
        self._space, self._right, self._job = space, right, job
        self._name, system = next(iter(method.problem.gains)), method.system
        self._forward, self._inverse = map(space.multiplier, (system.forward, system.inverse))
        self._load = system.load and space.multiplier(system.load)
        build = paper_preconditioner if method.as_printed else positive_preconditioner
        self._preconditioner = build(
            method.rank or DEFAULT_RANK, system.inverse.function, space, job
        )
        self._least, self._greatest = 1 / system.inverse.gain, system.forward.gain
        self._x = Truncated(Tucker.zeros(space.shape))
        self._size = self._right_hand_side(_ROUGHLY).norm
        self._goal, self._tightness = _FIRST_REDUCTION * self._size, 1.0

    def start(self, saved: State | None, tolerance: float) -> Estimate[Tucker]:
        self._tolerance = tolerance
        if saved:
            self._x = Truncated(self._space.restrict(Tucker.from_state(saved), self._job))
        return self.estimate()

    def enrich(self, aim: float) -> None:
        """Choose the thresholds of the next cycle."""
        if self._x.norm == 0:
            self._goal = max(_FIRST_REDUCTION, self._tolerance) * self._size
        else:
            wanted = max(self._tolerance * self._least * self._x.norm, ROUNDING * self._size)
            again = 0.9 * wanted < self._goal < 1.1 * wanted
            self._goal, tightening = self._job.comm.broadcast((wanted, _TIGHTENING if again else 1))
            self._tightness /= tightening
        residual = self._tightness * self._goal / 6
        # An error in a direction counts up to sqrt(condition) times more in the energy norm.
        direction = min(0.2 * math.sqrt(self._least / self._greatest), 0.03)
        self._keep = Thresholds(
            solution=Accuracy(absolute=residual / self._least),
            residual=Accuracy(absolute=residual),
            direction=Accuracy(self._tightness * direction),
        )

    def solve(self, aim: float) -> Iterator[Iterate]:
        residual, goal, patience = self._residual(), self._tightness * self._goal, Patience()
        if self._job.comm.broadcast(residual.norm <= goal):
            return
        arithmetic = TruncatedArithmetic(self._apply, self._preconditioner, self._keep, self._job)
        for x, r in pcg_steps(arithmetic, self._x, residual):
            self._x, steps = x, _PATIENCE_WHEN_CAPPED if r.capped else PATIENCE
            is_swamped = x.capped and r.norm < self._least * x.error / 10
            last = r.norm <= goal / 2 or patience.runs_out(r.norm, steps) or is_swamped
            yield Iterate(r.norm / self._size, x.tensor.ranks, last)

    def estimate(self) -> Estimate[Tucker]:
        # Where the operator is large, so is the residual of a good iterate. A rough inverse sees
        # through it.
        error = self._inverse.times(residual := self._residual(), _ROUGHLY, self._job)
        budget = Budget({self._name: self._x.norm})
        budget = budget.charged("residual", Error.of(error).plus(error.norm), {self._name: 1.0})
        relative, limit = residual.norm / (self._size or 1.0), "max_rank" if error.capped else None
        return Estimate(self._x.tensor, budget, relative, limit=limit)

    def state(self) -> State:
        return self._space.prolong(self._x.tensor, self._job).state()

    def _apply(self, x: Truncated, accuracy: Accuracy) -> Truncated:
        return self._forward.times(Truncated(x.tensor, capped=x.capped), accuracy, self._job)

    def _right_hand_side(self, accuracy: Accuracy) -> Truncated:
        return self._load.times(self._right, accuracy, self._job) if self._load else self._right

    def _residual(self) -> Truncated:
        share = Accuracy(absolute=self._goal / (9 if self._load else 6))
        load, image = self._right_hand_side(share), self._apply(self._x, share)
        residual = add([load.tensor, image.tensor.scaled(-1)], share, self._job)
        return residual.inheriting(load).inheriting(image)
