"""The fields that `--field` names, and the axes that they have."""

from collections.abc import Sequence

from fracmpi.axes.grid import Grid
from fracmpi.errors import InputError
from fracmpi.results.field import Field
from fracmpi.results.result import Result
from fracmpi.settings.geometry import grid_of, modes_of


def pick_fields(result: Result, names: Sequence[str]) -> dict[str, Field]:
    """Fields of the result, which all have the same axes. "initial" is the initial value."""
    known = result.fields | ({"initial": result.initial} if result.initial else {})
    for name in names:
        if name not in known:
            raise InputError(f"--field {name}: this result has {', '.join(known)}")
    if "initial" in names and len(set(names)) > 1:
        raise InputError("--field initial has no axis t, so it cannot go with other fields")
    return {name: known[name] for name in names}


def axes_of(result: Result, names: Sequence[str]) -> Grid:
    """The axes of those fields: the grid's, and then time if they depend on it."""
    modes = grid_of if "initial" in pick_fields(result, names) else modes_of
    return modes(result.case, result.panels)
