"""The rules that an input of the right types must also keep."""

import math
from collections.abc import Collection, Sized

from fracmpi.errors import InputError
from fracmpi.settings.case import (
    BoxTarget,
    Case,
    FormulaTarget,
    GaussianTarget,
    GridSettings,
    OperatorSettings,
    ProblemSettings,
    ProductTarget,
    Region,
    SolverSettings,
    Target,
)
from fracmpi.settings.formula import AXIS_NAMES, Formula, axis_formula

FUNCTION_VARIABLES = ("rho", "alpha", "beta", "gamma")
TIGHTEST_TOLERANCE = 1e-14


def check_case(case: Case, problem_keys: Collection[str]) -> None:
    """Raise `InputError` for the first rule broken. `problem_keys` are those the user wrote."""
    dimension = len(case.grid.n)
    _check_grid(case.grid)
    _check_problem(case.problem, problem_keys)
    _check_operator(case.operator, dimension)
    for i, entry in enumerate(case.target):
        _check_target(entry, dimension, f"target[{i}]")
    for name in ("control_region", "observation_region"):
        for i, region in enumerate(getattr(case, name)):
            _check_box(region, dimension, f"{name}[{i}]")
            _check_regions_apply(case, name)
    _check_solver(case.solver, dimension)
    seconds = case.checkpoint.every_seconds
    _require(seconds >= 0, "checkpoint.every_seconds", "0 or more", seconds)


def _require(holds: bool, key: str, rule: str, value: object) -> None:
    if not holds:
        raise InputError(f"{key} must be {rule}, not {value}")


def _require_one_per_axis(values: Sized, dimension: int, key: str) -> None:
    if len(values) != dimension:
        raise InputError(
            f"{key} must have one entry per axis: it has {len(values)}, and grid.n has {dimension}"
        )


def _check_grid(grid: GridSettings) -> None:
    if not 1 <= len(grid.n) <= len(AXIS_NAMES):
        raise InputError(
            f"grid.n has {len(grid.n)} entries, but only dimensions 1 to {len(AXIS_NAMES)} are "
            "supported"
        )
    _require_one_per_axis(grid.domain, len(grid.n), "grid.domain")
    for axis, (n, (lower, upper)) in enumerate(zip(grid.n, grid.domain, strict=True)):
        key, ends = f"grid.domain[{axis}]", [lower, upper]
        _require(n >= 1, f"grid.n[{axis}]", "1 or more", n)
        _require(lower < upper, key, "[lower, upper] with lower < upper", ends)
        _require(1e-30 <= upper - lower <= 1e30, key, "between 1e-30 and 1e30 long", ends)
        distinct = (upper - lower) / (n + 1) > math.ulp(max(abs(lower), abs(upper)))
        _require(distinct, key, f"long enough for {n} distinct floating-point numbers", ends)


def _check_problem(problem: ProblemSettings, given: Collection[str]) -> None:
    if problem.kind == "control":
        if "function" in given:
            raise InputError('problem.function applies only with problem.kind = "equation"')
        needed, user = frozenset({"alpha", "gamma"}), "a control problem"
    else:
        needed = Formula(problem.function, FUNCTION_VARIABLES, "problem.function").names
        user = "problem.function"
    for name in ("alpha", "gamma"):
        if name in needed and name not in given:
            raise InputError(f"problem.{name} is missing, and {user} needs it")
    _require(0 < problem.alpha <= 2, "problem.alpha", "above 0 and at most 2", problem.alpha)
    _require(problem.beta > 0, "problem.beta", "positive", problem.beta)
    _require(problem.gamma > 0, "problem.gamma", "positive", problem.gamma)


def _check_operator(operator: OperatorSettings, dimension: int) -> None:
    _require_one_per_axis(operator.boundary, dimension, "operator.boundary")
    _require_one_per_axis(operator.coefficients, dimension, "operator.coefficients")
    for axis, coefficient in enumerate(operator.coefficients):
        key = f"operator.coefficients[{axis}]"
        if isinstance(coefficient, str):
            axis_formula(coefficient, axis, key)
        else:
            _require(coefficient > 0, key, "positive", coefficient)
    if operator.axis_function is not None:
        Formula(operator.axis_function, ["lam"], "operator.axis_function")


def _check_target(entry: Target, dimension: int, key: str) -> None:
    match entry:
        case BoxTarget():
            _check_box(entry, dimension, key)
        case GaussianTarget():
            _require_one_per_axis(entry.center, dimension, f"{key}.center")
            _require(entry.width > 0, f"{key}.width", "positive", entry.width)
        case ProductTarget():
            _require_one_per_axis(entry.factors, dimension, f"{key}.factors")
            for axis, factor in enumerate(entry.factors):
                axis_formula(factor, axis, f"{key}.factors[{axis}]")
        case FormulaTarget():
            Formula(entry.expression, AXIS_NAMES[:dimension], f"{key}.expression")


def _check_box(box: BoxTarget | Region, dimension: int, key: str) -> None:
    _require_one_per_axis(box.lower, dimension, f"{key}.lower")
    _require_one_per_axis(box.upper, dimension, f"{key}.upper")
    for axis, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        _require(lower <= upper, f"{key}.lower[{axis}]", f"at most upper[{axis}] = {upper}", lower)


def _check_regions_apply(case: Case, name: str) -> None:
    conflicts = {
        'problem.kind = "equation"': case.problem.kind == "equation",
        'solver.method = "paper"': case.solver.method == "paper",
    }
    for setting, conflicting in conflicts.items():
        if conflicting:
            raise InputError(f"{name} cannot be combined with {setting}: remove one of them")


def _check_solver(solver: SolverSettings, dimension: int) -> None:
    within = TIGHTEST_TOLERANCE <= solver.tolerance < 1
    rule = f"at least {TIGHTEST_TOLERANCE} and below 1"
    _require(within, "solver.tolerance", rule, solver.tolerance)
    for name in ("preconditioner_rank", "max_iterations", "max_rank"):
        value = getattr(solver, name)
        _require(value is None or value >= 1, f"solver.{name}", "1 or more", value)
    if solver.method == "paper" and dimension not in (2, 3):
        raise InputError(f'solver.method = "paper" needs dimension 2 or 3, not {dimension}')
