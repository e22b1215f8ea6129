"""The control problem with regions, for any state equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from fracmpi.axes.regions import Regions
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS, Restarts
from fracmpi.solvers.lowering import hole_groups, lowered
from fracmpi.solvers.posed import Posed, S, Shifted
from fracmpi.solvers.problem import Amplification, History, Outcome, errors_from_axes
from fracmpi.solvers.regional.certificate import Certificate, Goal
from fracmpi.solvers.regional.growing import GrowingSystem
from fracmpi.solvers.regional.sensitivity import FIELDS, Sensitivity
from fracmpi.solvers.regional.tracking import Tracking
from fracmpi.states.equation import StateEquation
from fracmpi.tensors.truncation import Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_CHEAP = 20  # steps with the coarse solve alone, for each with a Galerkin solve


@dataclass(frozen=True, eq=False)
class RegionalControl(Generic[S]):
    """`equation_on` makes the state equation in a space, and `shifted` takes out the lift.

    That space must reproduce the `functions`. A core may have `max_entries`.
    """

    case: Case
    regions: Regions
    equation_on: Callable[[S, Job], StateEquation]
    shifted: Callable[[Posed[S], History, Job], Shifted]
    functions: Sequence[SpectralFunction]
    sensitivity: Sensitivity
    amplification: Amplification
    max_entries: int
    share = 0.8  # its guess of the amplification is cautious, so the data seldom need theirs

    @property
    def gains(self) -> dict[str, float]:
        return self.sensitivity.target

    def solve(self, posed: Posed[S], tolerance: float, history: History, job: Job) -> Outcome:
        problem, rank = self.case.problem, self.case.solver.preconditioner_rank
        # The source goes through the state equation with the control: the offset is only the lift.
        space, shifted = posed.space, self.shifted(replace(posed, source=None), history, job)
        source = None
        if posed.source:
            source = exact_sum([posed.source.tensor.scaled(1 / problem.beta)], job)
        tracking = Tracking.of(self.equation_on(space, job), self.regions, problem.gamma, rank)
        goal = Goal(
            shifted.target.tensor,
            source,
            problem.beta,
            self.sensitivity,
        )
        system = GrowingSystem(tracking, goal, self.max_entries, rank is None, job)
        limit = self.case.solver.max_iterations or DEFAULT_MAX_ITERATIONS * (_CHEAP if rank else 1)
        restarts = Restarts(space, history, job, limit)
        found, left, obstacle = restarts.solve(system, shifted.left_of(tolerance))
        fields, confined = self._lowered_fields(found, left, job)
        fields["state"] = shifted.restored(fields["state"], tolerance, job)
        return Outcome(
            fields,
            self._errors_from_axes(found, space),
            obstacle or shifted.obstacle,
            made=shifted.made,
            misfit=found.tracking.bases.norm(found.consequences.misfit),
            confined=confined,
        )

    def _lowered_fields(
        self, found: Certificate, tolerance: float, job: Job
    ) -> tuple[dict[str, Truncated], Tucker | None]:
        """The fields at their least ranks; and the control confined, if those allow it."""
        bases, fields, confined = found.tracking.bases, {}, None
        each_alone = [np.arange(len(own)) for own in self.regions.intervals]
        for name, core in found.cores.items():
            allowed = tolerance * found.norms[name]
            confining = name == "control" and self.regions.control is not None
            groups = each_alone if confining else hole_groups(self.regions)
            small, kept_apart = lowered(core, bases, allowed, groups, job)
            if confining and kept_apart:
                confined = small.tensor
            tensor = exact_sum([small.tensor], job) if bases.elements else small.tensor
            certified = Truncated(tensor, found.error(name), found.rounding(name))
            fields[name] = certified.inheriting(small)
        return fields, confined

    def _errors_from_axes(self, found: Certificate, space: S) -> dict[str, float]:
        """The axes were chosen for the data, but S also acts on the control and on the misfit."""
        tracking, sensitivity = found.tracking, self.sensitivity
        in_state = tracking.equation.error_on_grid(found.consequences.load)
        in_response = tracking.equation.transposed().error_on_grid(
            tracking.weighted(found.consequences.misfit)
        )
        errors = errors_from_axes(self.gains, space)
        for name in FIELDS:
            errors[name] += sensitivity.state[name] * in_state
            errors[name] += sensitivity.response[name] * in_response
        return errors
