"""The arguments by which `solve` and `verify` take data from memory."""

from collections.abc import Mapping
from typing import Any

from fracmpi.errors import InputError
from fracmpi.settings.case import Case
from fracmpi.settings.entries import Placement
from fracmpi.settings.loading import load_placement
from fracmpi.targets.assemble import InMemory


def checked_in_memory(case: Case, given: Mapping[str, object], **placing: Any) -> InMemory:
    """The objects that are not None, with the keys that place them on the grid. Not collective.

    Raises `InputError` for an argument that would have no effect.
    """
    objects = {name: value for name, value in given.items() if value is not None}
    if "initial" in objects and case.time is None:
        raise InputError("the argument initial applies only to an input with a [time] section")
    placement = load_placement(placing, case.dimension, case.time is not None)
    if placement != Placement() and not objects:
        raise InputError(
            "resample, extent, fill and select apply to the arguments target, source and initial, "
            "as do calibration and time_unit; for a file, put them in its entry"
        )
    return InMemory(objects, placement)
