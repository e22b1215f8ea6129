"""The plain rules that many keys share. Each raises `InputError`, and names the key."""

from collections.abc import Sized

from fracmpi.errors import InputError
from fracmpi.settings.case import Case
from fracmpi.settings.entries import BoxTarget
from fracmpi.settings.section import Region

TIME_SECTION = "a [time] section, which gives time.end and time.steps"


def require(holds: bool, key: str, rule: str, value: object) -> None:
    if not holds:
        raise InputError(f"{key} must be {rule}, not {value}")


def require_one_per_axis(values: Sized, dimension: int, key: str) -> None:
    if len(values) != dimension:
        raise InputError(
            f"{key} must have one entry per axis: it has {len(values)}, but needs {dimension}"
        )


def check_box(box: BoxTarget | Region, dimension: int, key: str) -> None:
    require_one_per_axis(box.lower, dimension, f"{key}.lower")
    require_one_per_axis(box.upper, dimension, f"{key}.upper")
    for axis, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
        require(lower <= upper, f"{key}.lower[{axis}]", f"at most upper[{axis}] = {upper}", lower)


def require_time(case: Case, key: str, refusal: str) -> None:
    if key.startswith("initial"):
        raise InputError(f"{key} {refusal}: an initial value is the state at t = 0")
    if case.time is None:
        raise InputError(f"{key} {refusal} without {TIME_SECTION}")
