"""Everything that is checked and built from an input before the work starts."""

from dataclasses import dataclass
from functools import partial

from fracmpi.axes.grid import Grid, grid_of
from fracmpi.axes.regions import Regions
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.lifting import carrier_profile
from fracmpi.operators.operator import Operator
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.resources import available_memory
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import face_formula
from fracmpi.solvers.capacity import Footprint, Memory
from fracmpi.solvers.choice import choose_problem
from fracmpi.solvers.data import Given
from fracmpi.solvers.problem import Problem
from fracmpi.solvers.reduction import Reduction
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.faces import CarriedValue
from fracmpi.targets.observed import observed_part


@dataclass(frozen=True, eq=False)
class Setup:
    """The problem's norm and the Euclidean one differ by at most the factor `norm_ratio`."""

    case: Case
    grid: Grid
    regions: Regions
    operator: Operator
    problem: Problem
    max_rank: int
    norm_ratio: float

    @classmethod
    def of(cls, case: Case, comm: Communicator) -> "Setup":
        """Collective. Raises `InputError` for whatever can be known without reading the target."""
        memory = Memory(available_memory(comm), max(comm.allgather(comm.on_this_node())), comm.size)
        Footprint.of(case, processes=comm.size).require(case, memory)
        grid = grid_of(case)
        # The eigenvalues of each axis's mass matrix lie between h/3 and h.
        norm_ratio = 3 ** (len(grid) / 2) if case.operator.discretization == "fem" else 1.0
        regions = Regions.of(case, grid)
        operator = Operator.of(case, grid, regions, comm)
        with comm.failing_together():
            problem = choose_problem(case, operator, regions, norm_ratio, memory.largest_core)
        return cls(
            case,
            grid,
            regions,
            operator,
            problem,
            memory.largest_rank(case),
            norm_ratio,
        )

    @property
    def reduction(self) -> Reduction:
        alpha, response = self.case.problem.alpha, None
        if self.case.problem.kind == "control":
            response = SpectralFunction(lambda rho: rho**-alpha, self.operator.lowest**-alpha)
        return Reduction(self.operator, self.problem.functions, response)

    def given(self, target: Datum, source: Datum, comm: Communicator) -> list[Given]:
        """The target, any source, and a carrier for each face's value but zero. Collective."""
        response = self.reduction.response
        observed = self.regions.observation is not None
        given = [
            Given(
                target, observed=partial(observed_part, target, self.regions) if observed else None
            )
        ]
        if source.summands:
            given.append(Given(source, response.gain if response else 1.0))
        faces = [face for face in self.case.face if face.value]
        profiles = comm.share(
            [partial(carrier_profile, self.operator, f.axis, f.end) for f in faces]
        )
        for face, profile in zip(faces, profiles, strict=True):
            value = face_formula(face, self.case)
            carried = Weighted(value.where, 1.0, CarriedValue(value, face.axis, profile, self.grid))
            carrier = Datum(f"value on the face {face.side}", [carried], self.grid)
            reach = 1.0 if response else 1 / self.problem.gains["solution"]
            given.append(Given(carrier, reach, face.axis))
        return given

    @property
    def tolerance(self) -> float:
        """In the problem's norm, such that the promise holds in the Euclidean norm too."""
        return self.case.solver.tolerance / self.norm_ratio
