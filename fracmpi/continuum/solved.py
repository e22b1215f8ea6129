"""The solve on one level: its distance from the continuous solution, and the level that follows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.assembly.discrete_problem import DiscreteProblem
from fracmpi.assembly.solution import Solution, solution_of
from fracmpi.axes.resolution import PanelErrors
from fracmpi.continuum.comparison import WHEN_HALVED, Coarser, deepening
from fracmpi.continuum.discretisation import Discretisation
from fracmpi.continuum.first_mesh import corners_of, exponent_of, powers_of
from fracmpi.continuum.level import Level, mesh_share
from fracmpi.parallel.job import Job
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.solving.attempts import Attempt, best_attempt
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import leading_part
from fracmpi.tensors.tucker import Tucker

# Of an aim, what the solve on one mesh may use. A comparison counts that error again.
_SOLVE_SHARE, _BESIDE_CORNERS, _BESIDE_ALIASED_DATA = 0.8, 0.68, 0.2
_AFTER_A_MISS = 0.8  # on the aim, since the solve's own error shows in the polynomials too
_PROGRESS = 0.7  # the most of its error that a finer mesh may leave, if another is to follow
_NEAR = 3.0  # times the tolerance, from where any progress will do
_MOST_SOLVES = 10
_FAILED = 0.1  # the error of a solve that says nothing about its mesh

# For rough data that are projected:
_SLOW_TAILS = 2.0  # on the fields' last coefficients, which then understate the rest
_GAIN = 8.0  # what a split should divide the error by. More saves solves, but may overshoot
_MESH_FOR_ROUGH_DATA = 0.3  # of an aim. Points are dear, since the ranks grow with them
_MOST_FOR_ROUGH_DATA = 0.5  # the fullness of the finest mesh
_WORTH_REPORTING = 3  # solves, before a hopeless one is given up


def solve_share(case: Case, is_aliased: bool = False) -> float:
    """The share of a level's aim that its solve may use."""
    if is_aliased:
        return _BESIDE_ALIASED_DATA
    return _SOLVE_SHARE if case.is_separable else _BESIDE_CORNERS


