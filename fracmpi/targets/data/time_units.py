"""The unit in which data gives its times, and their conversion to the unit of the problem."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np

from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.settings.entries import Placement, TimeUnit
from fracmpi.settings.wording import quoted
from fracmpi.targets.data.dimensions import Dimension

# The length of each unit, from nanoseconds to weeks. A month's depends on the calendar.
_UNITS = get_args(TimeUnit)
_SECONDS = dict(zip(_UNITS[:-2], (1e-9, 1e-6, 1e-3, 1, 60, 3600, 86400, 604800), strict=True))
_MONTHS = dict(zip(_UNITS[-2:], (1, 12), strict=True))
_SPELLINGS = {
    **{"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"},
    **{"usec": "microseconds", "msec": "milliseconds", "sec": "seconds", "min": "minutes"},
    **{"h": "hours", "hr": "hours", "d": "days", "yr": "years"},
    **{name.removesuffix("s"): name for name in _UNITS},
}


def time_unit_of(text: str) -> str | None:
    """The name that `time_unit` has for a unit like "h" or "days since 2001-01-01", if any."""
    word = re.sub("[\u00b5\u03bc]", "u", re.split(r"\s+since\s", text.lower())[0].strip())
    return _SPELLINGS.get(word) or (_SPELLINGS.get(word[:-1]) if word[2:].endswith("s") else None)


def in_unit(label: str, dimension: Dimension, wanted: str | None) -> Dimension:
    """The dimension with its times converted to the unit `wanted`, if both units are stated."""
    if not (wanted and dimension.unit and (points := dimension.points)):
        return dimension
    own = time_unit_of(dimension.unit)
    sizes = _MONTHS if wanted in _MONTHS else _SECONDS
    if own in sizes:
        return replace(dimension, points=lambda: points() * sizes[own] / sizes[wanted], unit=wanted)
    raise InputError(
        f"{label} has the unit {quoted(dimension.unit)}, which has no fixed length in {wanted}; "
        "instead of `time_unit`, give `extent` a last pair for time"
    )


def doubt_of_unit(dimension: Dimension, time: GridAxis, placement: Placement) -> str | None:
    """A warning if the numbers of `dimension` are used as times, and their unit may be wrong."""
    stated = dimension.points is not None and dimension.unit not in ("", "1")
    if placement.time_unit:
        return None if stated else "`time_unit` has no effect, as the data states no unit of time"
    if not (stated and dimension.points) or placement.calibration == "ignore":
        return None
    own, last = time_unit_of(dimension.unit), np.max(dimension.points())
    if own == "seconds" and time.upper / 2 <= last <= 2 * time.upper:
        return None
    remedy = 'give `extent` a last pair for time, or set `calibration = "ignore"` to confirm that'
    if own:
        remedy = (
            f'set `time_unit` to the unit of `time.end` to convert them, or to "{own}" if equal'
        )
    return (
        f"the times are in {quoted(dimension.unit)} and end at {last:.6g}, and are used as they "
        f"stand in a run that ends at {time.upper:.6g}; {remedy}"
    )
