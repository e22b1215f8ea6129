"""Checks on what callers pass to the library functions. None is collective."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.methods.mixed import Mixed
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.tucker import Tucker


def number_between(name: str, value: Any, lowest: float, highest: float) -> float:
    if not isinstance(value, Real) or not lowest <= float(value) <= highest:
        raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r}")
    return float(value)


def real_array(name: str, values: Any, dimensions: int) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.ndim != dimensions:
        found = f"{array.dtype} with shape {array.shape}"
        raise InputError(f"{name} must be a real {dimensions}-dimensional array, not {found}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array.astype(float, copy=False)


def valid_terms(tensor: Any) -> Canonical | Mixed:
    if isinstance(tensor, Mixed) and isinstance(tensor.core, Canonical):
        core = _valid_canonical(tensor.core)
        return Mixed(core, _valid_factors(tensor.factors, core.shape))
    if isinstance(tensor, Canonical):
        return _valid_canonical(tensor)
    raise InputError(f"expected a Canonical or Mixed tensor, not {type(tensor).__name__}")


def valid_tucker(tensor: Any) -> Tucker:
    if not isinstance(tensor, Tucker):
        raise InputError(f"expected a Tucker tensor, not {type(tensor).__name__}")
    core = real_array("the core", tensor.core, len(tensor.factors))
    if not core.size:
        raise InputError(f"the core is empty: its shape is {core.shape}")
    return Tucker(core, _valid_factors(tensor.factors, core.shape))


def _valid_canonical(tensor: Canonical) -> Canonical:
    weights = real_array("weights", tensor.weights, 1)
    return Canonical(weights, _valid_factors(tensor.factors, [len(weights)] * len(tensor.factors)))


def _valid_factors(factors: Sequence[Any], ranks: Sequence[int]) -> tuple[Array, ...]:
    matrices = tuple(real_array(f"factor {mode}", f, 2) for mode, f in enumerate(factors))
    shapes = [matrix.shape for matrix in matrices]
    if not shapes or [rank for _, rank in shapes] != list(ranks) or not all(n for n, _ in shapes):
        raise InputError(
            f"the factors must have at least one row and {list(ranks)} columns, "
            f"but their shapes are {shapes}"
        )
    return matrices
