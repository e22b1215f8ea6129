"""The features of an input that cannot be used together."""

from collections.abc import Iterator

from fracmpi.errors import InputError
from fracmpi.settings.case import BOUNDS, Case, ProblemSettings

_ONLY_SEPARABLE = ("elements", "axis function", "paper", "preconditioner rank")
_NOT_A_LATTICE = ("ends", "face", "coefficient", "conductivity", "inclusion")
CONFLICTS = {
    "face": ("elements", "axis function"),
    "region": ("equation", "paper"),
    "time": ("paper", "preconditioner rank"),
    "bounds": ("equation", "elements", "paper", "preconditioner rank"),
    "conductivity": _ONLY_SEPARABLE,
    "inclusion": _ONLY_SEPARABLE,
    "hole": _ONLY_SEPARABLE,
    "integral": (*_ONLY_SEPARABLE, *_NOT_A_LATTICE, "function", "negative shift"),
}
_ONLY_ON_A_GRID = ("elements", "paper", "preconditioner rank")


def check_combinations(case: Case) -> None:
    used = dict(_features(case))
    for feature in _ONLY_ON_A_GRID:
        if feature in used and case.is_continuous:
            raise InputError(f"{used[feature]} has no meaning without a grid: give grid.n too")
    for feature, others in CONFLICTS.items():
        for other in others:
            if feature in used and other in used:
                refuse_together(used[feature], used[other])


def refuse_together(first: str, second: str) -> None:
    raise InputError(f"{first} cannot be combined with {second}: remove one of them")


def _features(case: Case) -> Iterator[tuple[str, str]]:
    """The features that the input uses, each with the words for the setting that brings it in."""
    operator, solver = case.operator, case.solver
    region = "control_region" if case.control_region else "observation_region"
    ends = next((end for end in operator.boundary if end != "dirichlet"), None)
    bound = next((key for key in BOUNDS if getattr(case.problem, key) is not None), "sparsity")
    settings = [
        ("face", "face[0]", case.face),
        ("region", region, case.has_regions),
        ("time", "[time]", case.time),
        ("bounds", f"problem.{bound}", case.has_bounds),
        ("inclusion", "[[inclusion]]", case.inclusion),
        ("hole", "[[hole]]", case.hole),
        ("conductivity", "a formula as operator.conductivity", _is_formula(operator.conductivity)),
        ("integral", 'operator.fractional = "integral"', operator.fractional == "integral"),
        ("elements", 'operator.discretization = "fem"', operator.discretization == "fem"),
        ("axis function", "operator.axis_function", operator.axis_function is not None),
        ("ends", f'operator.boundary = "{ends}"', ends),
        ("coefficient", "a formula in operator.coefficients", _is_formula(*operator.coefficients)),
        ("negative shift", "a negative operator.shift", operator.shift < 0),
        ("equation", 'problem.kind = "equation"', case.problem.kind == "equation"),
        ("function", "problem.function", not _is_plain_power(case.problem)),
        ("paper", 'solver.method = "paper"', solver.method == "paper"),
        ("preconditioner rank", "solver.preconditioner_rank", solver.preconditioner_rank),
    ]
    return ((feature, words) for feature, words, used in settings if used)


def _is_formula(*values: float | str) -> bool:
    return any(isinstance(value, str) for value in values)


def _is_plain_power(problem: ProblemSettings) -> bool:
    return problem.function.replace(" ", "") == ProblemSettings().function
