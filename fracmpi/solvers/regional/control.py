"""The control problem with regions, for any state equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fracmpi.axes.regions import Regions
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.solvers.iteration import DEFAULT_MAX_ITERATIONS, Restarts
from fracmpi.solvers.posed import Posed
from fracmpi.solvers.problem import Amplification, History, Outcome, errors_from_axes
from fracmpi.solvers.regional.certificate import Certificate, Goal
from fracmpi.solvers.regional.growing import GrowingSystem
from fracmpi.solvers.regional.sensitivity import FIELDS, Sensitivity
from fracmpi.solvers.regional.tracking import Tracking
from fracmpi.states.bases import Bases
from fracmpi.states.equation import StateEquation
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.sliced_truncation import truncate_sliced
from fracmpi.tensors.truncation import Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_CHEAP = 20  # steps with the coarse solve alone, for each with a Galerkin solve


@dataclass(frozen=True, eq=False)
class RegionalControl:
    """`equation_on` makes the state equation in a reduced space, on its smallest bases.

    That space must reproduce the `functions`. A core may have `max_entries`.
    """

    case: Case
    regions: Regions
    equation_on: Callable[[ReducedSpace, Job], StateEquation]
    functions: Sequence[SpectralFunction]
    sensitivity: Sensitivity
    amplification: Amplification
    max_entries: int
    share = 0.8  # its guess of the amplification is cautious, so the data seldom need theirs

    @property
    def gains(self) -> dict[str, float]:
        return self.sensitivity.target

    def solve(self, posed: Posed, tolerance: float, history: History, job: Job) -> Outcome:
        problem, rank = self.case.problem, self.case.solver.preconditioner_rank
        # The source goes through the state equation with the control: the offset is only the lift.
        space, shifted = posed.space, replace(posed, source=None).shifted(job)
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
            obstacle,
            made=shifted.made,
            misfit=found.tracking.bases.norm(found.consequences.misfit),
            confined=confined,
        )

    def _lowered_fields(
        self, found: Certificate, tolerance: float, job: Job
    ) -> tuple[dict[str, Truncated], Tucker | None]:
        """The fields at their least ranks; and the control confined, if those allow it."""
        bases, fields, confined = found.tracking.bases, {}, None
        for name, core in found.cores.items():
            allowed = tolerance * found.norms[name]
            confining = name == "control" and self.regions.control is not None
            lowered = _lowered(core, bases, allowed, job, by_interval=confining)
            if confining and lowered.capped:
                lowered = _lowered(core, bases, allowed, job, by_interval=False)
            elif confining:
                confined = lowered.tensor
            tensor = exact_sum([lowered.tensor], job) if bases.elements else lowered.tensor
            certified = Truncated(tensor, found.error(name), found.rounding(name))
            fields[name] = certified.inheriting(lowered)
        return fields, confined

    def _errors_from_axes(self, found: Certificate, space: ReducedSpace) -> dict[str, float]:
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


def _lowered(core: Sliced, bases: Bases, allowed: float, job: Job, by_interval: bool) -> Truncated:
    """A core as a tensor of the reduced space, with the least ranks that `allowed` permits."""
    owners = [axis.owners[rows] for axis, rows in zip(bases.axes, core.rows, strict=True)]
    small = truncate_sliced(core, allowed, job.max_rank, owners if by_interval else None)
    pairs = zip(bases.factors(core.rows), small.tensor.factors, strict=True)
    return replace(small, tensor=Tucker(small.tensor.core, tuple(a @ b for a, b in pairs)))
