"""Targets that are Python objects. Other libraries' tensors are known by their attributes."""

from typing import Any

from fracmpi.axes.grid import shape_of
from fracmpi.errors import InputError
from fracmpi.settings.case import Placement
from fracmpi.targets.files.forms import canonical_summand, dense_summand, tucker_summand
from fracmpi.targets.files.sparse import listed_summand
from fracmpi.targets.files.stored import Stored, in_memory, wrong_shape
from fracmpi.targets.summand import Destination, Summand
from fracmpi.tensors.tucker import Tucker

_LABEL = "the target"


def object_summand(
    target: object, destination: Destination, placement: Placement | None = None
) -> Summand:
    """An array, a factored or sparse tensor, a result's field, or a function of the coordinates.

    Not collective, but every process must pass the same values. Arrays are not copied.
    """
    given: Any = target
    grid = destination.grid
    shape = shape_of(grid)
    if isinstance(getattr(given, "tensor", None), Tucker):
        given = given.tensor
    factors = getattr(given, "factors", getattr(given, "factor_matrices", None))
    if factors is not None and hasattr(given, "core"):
        return tucker_summand(_LABEL, _array(given.core, "'s core"), _factors(factors), shape)
    if factors is not None and hasattr(given, "weights"):
        weights = _array(given.weights, "'s weights")
        return canonical_summand(_LABEL, weights, _factors(factors), shape)
    if hasattr(given, "subs") and hasattr(given, "vals"):
        if tuple(given.shape) != shape:
            raise wrong_shape(_LABEL, given.shape, shape)
        subs, vals = _array(given.subs, "'s subs"), _array(given.vals, "'s vals")
        return listed_summand(subs, vals, shape, first=0)
    if hasattr(given, "__array__") or hasattr(given, "tenfun") or isinstance(given, list):
        return dense_summand(_array(given), shape)
    if callable(given):  # last, because tensors can be callable too
        from fracmpi.targets.sampled import callable_summand

        return callable_summand(given, grid)
    raise InputError(
        f"{_LABEL} is of type {type(target).__name__}; it must be an array, a function of the "
        "coordinates, a result's field, or a TensorLy CPTensor or TuckerTensor, or a pyttb tensor"
    )


def _factors(matrices: Any) -> list[Stored]:
    return [_array(matrix, f"'s factor {mode}") for mode, matrix in enumerate(matrices)]


def _array(value: Any, part: str = "") -> Stored:
    if hasattr(value, "subs"):  # the sparse core of a ttensor
        value = value.full()
    if hasattr(value, "tenfun"):  # a pyttb tensor
        value = value.data
    if hasattr(value, "toarray"):  # a sparse factor of a ttensor
        value = value.toarray()
    try:
        return in_memory(_LABEL + part, value)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{_LABEL}{part} is not an array of numbers: {error}") from None
