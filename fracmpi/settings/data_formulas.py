"""The formulas that give an input's data: its entries, their profiles and its faces' values."""

from collections.abc import Iterator

from fracmpi.errors import InputError
from fracmpi.settings.case import BOUNDS, Case, Face
from fracmpi.settings.entries import FormulaTarget, ProductTarget
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME, Formula, Parameters


def face_formula(face: Face, case: Case) -> Formula:
    """A face's value, as a formula in the other axes."""
    names, key = AXIS_NAMES[: case.dimension], f"face[{case.face.index(face)}].value"
    formula = Formula(str(face.value), names, key, case.problem.parameters)
    if (own := names[face.axis]) in formula.names:
        raise InputError(f"{key} cannot use {own}, which is constant on the side {face.side}")
    return formula


def bound_formulas(case: Case) -> dict[str, Formula]:
    """The control's "lower" and "upper" bounds, as far as it has them, as formulas in space."""
    names, problem = AXIS_NAMES[: case.dimension], case.problem
    return {
        name: Formula(str(bound), names, f"problem.{name}", problem.parameters)
        for name in BOUNDS
        if (bound := getattr(problem, name)) is not None
    }


def profile_formula(profile: str, key: str, parameters: Parameters) -> Formula:
    """The function of time that multiplies the entry `key`."""
    return Formula(profile, [TIME_NAME], f"{key}.profile", parameters)


def data_formulas(case: Case) -> Iterator[Formula]:
    """Every formula in the entries, the faces and the bounds."""
    yield from formulas_by_letter(case)
    for axis in range(case.dimension):
        yield from factor_formulas(case, axis)


def factor_formulas(case: Case, axis: int) -> Iterator[Formula]:
    """The products' factors for one axis, in which any letter stands for its coordinate."""
    names, parameters = AXIS_NAMES[: case.dimension], case.problem.parameters
    for key, entry in case.entries.items():
        if isinstance(entry, ProductTarget):
            yield Formula(entry.factors[axis], names, f"{key}.factors[{axis}]", parameters)


def formulas_by_letter(case: Case) -> Iterator[Formula]:
    """The other formulas of the data, in which each letter stands for its own axis or for time."""
    names, parameters = AXIS_NAMES[: case.dimension], case.problem.parameters
    for key, entry in case.entries.items():
        if entry.profile is not None:
            yield profile_formula(entry.profile, key, parameters)
        if isinstance(entry, FormulaTarget):
            yield Formula(entry.expression, [*names, TIME_NAME], f"{key}.expression", parameters)
    yield from (face_formula(face, case) for face in case.face)
    yield from bound_formulas(case).values()