@dataclass(frozen=True, eq=False)
class Solved:
    """The `solution` on one `level`, and the errors that the polynomials show in fields and data.

    `change` is the distance from the level before.
    """

    problem: DiscreteProblem
    level: Level
    attempt: Attempt
    solution: Solution
    in_fields: PanelErrors
    in_data: PanelErrors
    change: float

    @classmethod
    def of(cls, problem: DiscreteProblem, level: Level, job: Job) -> "Solved":
        """Solve on a level, and measure what its meshes miss of fields and data. Collective."""
        setup, coarser = problem.setup, level.coarser
        tolerance = solve_share(setup.case, bool(level.aliased)) * level.aim
        rounding = setup.equation.operator.rounding
        attempt = best_attempt(setup.method, problem.given, tolerance, rounding, job)
        solution = solution_of(setup, attempt, job)
        with job.phase("mesh"):
            mesh, fields = Discretisation(setup, level.meshes), _solved(solution, setup.case)
            in_fields, sizes = mesh.none, _sizes(fields, attempt)
            for name, size in sizes.items():
                in_fields |= mesh.of_field(name, fields[name], job).scaled(1 / size)
            # A solve for the projection of rough data is Galerkin's, so what the mesh misses of
            # them is all in the fields.
            in_fields = in_fields.scaled(_SLOW_TAILS if _has_projected_data(attempt) else 1.0)
            errors = job.comm.broadcast((in_fields, mesh.of_attempt(attempt)))
            change = coarser.change_to(setup.grid, fields, sizes, job) if coarser else math.inf
        return cls(problem, level, attempt, solution, *errors, change)

    @property
    def aliased(self) -> bool:
        """Whether the mesh has only samples of some data, or cannot resolve them."""
        return bool(self.level.aliased) or _is_aliased(self.attempt)

    @property
    def error(self) -> float:
        """The distance from the continuous solution. An estimate of 1 says that it is unknown."""
        own, coarser = self.attempt.error, self.level.coarser
        compared = coarser.error_left(self.change, own) if coarser else math.inf
        elsewhere = math.inf if _is_aliased(self.attempt) else self.in_data.size
        if not self.problem.setup.case.is_separable:
            elsewhere += compared
        if coarser and coarser.aliased:
            elsewhere = min(elsewhere, compared)
        return min(own + self.in_fields.size + elsewhere, max(own, 1.0))

    @property
    def obstacle(self) -> str | None:
        """What keeps the error above the tolerance. It is the "mesh" if a finer one might help."""
        own, tolerance = self.attempt.error, self.problem.setup.tolerance
        if self.error <= tolerance:
            return None
        is_own = self.error < 2 * own and own > 0.9 * tolerance
        return (is_own and self.attempt.obstacle) or "mesh"

    def improves_on(self, coarser: "Solved") -> bool:
        """Where both errors are unknown, a finer mesh is better unless its solve has failed."""
        if min(self.error, coarser.error) < 1:
            return self.error <= coarser.error
        return self.attempt.error <= max(coarser.attempt.error, _FAILED)

    def next_level(self) -> Level | None:
        """A finer one, if that is needed and can be had. Not collective."""
        case, level, aim = self.problem.setup.case, self.level, self._next_aim
        if self.obstacle != "mesh" or level.number >= _MOST_SOLVES:
            return None
        if self._is_hopeless or self._has_stalled:
            return None
        exponent = exponent_of(case)
        depth, factor = deepening(exponent) if exponent else (1.0, 0.0)
        errors = self.in_fields if self.aliased else self.in_fields + self.in_data
        # The layers that will be added lower the errors beside the corners too.
        corners, gain = corners_of(case), depth ** powers_of(case).at_breaks
        triples = zip(level.meshes, corners, errors.axes, strict=True)
        errors = PanelErrors([np.where(x.beside(at), gain, 1) * own for x, at, own in triples])
        share = _MESH_FOR_ROUGH_DATA if self._is_projected else mesh_share(case)
        finer: Level | None = level.split(errors, share * aim, powers_of(case))
        if finer and self.aliased:
            finer, factor = finer.halved(), max(factor, WHEN_HALVED)
        if finer and exponent:
            finer = finer.deepened(depth, corners)
        if not finer or finer.fullness > 1:
            return None
        if finer.panels == level.panels and not (self._is_projected and aim < level.aim):
            return None
        fields = {name: leading_part(x) for name, x in _solved(self.solution, case).items()}
        error = self.attempt.error
        coarser = Coarser(level.panels, fields, error, self.change, factor, self.aliased)
        return Level(
            finer.meshes,
            aim,
            level.number + 1,
            coarser if factor else None,
            error_before=self.error,
        )

    @property
    def _is_projected(self) -> bool:
        return _has_projected_data(self.attempt) and not self.aliased

    @property
    def _has_stalled(self) -> bool:
        """Whether this mesh has gained so little that it has met the limits of double precision."""
        before, tolerance = self.level.error_before, self.problem.setup.tolerance
        if self.aliased:  # whose errors rise and fall by chance
            return False
        if before >= 1:
            return self.attempt.error > _FAILED and self.level.number > 1
        is_patient = self._is_projected or self.error < _NEAR * tolerance
        return self.error > before * (1.0 if is_patient else _PROGRESS)

    @property
    def _is_hopeless(self) -> bool:
        """Whether rough data, whose ranks grow with the mesh, would need far too fine a one."""
        setup, fullness = self.problem.setup, self.level.fullness / _MOST_FOR_ROUGH_DATA
        if not (self.aliased or self._is_projected) or self.level.number < _WORTH_REPORTING:
            return False
        rate = 0.7 + 2 * setup.case.problem.alpha  # a jump's is 0.5, and splitting is selective
        return self.in_fields.size * min(fullness, 1) ** rate > setup.tolerance

    @property
    def _next_aim(self) -> float:
        """No solve need be much more accurate than its mesh, nor can it be after an obstacle."""
        aim, tolerance = self.level.aim, self.problem.setup.tolerance
        if self.aliased:
            aim = max(tolerance, WHEN_HALVED * min(WHEN_HALVED * self.change, aim))
        elif self._is_projected and self.in_fields.size > _GAIN * tolerance:
            aim = min(aim, self.in_fields.size / _GAIN)
        else:
            aim = min(aim * _AFTER_A_MISS, tolerance)
        return max(aim, self.attempt.error) if self.attempt.obstacle else aim


def _is_aliased(attempt: Attempt) -> bool:
    return any(each.datum.is_aliased for each in attempt.data.given)


def _has_projected_data(attempt: Attempt) -> bool:
    """Whether any data are rough, but the mesh has their projection and not their samples."""
    return attempt.data.rough and not _is_aliased(attempt)


def _solved(solution: Solution, case: Case) -> dict[str, Tucker | Projected]:
    """The fields that were solved for. Whether a control is zero depends on its true argument."""
    fields = {name: x for name, x in solution.fields.items() if name not in DATA_SECTIONS}
    if isinstance(control := fields.get("control"), Projected) and not solution.control_norm:
        argument = leading_part(fields["adjoint"]).scaled(case.problem.beta / case.problem.gamma)
        fields["control"] = replace(control, argument=argument)
    return fields


def _sizes(fields: dict[str, Tucker | Projected], attempt: Attempt) -> dict[str, float]:
    """What each field's error is relative to: mostly the Euclidean norm of its coordinates."""
    sizes = {name: norm(leading_part(x).core) for name, x in fields.items()}
    if isinstance(fields.get("control"), Projected):
        size = attempt.answer.sizes.get("control", math.inf)  # holes may prove it to be zero
        sizes["control"] = size * (attempt.data.size or 1.0)
    return {name: size or 1.0 for name, size in sizes.items()}
