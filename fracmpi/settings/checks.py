"""The rules that an input of the right types must also keep."""

import math
from collections.abc import Collection, Mapping, Sized

from fracmpi.errors import InputError
from fracmpi.settings.case import (
    BOX_SECTIONS,
    BallTarget,
    BoxTarget,
    Case,
    CylinderTarget,
    Entry,
    Face,
    FileTarget,
    GaussianTarget,
    GridSettings,
    OperatorSettings,
    Placement,
    Point,
    ProblemSettings,
    ProductTarget,
    Region,
    SolverSettings,
    UnionTarget,
)
from fracmpi.settings.combinations import check_combinations, refuse_together
from fracmpi.settings.data_formulas import data_formulas
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME, Formula, axis_formula

TIGHTEST_TOLERANCE = 1e-14
_TIME_SECTION = "a [time] section, which gives time.end and time.steps"


def check_case(case: Case, problem_keys: Collection[str]) -> None:
    """Raise `InputError` for the first rule broken. `problem_keys` are those the user wrote."""
    dimension = len(case.grid.n)
    _check_grid(case.grid)
    _check_problem(case.problem, problem_keys)
    _check_operator(case.operator, dimension)
    _check_time(case)
    for key, entry in case.entries.items():
        _check_entry(entry, case, key)
    for number, face in enumerate(case.face):
        _check_face(face, case, f"face[{number}]")
    for formula in data_formulas(case):
        _require_given(formula.parameters, problem_keys, formula.where)
        if TIME_NAME in formula.names:
            _require_time(case, formula.where, "cannot depend on t")
    for name in BOX_SECTIONS:
        for number, box in enumerate(getattr(case, name)):
            _check_box(box, dimension, f"{name}[{number}]")
    for number, inclusion in enumerate(case.inclusion):
        _check_conductivity(inclusion.conductivity, f"inclusion[{number}].conductivity")
    check_combinations(case)
    if case.operator.fractional == "integral":
        _check_integral(case.problem, dimension)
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
        _require_given(("alpha", "gamma"), given, "a control problem")
    else:
        function = Formula(problem.function, ["rho"], "problem.function", problem.parameters)
        _require_given(function.parameters, given, function.where)
    _require(0 < problem.alpha <= 2, "problem.alpha", "above 0 and at most 2", problem.alpha)
    _require(problem.beta > 0, "problem.beta", "positive", problem.beta)
    _require(problem.gamma > 0, "problem.gamma", "positive", problem.gamma)
    _require(problem.sparsity >= 0, "problem.sparsity", "0 or more", problem.sparsity)
    lower, upper = problem.lower, problem.upper
    if isinstance(lower, float) and isinstance(upper, float):
        _require(lower <= upper, "problem.lower", f"at most problem.upper = {upper}", lower)


def _require_given(needed: Collection[str], given: Collection[str], user: str) -> None:
    for name in ("alpha", "gamma"):
        if name in needed and name not in given:
            raise InputError(f"problem.{name} is missing, and {user} needs it")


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
    if isinstance(operator.conductivity, str):
        Formula(operator.conductivity, AXIS_NAMES[:dimension], "operator.conductivity")
    else:
        _check_conductivity(operator.conductivity, "operator.conductivity")


def _check_conductivity(value: float, key: str) -> None:
    _require(value > 0, key, "positive", value)
    _require(1e-30 <= value <= 1e30, key, "between 1e-30 and 1e30", value)


def _check_integral(problem: ProblemSettings, dimension: int) -> None:
    setting = 'operator.fractional = "integral"'
    _require(problem.alpha < 1, "problem.alpha", f"below 1 with {setting}", problem.alpha)
    if dimension > 3:
        raise InputError(f"{setting} needs dimension 1, 2 or 3, not {dimension}")


def _check_time(case: Case) -> None:
    if (time := case.time) is None:
        if case.initial:
            raise InputError(f"[[initial]] applies only with {_TIME_SECTION}")
        return
    _require(time.steps >= 1, "time.steps", "1 or more", time.steps)
    _require(1e-30 <= time.end <= 1e30, "time.end", "positive, from 1e-30 to 1e30", time.end)
    _require(0 < time.order <= 1, "time.order", "above 0 and at most 1", time.order)
    if (dimension := len(case.grid.n)) > 3:
        raise InputError(f"[time] needs dimension 1, 2 or 3, and grid.n has {dimension} entries")


def _require_time(case: Case, key: str, refusal: str) -> None:
    if key.startswith("initial"):
        raise InputError(f"{key} {refusal}: an initial value is the state at t = 0")
    if case.time is None:
        raise InputError(f"{key} {refusal} without {_TIME_SECTION}")


