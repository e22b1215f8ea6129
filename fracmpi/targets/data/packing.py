"""From stored numbers to values, by the attributes that NetCDF and the CF conventions define."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracmpi.arrays import Array

ATTRIBUTES = (
    *("scale_factor", "add_offset", "_Unsigned"),
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
)

# What NetCDF leaves where nothing was written, if a variable names no `_FillValue`. Its manual
# exempts bytes, which have no number to spare.
_DEFAULT_FILLS: dict[str, float] = {
    **{f"i{size}": 1 - 2 ** (8 * size - 1) for size in (2, 4)},
    **{f"u{size}": 2 ** (8 * size) - 1 for size in (1, 2, 4)},
    **{"i8": 2 - 2**63, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
}


@dataclass(frozen=True)
class Packing:
    """A stored number stands for `number * scale + offset`.

    It is missing if it is masked, one of `missing`, or outside the closed interval `valid`.
    """

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[Any, ...] = ()
    valid: tuple[Any, Any] | None = None
    unsigned: bool = False

    def unpack(self, stored: Array) -> Array:
        """Doubles, with NaN where a value is missing. Plain doubles are not copied."""
        raw = np.asarray(stored)
        numbers = _without_sign(raw) if self.unsigned else raw
        with np.errstate(all="ignore"):
            values = np.asarray(numbers, dtype=np.float64)
            if (self.scale, self.offset) != (1.0, 0.0):
                values = values * self.scale + self.offset
            gaps = [np.ma.getmask(stored), *(numbers == marker for marker in self.missing)]
            if self.valid:
                gaps += [numbers < self.valid[0], numbers > self.valid[1]]
        for gap in filter(np.any, gaps):
            values = np.where(gap, np.nan, values)
        return values


def packing_of(attributes: Mapping[str, Any], dtype: np.dtype[Any], netcdf: bool) -> Packing:
    """The packing of numbers of this type. A `ValueError` names an attribute that is unusable.

    Only in NetCDF is an integer missing by default: elsewhere 65535 is a bright pixel.
    """
    if dtype.kind not in "iuf":
        return Packing()
    (scale,) = _required(attributes, "scale_factor", 1) or [1.0]
    (offset,) = _required(attributes, "add_offset", 1) or [0.0]
    packed = (scale, offset) != (1.0, 0.0)
    unsigned = dtype.kind == "i" and text_of(attributes.get("_Unsigned")).lower() == "true"

    markers = numbers_of(attributes.get("_FillValue", ()))
    bright_byte = dtype == np.uint8 and not packed
    if not markers and (netcdf or dtype.kind == "f") and not (unsigned or bright_byte):
        markers = numbers_of(_DEFAULT_FILLS.get(dtype.str[1:], ()))
    markers += numbers_of(attributes.get("missing_value", ()))

    def comparable(number: Any) -> Any:
        if dtype.kind == "f":  # attributes are often in double precision for data in single
            with np.errstate(over="ignore"):
                return dtype.type(number)
        return number + 2 ** (8 * dtype.itemsize) if unsigned and number < 0 else number

    limits = _limits(attributes)
    if limits and packed and dtype.kind != "f" and _are_unpacked(limits):
        low, high = sorted((limit - offset) / scale for limit in limits)
        valid = low - 0.5, high + 0.5  # packing rounds a value at the limit either way
    else:
        valid = limits and (comparable(limits[0]), comparable(limits[1]))  # type: ignore[assignment]
    missing = tuple(dict.fromkeys(comparable(each) for each in markers if not math.isnan(each)))
    return Packing(float(scale), float(offset), missing, valid, unsigned)


def with_mask(value: Any) -> Array:
    """`np.asarray`, but keeping the mask of the value or of anything in nested lists."""
    if isinstance(value, list | tuple):
        if not any(isinstance(item, list | tuple) or hasattr(item, "mask") for item in value):
            return np.asarray(value)
        return np.ma.stack([*map(with_mask, value)])
    array = np.asanyarray(value)
    mask = getattr(array, "mask", getattr(value, "mask", None))
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
        return np.ma.array(np.asarray(array), mask=np.broadcast_to(mask, array.shape))
    return np.asarray(array)


def text_of(attribute: Any) -> str:
    """An attribute as text, however its library stores that. Empty if it is absent."""
    items = [] if attribute is None else np.ravel(attribute).tolist()
    first = items[0] if items else ""
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip()


def _limits(attributes: Mapping[str, Any]) -> tuple[Any, Any] | None:
    low, high = _required(attributes, "valid_range", 2) or [-math.inf, math.inf]
    low = max([low, *_required(attributes, "valid_min", 1)])
    high = min([high, *_required(attributes, "valid_max", 1)])
    return None if (low, high) == (-math.inf, math.inf) else (low, high)


def _are_unpacked(limits: tuple[Any, Any]) -> bool:
    """Limits should have the stored type. Floats beside packed integers are in physical units."""
    return any(isinstance(limit, float) and math.isfinite(limit) for limit in limits)


def _required(attributes: Mapping[str, Any], name: str, count: int) -> list[Any]:
    if name not in attributes:
        return []
    numbers = numbers_of(attributes[name])
    if len(numbers) < count or (name == "scale_factor" and not numbers[0]):
        raise ValueError(f"its attribute {name} cannot be {text_of(attributes[name])!r}")
    return numbers[:count]


def numbers_of(attribute: Any) -> list[Any]:
    """An attribute as integers and floats. Text such as "-999" counts, but "none" does not."""
    numbers: list[Any] = []
    for item in np.ravel(attribute).tolist():
        if isinstance(item, int | float):
            numbers.append(item)
            continue
        for word in text_of(item).replace(",", " ").split():
            try:
                numbers.append(int(word) if word.lstrip("+-").isdecimal() else float(word))
            except ValueError:
                continue
    return numbers


def _without_sign(raw: Array) -> Array:
    return raw.view(raw.dtype.str.replace("i", "u"))
