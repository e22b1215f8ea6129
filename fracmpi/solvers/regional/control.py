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
from fracmpi.solvers.regional.bound import ErrorBound
from fracmpi.solvers.regional.certificate import Goal
from fracmpi.solvers.regional.growing import GrowingSystem
from fracmpi.solvers.regional.sensitivity import FIELDS, Sensitivity
from fracmpi.solvers.regional.tracking import Tracking
from fracmpi.states.bases import Bases
from fracmpi.states.equation import StateEquation
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_CHEAP = 20  # steps with the coarse solve alone, for each with a Galerkin solve


@dataclass(frozen=True, eq=False)
class Optimiser(Generic[S]):
    """What the optimisers share. Its methods are collective.

    `equation_on` makes the state equation in a space, and `shifted` takes out the lift. That space
    must reproduce the `functions`. A core may have `max_entries`.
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

    def goal(self, posed: Posed[S], history: History, job: Job) -> tuple[Shifted, Goal]:
        """The source goes through the state equation with the control: the offset is the lift."""
        beta, shifted = (
            self.case.problem.beta,
            self.shifted(replace(posed, source=None), history, job),
        )
        source = exact_sum([posed.source.tensor.scaled(1 / beta)], job) if posed.source else None
        return shifted, Goal(shifted.target.tensor, source, beta, self.sensitivity)

    def lowered_fields(
        self, cores: dict[str, Sliced], found: ErrorBound, bases: Bases, tolerance: float, job: Job
    ) -> tuple[dict[str, Truncated], Tucker | None]:
        """The fields at their least ranks; and the control confined, if those allow it."""
        fields, confined = {}, None
        each_alone = [np.arange(len(own)) for own in self.regions.intervals]
        for name, core in cores.items():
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

    def errors_from_axes(
        self, equation: StateEquation, load: Sliced, misfit_load: Sliced, space: S
    ) -> dict[str, float]:
        """The axes were chosen for the data, but S also acts on the control and on the misfit."""
        in_state = equation.error_on_grid(load)
        in_response = equation.transposed().error_on_grid(misfit_load)
        errors = errors_from_axes(self.gains, space)
        for name in FIELDS:
            errors[name] += self.sensitivity.state[name] * in_state
            errors[name] += self.sensitivity.response[name] * in_response
        return errors


class RegionalControl(Optimiser[S]):
    """A `Problem` whose optimality condition is linear."""

    def solve(self, posed: Posed[S], tolerance: float, history: History, job: Job) -> Outcome:
        problem, rank = self.case.problem, self.case.solver.preconditioner_rank
        space, (shifted, goal) = posed.space, self.goal(posed, history, job)
        tracking = Tracking.of(self.equation_on(space, job), self.regions, problem.gamma, rank)
        system = GrowingSystem(tracking, goal, self.max_entries, rank is None, job)
        limit = self.case.solver.max_iterations or DEFAULT_MAX_ITERATIONS * (_CHEAP if rank else 1)
        restarts = Restarts(space, history, job, limit)
        found, left, obstacle = restarts.solve(system, shifted.left_of(tolerance))
        tracking, load, misfit = found.tracking, found.consequences.load, found.consequences.misfit
        fields, confined = self.lowered_fields(found.cores, found, tracking.bases, left, job)
        fields["state"] = shifted.restored(fields["state"], tolerance, job)
        return Outcome(
            fields,
            self.errors_from_axes(tracking.equation, load, tracking.weighted(misfit), space),
            obstacle or shifted.obstacle,
            made=shifted.made,
            misfit=tracking.bases.norm(misfit),
            confined=confined,
        )
