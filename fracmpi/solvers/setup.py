"""Everything that is checked and built from an input before the work starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.errors import InputError
from fracmpi.operators.operator import Spectrum
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.resources import available_memory
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import face_formula
from fracmpi.settings.geometry import grid_of, regions_of
from fracmpi.solvers.capacity import Footprint, Memory
from fracmpi.solvers.choice import solver_for
from fracmpi.solvers.data import Given
from fracmpi.solvers.problem import Problem
from fracmpi.solvers.reduction import Posing
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.observed import Support, final_part
from fracmpi.targets.rough.smoothing import Smoothing
from fracmpi.targets.walls import Walls, feeds


@dataclass(frozen=True, eq=False)
class Setup:
    """The problem's norm and the Euclidean one differ by at most the factor `norm_ratio`."""

    case: Case
    grid: Grid
    regions: Regions
    operator: Spectrum
    problem: Problem
    posing: Posing
    memory: Memory
    norm_ratio: float

    @classmethod
    def of(cls, case: Case, comm: Communicator, memory: Memory | None = None) -> "Setup":
        """Collective. Raises `InputError` for whatever can be known without reading the target.

        The `memory` is by default what is free on these processes.
        """
        neighbours = max(comm.allgather(comm.on_this_node()))
        memory = memory or Memory(available_memory(comm), neighbours, comm.size)
        Footprint.of(case, memory.processes).require(case, memory)
        grid = grid_of(case)
        # The eigenvalues of each axis's mass matrix lie between h/3 and h.
        norm_ratio = 3 ** (len(grid) / 2) if case.operator.discretization == "fem" else 1.0
        regions = regions_of(case)
        if any(region.weight != 1 for region in case.observation_region):
            raise InputError("the weight of an observation_region must be 1")
        operator, problem, posing = solver_for(case, regions, norm_ratio, memory, comm)
        return cls(case, grid, regions, operator, problem, posing, memory, norm_ratio)

    def for_data(self, data: Sequence[Datum], comm: Communicator) -> "Setup":
        """With a simpler problem, if holes make the control zero for these data. Collective."""
        if self.regions.free is None:
            return self
        if not (zero := Walls(self.case, self.regions, data, comm).zero_fields()):
            return self
        from fracmpi.solvers.coupled.choice import without_control

        room = self.memory.largest_whole_core
        with comm.failing_together():
            simpler = without_control(self.case, self.operator, self.regions, zero, room)
        return replace(self, problem=simpler or self.problem)

    def given(
        self, target: Datum, source: Datum, comm: Communicator, initial: Datum | None = None
    ) -> list[Given]:
        """The target, any source or initial value, and carriers for the faces. Collective."""
        free = self.regions.free
        outside_holes, observed = (
            None if cells is None else Support(self.regions.intervals, cells)
            for cells in (free, self.regions.observation)
        )
        given = [
            Given(
                target.name,
                final_part(target) if self.case.observes_final else target,
                support=observed or outside_holes,
                smoothing=partial(self._smoothing, target.name),
                whole=target if self.case.observes_final or observed else None,
            )
        ]
        for datum in (datum for datum in (source, initial) if datum and datum.summands):
            reach, smoothing = self.posing.reaches[datum.name], partial(self._smoothing, datum.name)
            given.append(
                Given(datum.name, datum, reach, support=outside_holes, smoothing=smoothing)
            )
        faces = [face for face in self.case.face if feeds(face, free)]
        for face, (profile, reach) in zip(faces, self.posing.carriers(faces, comm), strict=True):
            from fracmpi.targets.faces import CarriedValue  # which loads the sampler

            value = face_formula(face, self.case)
            carried = Weighted(value.where, 1.0, CarriedValue(value, face.axis, profile, self.grid))
            carrier = Datum(f"value on the face {face.side}", [carried], self.grid)
            given.append(Given(carrier.name, carrier, reach, face))
        return given

    @property
    def max_rank(self) -> int:
        return self.memory.largest_rank(self.case)

    @property
    def tolerance(self) -> float:
        """In the problem's norm, such that the promise holds in the Euclidean norm too."""
        return self.case.solver.tolerance / self.norm_ratio

    def _smoothing(self, name: str) -> Smoothing | None:
        from fracmpi.solvers.smoothing import smoothing_for

        return smoothing_for(name, self.case, self.operator, self.regions, self.problem)
