"""A control problem whose optimal control is known to be zero, because of its holes.

An optimiser would find rounding errors instead, which are not zero to any relative tolerance. So
only the other two fields are computed: the state without control, and `S' O'O (target - state)`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fracmpi.adaptive.bases import Bases
from fracmpi.arrays import EPSILON, Function
from fracmpi.axes.regions import Intervals
from fracmpi.control.maps import Map
from fracmpi.control.method import Amplification, Answer
from fracmpi.control.penalty import Penalty
from fracmpi.control.problem import adjoint_source
from fracmpi.control.sensitivity import FIELDS
from fracmpi.equations.interface import Data, StateEquation
from fracmpi.operators.interface import Accuracies, Outcome
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Uncontrolled:
    """A `Method`. The fields named in `zero` are exactly zero, and the `penalty` allows that."""

    equation: StateEquation
    observation: Map
    penalty: Penalty
    intervals: Intervals
    zero: frozenset[str]

    amplification = Amplification.of(1.0)
    share = 0.85

    def gains(self, has_loads: bool) -> Mapping[str, float]:
        gains = {"state": 1.0 * has_loads, "adjoint": self.equation.steady.gain}
        return {name: 0.0 if name in self.zero else gains[name] for name in FIELDS}

    def damping(self, role: str) -> Function | None:
        return self.equation.steady.normalised if role == "source" else None

    def solve(self, data: Data, accuracies: Accuracies, tolerance: float, job: Job) -> Answer:
        assert data.target
        fields = dict.fromkeys(FIELDS, Truncated(Tucker.zeros(data.target.shape)))
        outcome = Outcome(fields, operator_errors=dict.fromkeys(FIELDS, 0.0))
        misfit, control = 0.0, None
        with job.phase("solve"):
            if "state" not in self.zero and data.has_loads:
                offset = self.equation.offset(replace(data, target=None), accuracies.loads, job)
                fields["state"] = Truncated(offset.fields["solution"].tensor)
                outcome = replace(outcome, load_error=offset.load_error, obstacle=offset.obstacle)
            if "adjoint" not in self.zero:
                outcome, misfit = self._with_adjoint(
                    outcome, data.target, accuracies, tolerance, job
                )
        if self.penalty.bounds:
            unmoved, _ = self.penalty.proximal_map(job)
            control = job.comm.on_root(lambda: self.penalty.exactly_zero(unmoved))
        return Answer(outcome, misfit, 0.0, bounded=control)

    def _with_adjoint(
        self, known: Outcome, target: Tucker, accuracies: Accuracies, tolerance: float, job: Job
    ) -> tuple[Outcome, float]:
        """The `known` outcome with the adjoint solved for, and the misfit's norm."""
        smallest = Bases.of_points(self.intervals, job.comm)
        difference = exact_sum([target, known.fields["state"].tensor.scaled(-1)], job)
        source, misfit, missed = adjoint_source(self.observation, smallest, difference, EPSILON)
        loads, backwards = (
            Data(sources=[source.scaled(self.equation.beta)]),
            self.equation.transposed(),
        )
        found = backwards.simulate(loads, accuracies, Accuracy(tolerance), "adjoint", job)
        return replace(
            found,
            fields=known.fields | {"adjoint": found.fields["solution"]},
            operator_errors=known.operator_errors | {"adjoint": found.operator_errors["solution"]},
            load_error=known.load_error.plus(rounding=missed),
            obstacle=found.obstacle or known.obstacle,
        ), misfit