def _check_entry(entry: Entry, case: Case, key: str) -> None:
    dimension, parameters = len(case.grid.n), case.problem.parameters
    if entry.profile is not None:
        _require_time(case, f"{key}.profile", "cannot be given")
    match entry:
        case BoxTarget():
            _check_box(entry, dimension, key)
        case UnionTarget():
            _require(bool(entry.boxes), f"{key}.boxes", "a list of one box or more", [])
            for number, box in enumerate(entry.boxes):
                _check_box(box, dimension, f"{key}.boxes[{number}]")
        case BallTarget():
            _check_body({"center": entry.center}, entry.radius, dimension, key)
        case CylinderTarget():
            _check_body({"start": entry.start, "end": entry.end}, entry.radius, dimension, key)
            apart = math.dist(entry.start, entry.end) > 1e-100
            _require(apart, f"{key}.end", "another point than start", list(entry.end))
        case FileTarget():
            timed = case.time is not None and not key.startswith("initial")
            check_placement(entry.placement, dimension, f"{key}.", timed)
        case GaussianTarget():
            _require_one_per_axis(entry.center, dimension, f"{key}.center")
            _require(entry.width > 0, f"{key}.width", "positive", entry.width)
        case ProductTarget():
            _require_one_per_axis(entry.factors, dimension, f"{key}.factors")
            for axis, factor in enumerate(entry.factors):
                axis_formula(factor, axis, f"{key}.factors[{axis}]", parameters)


def check_placement(placement: Placement, dimension: int, prefix: str, timed: bool) -> None:
    """If the data may be `timed`, its extent may have one more pair, for time."""
    if placement.extent is None:
        return
    if placement.resample is None:
        raise InputError(
            f'{prefix}extent applies only with {prefix}resample = "nearest", "linear" or "cubic"'
        )
    if not (timed and len(placement.extent) == dimension + 1):
        _require_one_per_axis(placement.extent, dimension, f"{prefix}extent")
    for axis, (first, last) in enumerate(placement.extent):
        rule = "two different coordinates, [first, last]"
        _require(first != last, f"{prefix}extent[{axis}]", rule, [first, last])


def _check_face(face: Face, case: Case, key: str) -> None:
    sides = [f"{name}{end}" for name in AXIS_NAMES[: len(case.grid.n)] for end in "-+"]
    _require(face.side in sides, f"{key}.side", f"one of {', '.join(sides)}", face.side)
    if sum(other.side == face.side for other in case.face) > 1:
        raise InputError(f"{key}: the side {face.side} has more than one [[face]] entry")
    if case.operator.boundary[face.axis] == "periodic":
        refuse_together(key, f'operator.boundary[{face.axis}] = "periodic"')
    if face.kind != "robin" and face.transfer is not None:
        raise InputError(f'{key}.transfer applies only with kind = "robin"')
    if face.kind == "robin":
        if face.transfer is None:
            raise InputError(f'{key}.transfer is missing, and kind = "robin" needs it')
        _require(face.transfer > 0, f"{key}.transfer", "positive", face.transfer)


def _check_box(box: BoxTarget | Region, dimension: int, key: str) -> None:
    _require_one_per_axis(box.lower, dimension, f"{key}.lower")
    _require_one_per_axis(box.upper, dimension, f"{key}.upper")
    for axis, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        _require(lower <= upper, f"{key}.lower[{axis}]", f"at most upper[{axis}] = {upper}", lower)


def _check_body(points: Mapping[str, Point], radius: float, dimension: int, key: str) -> None:
    for name, point in points.items():
        _require_one_per_axis(point, dimension, f"{key}.{name}")
        _require(max(map(abs, point)) <= 1e50, f"{key}.{name}", "within 1e50", list(point))
    _require(radius > 0, f"{key}.radius", "positive", radius)
    _require(radius <= 1e50, f"{key}.radius", "at most 1e50", radius)


def _check_solver(solver: SolverSettings, dimension: int) -> None:
    within = TIGHTEST_TOLERANCE <= solver.tolerance < 1
    rule = f"at least {TIGHTEST_TOLERANCE} and below 1"
    _require(within, "solver.tolerance", rule, solver.tolerance)
    for name in ("preconditioner_rank", "max_iterations", "max_rank"):
        value = getattr(solver, name)
        _require(value is None or value >= 1, f"solver.{name}", "1 or more", value)
    if solver.method == "paper" and dimension not in (2, 3):
        raise InputError(f'solver.method = "paper" needs dimension 2 or 3, not {dimension}')
