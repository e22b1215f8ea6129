"""The rules for the entries of a target, a source or an initial value."""

import math
from collections.abc import Mapping

from fracmpi.errors import InputError
from fracmpi.settings.case import Case
from fracmpi.settings.entries import (
    BallTarget,
    BoxTarget,
    CylinderTarget,
    Entry,
    FileTarget,
    GaussianTarget,
    Placement,
    ProductTarget,
    UnionTarget,
)
from fracmpi.settings.formula import axis_formula
from fracmpi.settings.rules import (
    check_box,
    require,
    require_one_per_axis,
    require_time,
)
from fracmpi.settings.section import Point


def check_entry(entry: Entry, case: Case, key: str) -> None:
    dimension, parameters = case.dimension, case.problem.parameters
    if entry.profile is not None:
        require_time(case, f"{key}.profile", "cannot be given")
    match entry:
        case BoxTarget():
            check_box(entry, dimension, key)
        case UnionTarget():
            require(bool(entry.boxes), f"{key}.boxes", "a list of one box or more", [])
            for number, box in enumerate(entry.boxes):
                check_box(box, dimension, f"{key}.boxes[{number}]")
        case BallTarget():
            _check_body({"center": entry.center}, entry.radius, dimension, key)
        case CylinderTarget():
            _check_body({"start": entry.start, "end": entry.end}, entry.radius, dimension, key)
            apart = math.dist(entry.start, entry.end) > 1e-100
            require(apart, f"{key}.end", "another point than start", list(entry.end))
        case FileTarget():
            timed = case.time is not None and not key.startswith("initial")
            check_placement(entry.placement, dimension, f"{key}.", timed)
        case GaussianTarget():
            require_one_per_axis(entry.center, dimension, f"{key}.center")
            require(entry.width > 0, f"{key}.width", "positive", entry.width)
        case ProductTarget():
            require_one_per_axis(entry.factors, dimension, f"{key}.factors")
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
        require_one_per_axis(placement.extent, dimension, f"{prefix}extent")
    for axis, (first, last) in enumerate(placement.extent):
        rule = "two different coordinates, [first, last]"
        require(first != last, f"{prefix}extent[{axis}]", rule, [first, last])


def _check_body(points: Mapping[str, Point], radius: float, dimension: int, key: str) -> None:
    for name, point in points.items():
        require_one_per_axis(point, dimension, f"{key}.{name}")
        require(max(map(abs, point)) <= 1e50, f"{key}.{name}", "within 1e50", list(point))
    require(radius > 0, f"{key}.radius", "positive", radius)
    require(radius <= 1e50, f"{key}.radius", "at most 1e50", radius)
