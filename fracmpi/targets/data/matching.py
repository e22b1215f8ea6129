"""Matching the dimensions of data with the axes of the grid, or saying why they do not match."""

from fracmpi.errors import InputError
from fracmpi.settings.entries import Placement
from fracmpi.targets.data.dimensions import (
    Arrangement,
    Shape,
    axis_called,
    axis_suggested,
    free_modes,
    in_declared_order,
    listing,
    picks,
    squeezed,
)
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.timing import time_mode


def matched(
    data: Data, shape: Shape, placement: Placement, time: int | None = None
) -> tuple[Arrangement, list[str]]:
    """How `data` lies on a grid of this shape, with warnings if that is in doubt.

    Its mode `time` comes last, after the grid's axes.
    """
    picked = picks(data.label, data.dimensions, placement.select)
    free = [mode for mode in free_modes(data.dimensions, picked) if mode != time]
    axes = [axis for axis, n in enumerate(shape) if n != 1]
    if placement.resample and len(free) == len(shape):
        axes = list(range(len(shape)))
    ordered = in_declared_order(data.dimensions, free, axes)

    def fits(modes: list[int]) -> bool:
        lengths = tuple(data.shape[mode] for mode in modes)
        if placement.resample:
            return len(modes) == len(axes) and 0 not in lengths
        return lengths == squeezed(shape)

    def arrangement(modes: list[int]) -> Arrangement:
        in_space = tuple(map(dict(zip(axes, modes, strict=True)).get, range(len(shape))))
        return Arrangement(in_space if time is None else (*in_space, time), picked)

    if fits(ordered):
        return arrangement(ordered), _doubts(data, ordered, placement)
    # Names like (depth, y, x) are a convention, which a grid that fits the file's order overrules.
    beyond_doubt = all(axis_called(*data.dimensions[mode].names[-1:]) is not None for mode in free)
    if fits(free) and not beyond_doubt:
        return arrangement(free), [
            f"{data.label} fits the grid only in its stored order, {listing(data.dimensions)}, and "
            "is used so, although its dimensions declare another; reorder `grid.n` to follow them"
        ]
    error = _mismatch(data, ordered, shape, placement)
    if time is None:
        raise error
    raise InputError(
        f"{error}. That is without time, which is taken to be number {time} of its dimensions "
        f"{listing(data.dimensions)}: the one called t or time, or else the last"
    )


def has_axes_for(data: Data, shape: Shape, placement: Placement, timed: bool) -> bool:
    """Whether as many dimensions remain after `select` as the grid needs, and time if `timed`."""
    try:
        picked = picks(data.label, data.dimensions, placement.select)
        has_time = timed and time_mode(data, shape, placement) is not None
    except InputError:
        return False
    count = len(free_modes(data.dimensions, picked)) - has_time
    return count == len(squeezed(shape)) or (bool(placement.resample) and count == len(shape))


def _doubts(data: Data, ordered: list[int], placement: Placement) -> list[str]:
    """A warning if the names of the modes `ordered` speak against their use as x, y and so on."""
    if any(data.dimensions[mode].is_time for mode in ordered):
        return [
            f"{data.label} has the dimensions {listing(data.dimensions)}, and its time is used as "
            "an axis of the grid; for one instant, set `select`, like {t = -1}"
        ]
    names = [" ".join(data.dimensions[mode].names[:1]).lower() for mode in ordered]
    if colours := [name for name in names if name in ("channel", "component", "band", "rgb")]:
        return [
            f"{data.label} has the dimensions {listing(data.dimensions)}, and {colours[0]} is used "
            f"as an axis of the grid; for one of them, set `select`, like {{{colours[0]} = 0}}"
        ]
    # A name that ends in a digit, like dim_0, is a placeholder.
    unsettled = [
        name
        for axis, (mode, name) in enumerate(zip(ordered, names, strict=True))
        if data.dimensions[mode].axis is None and axis_suggested(name) != axis
    ]
    is_named = any(name and not name[-1].isdigit() for name in unsettled)
    if len(unsettled) < 2 or not is_named or placement.calibration == "ignore":
        return []
    return [
        f"{data.label} is used in its stored order, {listing(data.dimensions)}, since nothing "
        'declares which axis is which. If that is right, set `calibration = "ignore"`; otherwise '
        'transpose it, or give its coordinates the attributes axis = "X", "Y" and "Z"'
    ]


def _mismatch(data: Data, ordered: list[int], shape: Shape, placement: Placement) -> InputError:
    found = tuple(data.shape[mode] for mode in ordered)
    wanted = squeezed(shape)
    if 0 in found:
        remedy = "it holds no values"
    elif len(found) > len(wanted):
        remedy = (
            f"its dimensions are {listing(data.dimensions)}: use `select` to hold "
            f"{len(found) - len(wanted)} more of them at an index"
        )
    elif len(found) < len(wanted):
        remedy = f"it needs {len(wanted)} dimensions of two or more points, even with `resample`"
    elif tuple(data.shape[mode] for mode in sorted(ordered)) == wanted:
        # Transposing would change nothing, as the names move too.
        return InputError(
            f"{data.label} has the dimensions {listing(data.dimensions)}, which lie along the axes "
            f"that they declare and so need a grid of {found}, but the grid has {shape}; change "
            "`grid.n`, set `resample` to interpolate, or rename the dimensions"
        )
    else:
        remedy = 'set `resample` to "nearest", "linear" or "cubic" to interpolate it'
        if found[::-1] == wanted:
            remedy = f"its axes seem to be in reverse order: transpose it, or else {remedy}"
    after = " after `select`" if placement.select else ""
    has = f"the grid has {shape}" if all(shape) else f"the problem is in {len(shape)}D"
    return InputError(f"{data.label} has the shape {found}{after}, but {has}; {remedy}")
