"""How singular the solution of a continuous problem is where the faces of its boxes meet."""

from fracmpi.settings.case import Case


def corner_exponent(case: Case) -> float | None:
    return None if case.is_separable else 0.5
