"""Entries that are Python objects. Other libraries' tensors are known by their attributes."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fracmpi.errors import InputError
from fracmpi.settings.entries import Placement
from fracmpi.targets.data.bounded import projected_data
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import TIME_NAMES, Dimension
from fracmpi.targets.data.factored import canonical_data, tucker_data
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.placing import PlacedData, gaps_for, placed
from fracmpi.targets.data.sparse import listed_data
from fracmpi.targets.data.train import train_data
from fracmpi.targets.sampled import SampledSummand, callable_summand
from fracmpi.targets.summand import Destination
from fracmpi.targets.variables import array_of, is_array
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker

_KNOWN = (
    "an array, a function of the coordinates, a result's field, a TensorLy CPTensor, TuckerTensor "
    "or TTTensor, or a pyttb tensor"
)


def object_summand(
    given: object, destination: Destination, placement: Placement | None = None
) -> PlacedData | SampledSummand:
    """An array, a factored or sparse tensor, a result's field, or a function of the coordinates.

    Not collective, but every process must pass the same values. Arrays are not copied. A function
    is evaluated on the grid itself, so of `placement` only `fill` applies to it. What is constant
    in time has no mode for it.
    """
    label, placement = f"the {destination.name}", placement or Placement()
    if data := _data(label, given):
        return placed(data, destination, placement)
    if not callable(given):  # asked last, because tensors can be callable too
        raise InputError(f"{label} is of type {type(given).__name__}; it must be {_KNOWN}")
    if destination.time and not _takes_time(label, given, len(destination.grid) - 1):
        destination = destination.in_space
    gaps = gaps_for(destination, placement)
    return callable_summand(given, destination.grid, destination.name, gaps)


def _takes_time(label: str, function: Callable[..., Any], axes: int) -> bool:
    """Whether its arguments go on after the coordinates. One with a default must be called t."""
    try:
        parameters = [*inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):  # compiled code need not tell
        return True
    for place, each in enumerate(parameters):
        if each.name.lower() in TIME_NAMES and (place != axes or each.kind is each.KEYWORD_ONLY):
            raise InputError(
                f"{label} function must take {each.name} by position, right after the coordinates"
            )
    if any(each.kind is each.VAR_POSITIONAL for each in parameters[: axes + 1]):
        return True
    return any(
        each.name.lower() in TIME_NAMES
        or (each.default is each.empty and each.kind is not each.VAR_KEYWORD)
        for each in parameters[axes : axes + 1]
    )


def _data(label: str, given: Any) -> Data | None:
    if hasattr(given, "data_vars"):
        names = ", ".join(map(repr, given.data_vars))
        raise InputError(f"{label} is an xarray Dataset; pass one of its variables: {names}")
    data: Data | None
    if isinstance(tensor := getattr(given, "tensor", None), Tucker | Projected):  # a result's field
        if isinstance(tensor, Projected):
            data = projected_data(label, lambda: given.tensor, [*map(Dimension, tensor.shape)])
        else:
            data = _factored(label, tensor)
        points = [partial(np.asarray, axis) for axis in getattr(given, "points", ())]
        data = data.at_points(points) if data and points else data
        data = data and data.on_panels(getattr(given, "_panels", ()))
        return data.ending_in_time() if data and getattr(given, "has_time", False) else data
    if data := _factored(label, given):
        return data
    if hasattr(given, "subs") and hasattr(given, "vals"):
        return _sparse(label, given.subs, given.vals, given.shape)
    if hasattr(given, "tocoo"):  # from SciPy
        entries = given.tocoo()
        return _sparse(label, np.column_stack(entries.coords), entries.data, given.shape)
    return dense_data(array_of(label, given)) if is_array(given) else None


def _sparse(label: str, subs: Any, vals: Any, shape: Any) -> Data:
    parts = array_of(f"{label}'s subs", subs), array_of(f"{label}'s vals", vals)
    return listed_data(label, *parts, tuple(map(int, shape)), first=0)


def _factored(label: str, given: Any) -> Data | None:
    """Other models have factors too, so the object must have nothing that speaks against ours."""
    parts = getattr(given, "factors", getattr(given, "factor_matrices", None))
    core, weights = getattr(given, "core", None), getattr(given, "weights", None)
    if parts is None:
        return None
    impostor = InputError(
        f"{label} is of type {type(given).__name__}, which has factors but is no canonical, Tucker "
        "or tensor-train tensor; pass its full array instead"
    )
    if hasattr(given, "projections") or (core is not None and weights is not None):
        raise impostor
    factors = [array_of(f"{label}'s factor {mode}", part) for mode, part in enumerate(parts)]
    if core is not None:
        data = tucker_data(label, array_of(f"{label}'s core", core), factors)
    elif weights is not None:
        data = canonical_data(label, array_of(f"{label}'s weights", weights), factors)
    elif factors and all(len(factor.shape) == 3 for factor in factors):
        data = train_data(label, factors)
    elif is_array(given) or callable(given):
        return None
    else:
        raise impostor
    if tuple(getattr(given, "shape", data.shape)) != data.shape:
        raise impostor
    return data
