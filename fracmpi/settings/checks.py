"""The rules that an input of the right types must also keep."""

import math
from collections.abc import Collection

from fracmpi.errors import InputError
from fracmpi.settings.case import (
    BOX_SECTIONS,
    Case,
    Face,
    GridSettings,
    OperatorSettings,
    ProblemSettings,
    SolverSettings,
)
from fracmpi.settings.combinations import check_combinations, refuse_together
from fracmpi.settings.data_formulas import data_formulas
from fracmpi.settings.entry_checks import check_entry
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME, Formula, axis_formula
from fracmpi.settings.rules import (
    TIME_SECTION,
    check_box,
    require,
    require_one_per_axis,
    require_time,
)

TIGHTEST_TOLERANCE = 1e-14
_FEWEST_NUMBERS = 10**6  # along an axis without a grid, so that it can be graded


def check_case(case: Case, problem_keys: Collection[str]) -> None:
    """Raise `InputError` for the first rule broken. `problem_keys` are those the user wrote."""
    dimension = case.dimension
    _check_grid(case.grid, dimension)
    _check_problem(case.problem, problem_keys)
    _check_operator(case.operator, dimension)
    _check_time(case)
    for key, entry in case.entries.items():
        check_entry(entry, case, key)
    for number, face in enumerate(case.face):
        _check_face(face, case, f"face[{number}]")
    for formula in data_formulas(case):
        _require_given(formula.parameters, problem_keys, formula.where)
        if TIME_NAME in formula.names:
            require_time(case, formula.where, "cannot depend on t")
    for name in BOX_SECTIONS:
        for number, box in enumerate(getattr(case, name)):
            check_box(box, dimension, f"{name}[{number}]")
    for number, inclusion in enumerate(case.inclusion):
        _check_factor(inclusion.conductivity, f"inclusion[{number}].conductivity")
    for number, region in enumerate(case.observation_region):
        _check_factor(region.weight, f"observation_region[{number}].weight")
    check_combinations(case)
    if case.operator.fractional == "integral":
        _check_integral(case.problem, dimension)
    _check_solver(case.solver, dimension)
    seconds = case.checkpoint.every_seconds
    require(seconds >= 0, "checkpoint.every_seconds", "0 or more", seconds)


def _check_grid(grid: GridSettings, dimension: int) -> None:
    require_one_per_axis(grid.domain, dimension, "grid.domain")
    for axis, (lower, upper) in enumerate(grid.domain):
        key, ends = f"grid.domain[{axis}]", [lower, upper]
        n = grid.n[axis] if grid.n else _FEWEST_NUMBERS
        require(n >= 1, f"grid.n[{axis}]", "1 or more", n)
        require(lower < upper, key, "[lower, upper] with lower < upper", ends)
        require(1e-30 <= upper - lower <= 1e30, key, "between 1e-30 and 1e30 long", ends)
        distinct = (upper - lower) / (n + 1) > math.ulp(max(abs(lower), abs(upper)))
        require(distinct, key, f"long enough for {n} distinct floating-point numbers", ends)


def _check_problem(problem: ProblemSettings, given: Collection[str]) -> None:
    if problem.kind == "control":
        if "function" in given:
            raise InputError('problem.function applies only with problem.kind = "equation"')
        _require_given(("alpha", "gamma"), given, "a control problem")
    else:
        function = Formula(problem.function, ["rho"], "problem.function", problem.parameters)
        _require_given(function.parameters, given, function.where)
    require(0 < problem.alpha <= 2, "problem.alpha", "above 0 and at most 2", problem.alpha)
    require(problem.beta > 0, "problem.beta", "positive", problem.beta)
    require(problem.gamma > 0, "problem.gamma", "positive", problem.gamma)
    require(problem.sparsity >= 0, "problem.sparsity", "0 or more", problem.sparsity)
    lower, upper = problem.lower, problem.upper
    if isinstance(lower, float) and isinstance(upper, float):
        require(lower <= upper, "problem.lower", f"at most problem.upper = {upper}", lower)


def _require_given(needed: Collection[str], given: Collection[str], user: str) -> None:
    for name in ("alpha", "gamma"):
        if name in needed and name not in given:
            raise InputError(f"problem.{name} is missing, and {user} needs it")


def _check_operator(operator: OperatorSettings, dimension: int) -> None:
    require_one_per_axis(operator.boundary, dimension, "operator.boundary")
    require_one_per_axis(operator.coefficients, dimension, "operator.coefficients")
    for axis, coefficient in enumerate(operator.coefficients):
        key = f"operator.coefficients[{axis}]"
        if isinstance(coefficient, str):
            axis_formula(coefficient, axis, key)
        else:
            require(coefficient > 0, key, "positive", coefficient)
    if operator.axis_function is not None:
        Formula(operator.axis_function, ["lam"], "operator.axis_function")
    if isinstance(operator.conductivity, str):
        Formula(operator.conductivity, AXIS_NAMES[:dimension], "operator.conductivity")
    else:
        _check_factor(operator.conductivity, "operator.conductivity")


def _check_factor(value: float, key: str) -> None:
    require(value > 0, key, "positive", value)
    require(1e-30 <= value <= 1e30, key, "between 1e-30 and 1e30", value)


def _check_integral(problem: ProblemSettings, dimension: int) -> None:
    setting = 'operator.fractional = "integral"'
    require(problem.alpha < 1, "problem.alpha", f"below 1 with {setting}", problem.alpha)
    if dimension > 3:
        raise InputError(f"{setting} needs dimension 1, 2 or 3, not {dimension}")


def _check_time(case: Case) -> None:
    if (time := case.time) is None:
        if case.initial:
            raise InputError(f"[[initial]] applies only with {TIME_SECTION}")
        return
    require(time.steps >= 1, "time.steps", "1 or more", time.steps)
    require(1e-30 <= time.end <= 1e30, "time.end", "positive, from 1e-30 to 1e30", time.end)
    require(0 < time.order <= 1, "time.order", "above 0 and at most 1", time.order)
    if (dimension := case.dimension) > 3:
        raise InputError(f"[time] needs dimension 1, 2 or 3, not {dimension}")


def _check_face(face: Face, case: Case, key: str) -> None:
    sides = [f"{name}{end}" for name in AXIS_NAMES[: case.dimension] for end in "-+"]
    require(face.side in sides, f"{key}.side", f"one of {', '.join(sides)}", face.side)
    if sum(other.side == face.side for other in case.face) > 1:
        raise InputError(f"{key}: the side {face.side} has more than one [[face]] entry")
    if case.operator.boundary[face.axis] == "periodic":
        refuse_together(key, f'operator.boundary[{face.axis}] = "periodic"')
    if face.kind != "robin" and face.transfer is not None:
        raise InputError(f'{key}.transfer applies only with kind = "robin"')
    if face.kind == "robin":
        if face.transfer is None:
            raise InputError(f'{key}.transfer is missing, and kind = "robin" needs it')
        require(face.transfer > 0, f"{key}.transfer", "positive", face.transfer)


def _check_solver(solver: SolverSettings, dimension: int) -> None:
    within = TIGHTEST_TOLERANCE <= solver.tolerance < 1
    rule = f"at least {TIGHTEST_TOLERANCE} and below 1"
    require(within, "solver.tolerance", rule, solver.tolerance)
    for name in ("preconditioner_rank", "max_iterations", "max_rank"):
        value = getattr(solver, name)
        require(value is None or value >= 1, f"solver.{name}", "1 or more", value)
    if solver.method == "paper" and dimension not in (2, 3):
        raise InputError(f'solver.method = "paper" needs dimension 2 or 3, not {dimension}')
