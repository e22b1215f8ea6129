"""Everything that is checked and built from an input before the work starts.

This is where an input ends: below it there are only a state equation, a method, and given data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from fracmpi.assembly.capacity import Memory, as_uniform
from fracmpi.assembly.equation import equation_of
from fracmpi.assembly.objective import Objective
from fracmpi.axes.grid import Grid, shape_of
from fracmpi.axes.panels import Panels
from fracmpi.axes.regions import Regions
from fracmpi.control.method import Method
from fracmpi.equations.interface import StateEquation
from fracmpi.operators.interface import Side
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import face_formula
from fracmpi.settings.geometry import grid_of, regions_of, time_of
from fracmpi.solving.sized_data import SizedDatum
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.observed import Support, final_part
from fracmpi.targets.rough.smoothing import Smoothing
from fracmpi.targets.walls import Walls, feeds

_USUAL_ITERATIONS = 500
_LONG_AXIS = 2000  # points. Panels would not save a shorter one any work
_CHEAP = 20  # iterations with the coarse solve alone, for each with a rough solve


@dataclass(frozen=True, eq=False)
class Setup:
    """One input's problem, the `method` that solves it, and the `memory` that this has."""

    case: Case
    grid: Grid
    regions: Regions
    equation: StateEquation
    objective: Objective
    method: Method
    memory: Memory

    @classmethod
    def of(
        cls,
        case: Case,
        comm: Communicator,
        memory: Memory | None = None,
        panels: Sequence[Panels] = (),
    ) -> "Setup":
        """Collective. Raises `InputError` for whatever can be known without reading the target.

        The `memory` is by default what is free on these processes. An input without a grid needs
        the `panels` of each axis.
        """
        memory, grid = memory or Memory.of(comm), grid_of(case, panels)
        memory.require(as_uniform(case, grid), shape_of(grid) if panels else ())
        regions = regions_of(case, grid)
        equation = equation_of(case, grid, regions, comm)
        objective = Objective(case, grid, equation, regions)
        with comm.failing_together():
            method = _method(objective, Objective.method, memory)
        return cls(case, grid, regions, equation, objective, method, memory)

    def for_data(self, data: Sequence[Datum], comm: Communicator) -> "Setup":
        """This setup with a simpler method, if holes make the control zero. Collective."""
        if self.regions.free is None:
            return self
        if not (zero := Walls(self.case, self.regions, data, comm).zero_fields()):
            return self
        with comm.failing_together():
            choose = partial(Objective.without_control, zero=zero)
            return replace(self, method=_method(self.objective, choose, self.memory))

    def given(self, data: Sequence[Datum], comm: Communicator) -> list[SizedDatum]:
        """The target, source, initial value and faces' values, with their sizes. Collective."""
        case, free, (target, *loads) = self.case, self.regions.free, data
        outside_holes, observed = (
            None if cells is None else Support(self.regions.intervals, cells)
            for cells in (free, self.regions.observation)
        )

        def given(datum: Datum, role: str) -> SizedDatum:
            sensitivity = self.equation.sensitivities.get(role, 1.0)
            smoothing = partial(self.smoothing, role)
            return SizedDatum(datum.name, datum, role, sensitivity, outside_holes, smoothing)

        first = given(target, "target" if case.problem.kind == "control" else "source")
        if case.observes_final or observed:
            seen = final_part(target) if case.observes_final else target
            first = replace(first, datum=seen, support=observed or outside_holes, whole=target)
        found = [first, *(given(datum, datum.name) for datum in loads if datum.summands)]
        faces = {Side(face.axis, face.end): face for face in case.face if feeds(face, free)}
        for side, (profile, size) in zip(
            faces, self.equation.carriers([*faces], comm), strict=True
        ):
            from fracmpi.targets.faces import CarriedValue  # which loads the sampler

            value = face_formula(faces[side], case)
            carried = Weighted(value.where, 1.0, CarriedValue(value, side.axis, profile, self.grid))
            carrier = Datum(f"value on the face {faces[side].side}", [carried], self.grid)
            found.append(SizedDatum(carrier.name, carrier, side, size))
        return found

    def limit(self, job: Job) -> None:
        """Give a job the limits of this solve."""
        case, memory = self.case, self.memory
        is_cheap = case.solver.preconditioner_rank and self.regions.restrict
        job.max_rank = self.max_rank
        job.max_entries = memory.largest_core if case.is_separable else memory.largest_coupled_core
        job.max_iterations = case.solver.max_iterations or _USUAL_ITERATIONS * (
            _CHEAP if is_cheap else 1
        )

    @property
    def max_rank(self) -> int:
        return self.memory.largest_rank(as_uniform(self.case, self.grid))

    @property
    def modes(self) -> Grid:
        """The grid, and then any time."""
        return self.grid + time_of(self.case)

    @property
    def tolerance(self) -> float:
        """In the problem's norm, such that the promise holds in the Euclidean norm too."""
        return self.case.solver.tolerance / self.objective.norm_ratio

    def smoothing(self, role: str) -> Smoothing | None:
        """The norm for the error of a rough "target" or "source", or None if it counts whole."""
        from fracmpi.solving.data_norm import smoothing_for

        function, regions = None if self.case.time else self.method.damping(role), self.regions
        cells = regions.observation if regions.weights is None else regions.weights
        if role != "target" or cells is None:
            return function and smoothing_for(function, self.equation.operator)
        if function is None or self.objective.norm_ratio > 1:
            return None
        return smoothing_for(function, self.equation.operator, (regions.intervals, cells))


def _method(objective: Objective, choose: Callable[[Objective], Method], memory: Memory) -> Method:
    """The one that `choose` makes, on panels in place of any long axes."""
    if max(objective.case.grid.n, default=0) < _LONG_AXIS:
        return choose(objective)
    from fracmpi.assembly.on_panels import OnPanels

    return OnPanels(objective, choose, choose(objective), memory)
