"""What is stored beside a tensor to describe it: coordinates, a spacing, a mask and the like.

Only vectors `x`, `y`, `z` and `t` in its own group are always applied.
Anything else is a `Calibration`.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile

import numpy as np

from fracmpi.errors import InputError
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.targets.data.conventions import may_describe, meaning_of, with_unapplied_names
from fracmpi.targets.data.dimensions import TIME_NAMES, Arrangement, Dimension, free_modes, squeezed
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.stored import Calibration, Stored
from fracmpi.targets.files.groups import Tree

Siblings = dict[str, Stored]

_OTHER_AXIS_NAMES = [("X", "Y", "Z"), ("xx", "yy", "zz"), ("lon", "lat"), ("longitude", "latitude")]


def siblings_in(group: Tree) -> Siblings:
    """The arrays of a group whose names say that they may describe another."""
    coordinates = {*chain(AXIS_NAMES, TIME_NAMES, *_OTHER_AXIS_NAMES)}
    arrays = ((key, node) for key, node in group.items() if isinstance(node, Stored))
    return {key: array for key, array in arrays if key in coordinates or may_describe(key)}


def with_siblings(data: Data, near: Siblings, above: Siblings, own_key: str = "") -> Data:
    """`data`, called `own_key`, with what the arrays `near` it and in the groups `above` say."""
    others = {key: array for key, array in (above | near).items() if key != own_key}
    is_described = any(each.names or each.points for each in data.dimensions)
    if not is_described:
        beside = {key: array for key, array in near.items() if key != own_key}
        placed = _of_vectors(data, beside, [*takewhile(own_key.__ne__, AXIS_NAMES)])
        data = replace(data, dimensions=placed or data.dimensions)
    if [part.shape for part in data.parts] != [data.shape]:  # only dense data is calibrated
        return data
    array = data.parts[0]
    offered = [] if is_described else _other_coordinates(data, others)
    # A whole field that is called slope or offset is data in its own right.
    notes = [k for k, other in others.items() if not (meaning_of(k) and other.shape == data.shape)]
    stated = with_unapplied_names(array, notes, "arrays beside it").calibrations
    kept = [each for each in stated if not (offered and each.modes)]
    return replace(data, parts=[replace(array, calibrations=(*kept, *offered))])


def _other_coordinates(data: Data, others: Siblings) -> list[Calibration]:
    """Vectors under other names, or the full arrays that `meshgrid` makes, if they tell news."""
    placed = any(each.points for each in data.dimensions)
    for names in AXIS_NAMES, *_OTHER_AXIS_NAMES:
        found = _of_meshgrid(data, others, names)
        if not (found or placed):
            found = _of_vectors(data, others, names)
        axes = [each.axis for each in found or ()]
        if found and axes != [each.axis for each in data.dimensions]:
            in_order = [axis for axis in axes if axis is not None]
            reorders = in_order != sorted(in_order) or placed
            listed = ", ".join(names[axis] for axis in in_order)
            statement = f"has the coordinates {listed} beside it, in this order"
            modes = () if reorders else tuple(range(len(axes)))
            return [
                Calibration(statement, modes, partial(Stored.with_dimensions, dimensions=found))
            ]
    return []


def _of_vectors(data: Data, others: Siblings, names: Sequence[str]) -> tuple[Dimension, ...] | None:
    """The dimensions that vectors of these `names` give, if their lengths are the data's.

    They must be so in order, or only in reverse as MATLAB's `meshgrid` has them. A vector `t` or
    `time` may come after them, or else before.
    """
    space = [
        Dimension(vector.shape[0], axis=axis, points=vector.with_gaps, unit=vector.unit)
        for axis, name in enumerate(names)
        if (vector := _vector(others.get(name)))
    ]
    orders = [space, space[::-1]]
    for name in TIME_NAMES:
        if space and (vector := _vector(others.get(name))):
            time = Dimension(vector.shape[0], (name,), points=vector.with_gaps, unit=vector.unit)
            orders += [[*space, time], [*space[::-1], time], [time, *space], [time, *space[::-1]]]
    for order in orders:
        if order and tuple(each.length for each in order) == squeezed(data.shape):
            found = dict(zip(free_modes(data.dimensions, {}), order, strict=True))
            return tuple(found.get(mode, each) for mode, each in enumerate(data.dimensions))
    return None


def _of_meshgrid(
    data: Data, others: Siblings, names: Sequence[str]
) -> tuple[Dimension, ...] | None:
    """The dimensions that arrays of the data's shape give, if each varies along one of its own."""
    modes, found = free_modes(data.dimensions, {}), {}
    far_corner = {mode: n - 1 for mode, n in enumerate(data.shape)}
    for axis, array in enumerate(map(others.get, names[: len(modes)])):
        if not array or array.shape != data.shape or not _is_real(array) or len(modes) < 2:
            return None
        for mode in modes:
            edges = (array.arranged(Arrangement((mode,), at)) for at in ({}, far_corner))
            with suppress(InputError):
                near, far = (edge.with_gaps() for edge in edges)
                if np.diff(near).all() and np.array_equal(near, far):
                    found[mode] = Dimension(len(near), axis=axis, points=near.copy)
    if not found or len({each.axis for each in found.values()}) < len(modes):
        return None
    return tuple(found.get(mode, each) for mode, each in enumerate(data.dimensions))


def _vector(array: Stored | None) -> Stored | None:
    if not array or not _is_real(array) or squeezed(array.shape) != (math.prod(array.shape),):
        return None
    return array.as_vector()


def _is_real(array: Stored) -> bool:
    return not array.defect and array.dtype.kind in "iuf"
