"""Which dimension of data is time, if any, and how its values reach the steps."""

from dataclasses import replace

from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.settings.entries import Placement
from fracmpi.targets.data.dimensions import Dimension, Shape, free_modes, listing, picks, squeezed
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.positions import Transfer, interpolated, point_by_point
from fracmpi.targets.data.time_units import doubt_of_unit, in_unit, time_unit_of


def time_mode(data: Data, space: Shape, placement: Placement) -> int | None:
    """The dimension that declares itself to be time, or else one that space has no use for.

    That is the last with a unit of time, or else the last of all. None means that the data is
    constant in time. `space` is the shape of the grid.
    """
    free = free_modes(data.dimensions, picks(data.label, data.dimensions, placement.select))
    if declared := [mode for mode in free if data.dimensions[mode].is_time]:
        if declared[1:]:
            raise InputError(
                f"{data.label} has more than one dimension of time among "
                f"{listing(data.dimensions)}; use `select` to hold all but one at an index"
            )
        return declared[0]
    if any(each.is_time for each in data.dimensions):  # a snapshot
        return None
    needed = len(space) if placement.resample and len(free) >= len(space) else len(squeezed(space))
    undeclared = [mode for mode in free if data.dimensions[mode].axis is None]
    likely = [mode for mode in undeclared if time_unit_of(data.dimensions[mode].unit)] or undeclared
    return likely[-1] if likely and len(free) == needed + 1 else None


def require_snapshot(data: Data, placement: Placement) -> None:
    """An initial value has no time, which must not be taken for an axis of the grid."""
    for mode in free_modes(data.dimensions, picks(data.label, data.dimensions, placement.select)):
        if data.dimensions[mode].is_time:
            raise InputError(
                f"{data.label} has {data.shape[mode]} times, and an initial value is one of them: "
                "for the last, set `select = {t = -1}`"
            )


def doubts_of_time(data: Data, mode: int, placement: Placement, extent_given: bool) -> list[str]:
    """A dimension that does not say that it is time is confirmed by its length, extent or unit."""
    dimension = data.dimensions[mode]
    long = squeezed(data.shape)
    reversible = len(long) > 1 and len(set(long)) == 1  # it would fit with time first, too
    confirmed_by_length = not (placement.resample or dimension.names or reversible)
    is_last = all(each.axis is not None for each in data.dimensions[mode + 1 :])
    confirmed_by_unit = is_last and time_unit_of(dimension.unit)
    if dimension.is_time or extent_given or confirmed_by_length or confirmed_by_unit:
        return []
    name = dimension.names[0] if dimension.names else mode
    return [
        f"{data.label} has the dimensions {listing(data.dimensions)}, of which none is called t or "
        f"time, and {name} is taken as time; to confirm that, name it so, or set `resample` and "
        "give `extent` a last pair for time"
    ]


def doubts_of_constancy(data: Data, placement: Placement) -> list[str]:
    """For data that has no time in a problem that has: a warning if a duration lies along space."""
    free = free_modes(data.dimensions, picks(data.label, data.dimensions, placement.select))
    undeclared = (data.dimensions[mode] for mode in free if data.dimensions[mode].axis is None)
    if placement.calibration == "ignore" or not any(time_unit_of(d.unit) for d in undeclared):
        return []
    return [
        f"{data.label} is taken as constant in time, since the grid needs all of "
        f"{listing(data.dimensions)}, although one has a unit of time. If that is right, set "
        '`calibration = "ignore"`'
    ]


def to_steps(
    label: str,
    dimension: Dimension,
    time: GridAxis,
    placement: Placement,
    extent: tuple[float, float] | None,
) -> Transfer:
    """As along an axis, except that one value per step stays so if nothing else places it."""
    per_step = dimension.length == time.n
    doubt = None if extent else doubt_of_unit(dimension, time, placement)
    dimension = dimension if extent else in_unit(label, dimension, placement.time_unit)
    if per_step and not (placement.resample and (extent or dimension.points)):
        transfer = point_by_point(dimension, time)
        return _with_doubt(transfer, doubt) if transfer.warning else transfer
    if placement.resample is None or not dimension.length:
        starts_early = ", and leave out the value at t = 0" * (dimension.length == time.n + 1)
        raise InputError(
            f"{label} has {dimension.length} values, but time.steps is {time.n}; give one for the "
            f"end of each step{starts_early}, or set `resample` to interpolate. Time is the "
            "dimension called t or time, or else the last"
        )
    transfer = interpolated(label, dimension, time, placement.resample, extent)
    if not (transfer.covered or transfer.warning):
        first, last = transfer.span
        warning = f"the data runs from {first:.6g} to {last:.6g}, and reaches no step; set `extent`"
        transfer = replace(transfer, warning=warning)
    return _with_doubt(transfer, doubt)


def _with_doubt(transfer: Transfer, doubt: str | None) -> Transfer:
    warning = ". Also, ".join(filter(None, (doubt, transfer.warning)))
    return replace(transfer, warning=warning or None)
