"""A control problem whose optimal control is known to be zero, because of its holes.

An optimiser would find rounding errors instead, which are not zero to any relative tolerance. So
only the other two fields are computed: the state without control, and `S' O'O (target - state)`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fracmpi.adaptive.bases import Bases
from fracmpi.adaptive.split_axes import PointAxis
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
        outcome, misfit = Outcome({}), 0.0
        with job.phase("axes"):
            axes = [PointAxis([*map(len, own)]) for own in self.intervals]
            smallest = Bases.smallest(axes, job.comm)
        with job.phase("solve"):
            if "state" not in self.zero and data.has_loads:
                outcome = self.equation.offset(replace(data, target=None), accuracies.loads, job)
                fields["state"] = Truncated(outcome.fields["solution"].tensor)
            errors = dict.fromkeys(FIELDS, 0.0)
            if "adjoint" not in self.zero:
                difference = exact_sum([data.target, fields["state"].tensor.scaled(-1)], job)
                source, misfit, missed = adjoint_source(
                    self.observation, smallest, difference, EPSILON
                )
                loads = Data(sources=[source.scaled(self.equation.beta)])
                found = self.equation.transposed().simulate(
                    loads, accuracies, Accuracy(tolerance), "adjoint", job
                )
                fields["adjoint"], errors["adjoint"] = (
                    found.fields["solution"],
                    found.operator_errors["solution"],
                )
                load_error, obstacle = (
                    outcome.load_error.plus(rounding=missed),
                    found.obstacle or outcome.obstacle,
                )
                outcome = replace(found, load_error=load_error, obstacle=obstacle)
        control = None
        if self.penalty.bounds:
            unmoved, _ = self.penalty.proximal_map(job)
            control = job.comm.on_root(lambda: self.penalty.exactly_zero(unmoved))
        return Answer(
            replace(outcome, fields=fields, operator_errors=errors), misfit, 0.0, bounded=control
        )
