"""Control with any maps and any penalty, for any state equation, by the adaptive loop.

The state that the faces and an initial value cause, the "offset", is computed first and taken from
the target. A source goes through the state equation together with the control.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from fracmpi.adaptive.bases import fibres_of
from fracmpi.arrays import Array, Function
from fracmpi.axes.regions import Intervals
from fracmpi.control.cg import by_conjugate_gradients
from fracmpi.control.maps import Map
from fracmpi.control.method import Amplification, Answer
from fracmpi.control.penalty import Penalty
from fracmpi.control.problem import Problem
from fracmpi.control.sensitivity import FIELDS, Sensitivities
from fracmpi.equations.interface import Data, StateEquation
from fracmpi.operators.interface import Accuracies, Needs, Outcome, Projection
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy, Truncated, add, exact_sum
from fracmpi.tensors.tucker import Tucker

SUM_SHARE = 0.2  # of the tolerance, for adding the offset to the state


@dataclass(frozen=True, eq=False)
class Optimiser:
    """A `Method`, for maps that are cut at the `intervals`. Fields are zero outside `free` cells.

    `condition` is a guess of the Hessian's condition number. With a `rank`, conjugate gradients are
    preconditioned on that many modes of each axis.
    """

    equation: StateEquation
    control: Map
    observation: Map
    penalty: Penalty
    intervals: Intervals
    free: Array | None
    condition: float
    rank: int | None = None

    @property
    def amplification(self) -> Amplification:
        return Amplification.of(self.condition)

    @property
    def share(self) -> float:
        """The guess of the amplification is cautious, so the data seldom need their share."""
        return 0.95 if self.penalty.bounds else 0.8

    @cached_property
    def sensitivities(self) -> Sensitivities:
        norm = self.equation.steady.gain
        return Sensitivities.of(norm, self.control, self.observation, self.penalty)

    def gains(self, has_loads: bool) -> Mapping[str, float]:
        gains = self.sensitivities.target
        return gains | {"state": gains["state"] + has_loads}

    def damping(self, role: str) -> Function | None:
        """An error e in the target puts one of `S' O'O e` in the adjoint."""
        if role == "source":
            return self.equation.steady.normalised
        gains = self.sensitivities
        ratio = max(gains.adjoint[name] / gains.target[name] for name in FIELDS)
        return self.equation.steady.scaled(ratio).function

    def solve(self, data: Data, accuracies: Accuracies, tolerance: float, job: Job) -> Answer:
        with job.phase("solve"):
            offset = self._offset(data, accuracies.loads, job)
        with job.phase("axes"):
            groups, pointwise = self._tensors(data, offset), bool(self.penalty.bounds)
            needs = Needs(self.intervals, [*chain(*groups)], pointwise, accuracies.operator)
            projection = self.equation.projection(self.penalty.gamma, needs, job)
        with job.phase("solve"):
            placed = iter(projection.tensors)
            (target,), shift, sources, shapes = ([next(placed) for _ in group] for group in groups)
            observation = self.observation.with_tensors([exact_sum([x], job) for x in shapes])
            tracked = Truncated(exact_sum([target], job))
            if shift:
                tracked = add([target, shift[0].scaled(-1)], accuracies.loads.scaled(0.5), job)
            problem = self._problem(projection, observation, tracked.tensor, sources, job)
            answer = self._optimum(problem, data.unit, (1 - SUM_SHARE * len(shift)) * tolerance)
            found, gains = answer.outcome, self.gains(data.has_loads)
            if shift:
                state = found.fields["state"]
                total = add([state.tensor, *shift], Accuracy(SUM_SHARE * tolerance), job)
                found = replace(found, fields=found.fields | {"state": total.inheriting(state)})
        errors = {f: found.operator_errors[f] + gains[f] * projection.error for f in FIELDS}
        outcome = replace(
            found,
            operator_error=projection.error,
            operator_errors=errors,
            load_error=offset.load_error.plus(tracked.error, tracked.rounding),
            obstacle=found.obstacle or offset.obstacle,
        )
        # The offset has changed the state's norm. Only a field of zero keeps the size that it had.
        sizes = {
            f: x for f, x in answer.sizes.items() if f == "control" or not found.fields[f].norm
        }
        return replace(answer, outcome=outcome, sizes=sizes)

    def _offset(self, data: Data, accuracy: Accuracy, job: Job) -> Outcome:
        """The state that the faces and the initial value cause. Without them it has no field."""
        if not (data.initial or data.faces):
            return Outcome({})
        return self.equation.offset(replace(data, target=None, sources=()), accuracy, job)

    def _tensors(self, data: Data, offset: Outcome) -> list[list[tuple[float, Tucker]]]:
        """The target, any offset, the sources and the observation's tensors, with their weights."""
        assert data.target
        return [
            [(1.0, data.target)],
            [(1.0, field.tensor) for field in offset.fields.values()],
            [(self.equation.sensitivities["source"], source) for source in data.sources],
            [(1.0, shape) for shape in self.observation.tensors],
        ]

    def _problem(
        self,
        projection: Projection,
        observation: Map,
        target: Tucker,
        sources: Sequence[Tucker],
        job: Job,
    ) -> Problem:
        """The `observation` and the data are in the projection's space."""
        bases, missed = projection.galerkin.bases.holding(observation.tensors, 0.0)
        wanted, source = {"target": observation.directions(target, bases)}, None
        if sources:
            source = exact_sum(sources, job).scaled(1 / self.equation.beta)
            wanted["source"] = fibres_of(source, job.comm)
        problem = Problem(
            galerkin=projection.galerkin,
            space=projection.space,
            free=self.free,
            control=self.control,
            observation=observation,
            observation_error=projection.error + missed if observation.tensors else 0.0,
            penalty=self.penalty,
            sensitivities=self.sensitivities,
            target=target,
            source=source,
            wanted=wanted,
            job=job,
        )
        return problem.extended(bases)

    def _optimum(self, problem: Problem, unit: float, tolerance: float) -> Answer:
        if not self.penalty.bounds:
            return by_conjugate_gradients(problem, self.rank, tolerance)
        from fracmpi.control.newton.optimum import by_newton

        return by_newton(problem, self.equation.majorants(), unit, tolerance)
