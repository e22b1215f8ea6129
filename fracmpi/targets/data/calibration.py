"""The rule for what data says of its values, places and times, beyond what is always applied.

Each such statement is a `Calibration`. The key `calibration` applies or ignores them all, and
without that key there is a warning for those that would change the result.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.settings.entries import Placement
from fracmpi.settings.wording import quoted
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import free_modes, picks
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.packing import text_of
from fracmpi.targets.data.stored import Calibration, Stored, reading
from fracmpi.targets.table_units import unit_among


def calibrated(data: Data, placement: Placement, axes: int) -> Data:
    """`data` with the calibrations that `placement` asks for, and warnings for the others.

    `axes` is the number of the grid's axes in space.
    """
    if placement.calibration == "ignore":
        return data
    if [part.shape for part in data.parts] == [data.shape]:
        array = data.parts[0].stating(*_unused_labels(data))
        data = (
            _applied(replace(data, parts=[array]), placement, axes) if array.calibrations else data
        )
    modes = range(len(data.shape))
    placed = [data.dimensions[mode] for mode in modes if _is_placed(data, mode, placement, axes)]
    units = {unit_among([each.unit]) or "" for each in placed if each.points}
    if len(lengths := sorted(unit for unit in units if unit.endswith("m"))) < 2:
        return data
    warning = (
        f"{data.label} has coordinates in {' and in '.join(lengths)}, which are not converted; "
        'give `extent`, or set `calibration = "ignore"` if the domain has the same units'
    )
    return replace(data, warnings=(*data.warnings, warning))


def positions(array: Stored, mode: int, points: Array, unit: str) -> Calibration:
    """The calibration that gives a dimension of `array` these coordinates."""

    def apply(given: Stored) -> Stored:
        dimensions = list(given.dimensions)
        dimensions[mode] = replace(dimensions[mode], points=points.copy, unit=unit)
        return given.with_dimensions(dimensions)

    name = array.dimensions[mode].names[0]
    statement = f"says that {name} runs from {points[0]:.9g} to {points[-1]:.9g} {unit}".strip()
    # Descending points mirror the data, even if it is not resampled.
    return Calibration(statement, () if np.all(np.diff(points) < 0) else (mode,), apply)


def _unused_labels(data: Data) -> Iterator[Calibration]:
    """A report of labels that hold numbers, as dates and `0.1 m` do, but are no coordinates."""
    for mode, each in enumerate(data.dimensions):
        if each.labels and each.length > 1:
            with reading(data.label):  # classic NetCDF keeps text as rows of letters
                ends = ["".join(map(text_of, np.ravel(label))) for label in each.labels()[[0, -1]]]
            if all(re.search(r"\b\d", end) for end in ends):
                first, last = map(quoted, ends)
                statement = f"has labels from {first} to {last}, which are not used as coordinates"
                yield Calibration(statement, () if _descend(*ends) else (mode,))


def _descend(first: str, last: str) -> bool:
    """Whether two labels do: as numbers if they are such, or else as text, which suits dates."""
    try:
        return float(first) > float(last)
    except ValueError:
        return first > last


def _applied(data: Data, placement: Placement, axes: int) -> Data:
    """Dense `data`, with each calibration that would change a value applied or reported."""
    array, unused, applied = data.parts[0].with_dimensions(data.dimensions), [], False
    for each in array.calibrations:
        modes = [mode for mode in each.modes if _is_placed(data, mode, placement, axes)]
        if not each.apply:  # coordinates settle a place that could only be reported
            modes = [mode for mode in modes if not array.dimensions[mode].points]
        if each.modes and not modes:
            continue
        is_time = [data.dimensions[mode].is_time for mode in each.modes] == [True]
        if each.apply and (placement.calibration == "apply" or (is_time and placement.time_unit)):
            array, applied = each.apply(array), True
        else:
            unused.append(each)
    if unused and placement.calibration == "apply" and not applied:
        raise InputError(_report(data.label, unused))
    warnings = (*data.warnings, _report(data.label, unused)) if unused else data.warnings
    terms = dense_data(array).terms
    return replace(data, dimensions=array.dimensions, terms=terms, parts=[array], warnings=warnings)


def _is_placed(data: Data, mode: int, placement: Placement, axes: int) -> bool:
    """Whether the coordinates of a dimension decide where its values go."""
    if not placement.resample:
        return False
    free = free_modes(data.dimensions, picks(data.label, data.dimensions, placement.select))
    pairs = len(placement.extent or ())
    has_extent = pairs > (axes if data.dimensions[mode].is_time else 0)
    return mode % len(data.shape) in free and not has_extent


def _report(label: str, unused: Sequence[Calibration]) -> str:
    said = f"{label} {', and '.join(each.statement for each in unused)}"
    ignore = 'set `calibration = "ignore"` to confirm that'
    if all(each.apply for each in unused):
        return f'{said}. This is not applied: {ignore}, or `calibration = "apply"` to apply it'
    remedy = "give `extent`" if all(each.modes for each in unused) else "convert the data first"
    return f"{said}. This cannot be applied: {ignore}, or {remedy}"
