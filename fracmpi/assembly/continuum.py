"""Solving an input without a grid: on finer meshes, until their error fits into the tolerance too.

A mesh is just a grid to the layers below. It is first split until it resolves the data, which needs
no solve. After a solve, the fields' polynomials show the error of each panel (`discretisation`).
For a separable problem with smooth data that is the whole error, and one solve usually does. Any
other is also compared with the solve before (`comparison`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.assembly.comparison import AT_CORNERS, FOR_ROUGH_DATA, Coarser
from fracmpi.assembly.discretisation import Discretisation, PanelErrors
from fracmpi.assembly.first_mesh import blank_grid, exponent_of, first_meshes
from fracmpi.assembly.obstacles import explain
from fracmpi.assembly.posed import Data, Posed
from fracmpi.assembly.solution import Solution, solution_of
from fracmpi.axes.grid import Grid, cell_volume
from fracmpi.axes.mesh import Mesh
from fracmpi.axes.panels import Panels
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.settings.units import format_shape
from fracmpi.solving.attempts import Attempt, best_attempt, first_accuracy
from fracmpi.targets.features import features_of
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import ZERO_SCALE, Projected
from fracmpi.tensors.some_entries import leading_part
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker

# Shares of the tolerance. A mesh aims far below what it may have, as its points cost little.
_MESH_SHARE, _BEFORE_RAISING, _ROUGH_FROM = 0.05, 0.5, 0.15
_SOLVE_SHARE, _BESIDE_CORNERS, _BESIDE_ROUGH_DATA = 0.8, 0.68, 0.2
_FIRST_AT_CORNERS, _FIRST_FOR_ROUGH_DATA = 3.0, 1e-2  # aims: times the tolerance, and outright
_DATA_LEEWAY = 4.0  # over the accuracy of their compression, as a tail overstates the error
_MOST_POINTS = 2**17, 2**13, 2**12, 2**10  # on an axis, by dimension
_FOR_DATA_ALONE = 1 / 8  # of those
_MOST_SOLVES = 12


@dataclass(frozen=True, eq=False)
class Level:
    """The `meshes` of one solve, the relative error that it should `aim` for, and its `number`."""

    meshes: Sequence[Mesh]
    aim: float
    number: int = 1
    coarser: Coarser | None = None

    @classmethod
    def first(cls, case: Case, data: Data, comm: Communicator) -> "Level":
        """Collective."""
        features = features_of(case, data(case, blank_grid(case), comm), comm)
        aim = case.solver.tolerance * (1.0 if case.is_separable else _FIRST_AT_CORNERS)
        accuracy = _mesh_share(case) * aim
        return cls(comm.on_root(lambda: first_meshes(case, features, accuracy)), aim)

    @classmethod
    def from_state(cls, state: State) -> "Level":
        meshes = [Mesh(Panels(edges, order), *places) for edges, order, *places in state["meshes"]]
        coarser = Coarser.from_state(state["coarser"]) if state["coarser"] else None
        return cls(meshes, state["aim"], state["number"], coarser)

    def state(self) -> State:
        meshes = [
            [own.panels.edges, own.panels.order, own.breaks, own.knots] for own in self.meshes
        ]
        coarser = self.coarser.state() if self.coarser else {}
        return {"meshes": meshes, "aim": self.aim, "number": self.number, "coarser": coarser}

    @property
    def panels(self) -> list[Panels]:
        return [mesh.panels for mesh in self.meshes]

    def fits(self, share: float = 1.0) -> bool:
        """Whether no axis has over a `share` of the most points."""
        return max(own.size for own in self.panels) <= share * _MOST_POINTS[len(self.meshes) - 1]

    def split(self, errors: PanelErrors, allowed: float) -> "Level":
        """With the panels split so that their `errors` should fall to `allowed`."""
        allowed /= math.sqrt(len(self.meshes))
        pairs = zip(self.meshes, errors.axes, strict=True)
        return replace(self, meshes=[mesh.split(own, allowed) for mesh, own in pairs])


def solve_continuous(case: Case, data: Data, job: Job) -> tuple[Posed, Solution]:
    """The best solution, with its fields as values, and the problem on its mesh. Collective."""
    saved, best = job.journal.recall("mesh"), None
    level = Level.from_state(saved) if saved else _begun(Level.first(case, data, job.comm), job)
    while True:
        posed = Posed.of(case, data, job, level.panels)
        finer, is_rough = _for_the_data(posed, level, job)
        if not finer:
            solved = Solved.of(posed, level, is_rough, job)
            best = solved if not best or solved.error <= best.error or best.error >= 1 else best
            if not (finer := job.comm.on_root(solved.next_level)):
                return best.posed, best.explained(solved.obstacle, job)
            shape = format_shape([own.size for own in finer.panels])
            job.observer.note(f"checking the mesh's error; solving again on {shape} points")
        level = _begun(finer, job)


def _begun(level: Level, job: Job) -> Level:
    """Nothing that a checkpoint holds of another mesh is of any use on this one."""
    job.journal.drop("")
    job.journal.record("history", job.history.state)
    job.journal.record("mesh", level.state)
    return level


def _for_the_data(posed: Posed, level: Level, job: Job) -> tuple[Level | None, bool]:
    """A finer level if the data need one, and whether they are too rough for any. Collective."""
    setup = posed.setup
    accuracy = first_accuracy(_share(setup.case, False) * level.aim, setup.method)
    with job.phase("target"):
        found = [each.datum.sorted(Accuracy(accuracy), job) for each in posed.given]
    if any(own.rough for own in found):
        return None, True

    def verdict() -> tuple[Level | None, bool]:
        mesh, pairs = Discretisation(setup, level.meshes), [*zip(posed.given, found, strict=True)]
        size = sum(each.sensitivity * own.low_rank.norm for each, own in pairs)
        errors = mesh.of_data([(each, own.low_rank.tensor) for each, own in pairs])
        errors = errors.scaled(1 / (size or 1.0)) + mesh.of_coefficients()
        if errors.size <= _DATA_LEEWAY * accuracy:
            return None, False
        finer = level.split(errors, accuracy)
        if finer.panels != level.panels and finer.fits(_FOR_DATA_ALONE) and not level.coarser:
            return finer, False
        return None, errors.size > _ROUGH_FROM * setup.tolerance

    return job.comm.on_root(verdict)


def _mesh_share(case: Case) -> float:
    """The part of an aim that a mesh is made for, before any layers and degrees are added."""
    return _MESH_SHARE if case.is_separable else _BEFORE_RAISING


def _share(case: Case, is_rough: bool) -> float:
    """The part of an aim that the solve on one mesh may use."""
    return (
        _BESIDE_ROUGH_DATA if is_rough else _SOLVE_SHARE if case.is_separable else _BESIDE_CORNERS
    )


@dataclass(frozen=True, eq=False)
class Solved:
    """The `solution` on one `level`, as values, and the errors that its mesh has caused.

    The polynomials show those `in_fields` and `in_data`. `change` is the distance from the level
    before, and `elsewhere` stands for all the errors that are not in the fields' polynomials.
    """

    posed: Posed
    level: Level
    attempt: Attempt
    solution: Solution
    in_fields: PanelErrors
    in_data: PanelErrors
    is_rough: bool
    change: float
    elsewhere: float

    @classmethod
    def of(cls, posed: Posed, level: Level, is_rough: bool, job: Job) -> "Solved":
        """Collective."""
        setup, coarser = posed.setup, level.coarser
        if is_rough and not coarser:
            level = replace(level, aim=max(level.aim, _FIRST_FOR_ROUGH_DATA))
        tolerance, rounding = (
            _share(setup.case, is_rough) * level.aim,
            setup.equation.operator.rounding,
        )
        attempt = best_attempt(setup.method, posed.given, tolerance, rounding, job)
        solution = solution_of(setup, attempt, job)
        with job.phase("mesh"):
            mesh = Discretisation(setup, level.meshes)
            in_fields, in_data, sizes = (
                mesh.none,
                mesh.of_attempt(attempt),
                _sizes(solution, setup.modes),
            )
            for name, size in sizes.items():
                in_fields |= mesh.of_field(name, solution.fields[name], job).scaled(1 / size)
            in_fields, in_data = job.comm.broadcast((in_fields, in_data))
            elsewhere = math.inf if attempt.data.rough else in_data.size
            change = compared = math.inf
            if coarser:
                change = coarser.change_to(setup.grid, _solved(solution), sizes, job)
                compared = coarser.error_left(change, attempt.error)
            elsewhere += 0.0 if setup.case.is_separable else compared
            elsewhere = min(elsewhere, compared) if coarser and coarser.rough else elsewhere
        return cls(posed, level, attempt, solution, in_fields, in_data, is_rough, change, elsewhere)

    @property
    def error(self) -> float:
        """The distance from the continuous solution. An estimate of 1 says that it is unknown."""
        return min(
            self.attempt.error + self.in_fields.size + self.elsewhere, max(self.attempt.error, 1)
        )

    @property
    def obstacle(self) -> str | None:
        """What keeps the error above the tolerance, were no other level to follow."""
        if self.error <= self.posed.setup.tolerance:
            return None
        return (self._is_at_its_limit and self.attempt.obstacle) or "mesh"

    def next_level(self) -> Level | None:
        """A finer one, if that is needed and may help. Not collective."""
        case, level, tolerance = self.posed.setup.case, self.level, self.posed.setup.tolerance
        if self.obstacle != "mesh" or level.number >= _MOST_SOLVES:
            return None
        aim = max(tolerance, self.attempt.error if self.attempt.obstacle else 0.0)
        errors = self.in_fields
        if self.is_rough:
            aim = max(aim, min(FOR_ROUGH_DATA**2 * self.change, FOR_ROUGH_DATA * level.aim))
        else:
            errors += self.in_data
        exponent = exponent_of(case)
        depth = (AT_CORNERS / 4) ** (0.5 / exponent) if exponent else 1.0
        # The layers that will be added lower the errors beside the breaks too.
        gain = depth ** (0.5 + min(2 * case.problem.alpha, 1))
        pairs = zip(level.meshes, errors.axes, strict=True)
        errors = PanelErrors([np.where(mesh.innermost, gain, 1) * own for mesh, own in pairs])
        meshes = level.split(errors, _mesh_share(case) * aim).meshes
        if self.is_rough:
            meshes = [mesh.halved() for mesh in meshes]
        if exponent:
            meshes = [mesh.deepened(depth).raised(2) for mesh in meshes]
        coarser = None
        if self.is_rough or exponent:
            fields, error = _solved(self.solution), self.attempt.error
            coarser = Coarser(level.panels, fields, error, self.change, self.is_rough)
        finer = Level(meshes, aim, level.number + 1, coarser)
        return finer if finer.fits() and finer.panels != level.panels else None

    def explained(self, obstacle: str | None, job: Job) -> Solution:
        """The solution with its whole error, and with the history of all the levels."""
        case, capped = self.posed.setup.case, self.attempt.data.capped
        status, message = explain(obstacle, self.error, case, capped, job.max_rank)
        history = tuple(job.history.steps)
        return replace(
            self.solution,
            status=status,
            message=message,
            error_estimate=self.error,
            history=history,
        )

    @property
    def _is_at_its_limit(self) -> bool:
        """Whether the solve's own error is so much of the whole that no mesh would help."""
        own = self.attempt.error
        return self.error < 2 * own and own > 0.9 * self.posed.setup.tolerance


def _solved(solution: Solution) -> dict[str, Tucker]:
    """The fields that were solved for. A bounded control changes no more than its argument does."""
    fields = solution.fields.items()
    return {name: leading_part(x) for name, x in fields if name not in DATA_SECTIONS}


def _sizes(solution: Solution, grid: Grid) -> dict[str, float]:
    """What each field's error is relative to: the Euclidean norm of its coordinates."""
    sizes = {name: norm(x.core) for name, x in _solved(solution).items()}
    if isinstance(solution.fields.get("control"), Projected):
        size = solution.control_norm / math.sqrt(cell_volume(grid))
        sizes["control"] = size or ZERO_SCALE * sizes["control"]
    return {name: size or 1.0 for name, size in sizes.items()}
