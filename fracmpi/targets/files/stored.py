"""Arrays that stay where they are, and are read a slab at a time as finite doubles."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Packing:
    """A number on disk stands for `number * scale + offset`, unless it is one of `missing`."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[Any, ...] = ()
    unsigned: bool = False

    def unpack(self, raw: Array) -> Array:
        """Doubles, with NaN where a value is missing. Plain doubles are not copied."""
        signless = self.unsigned and raw.dtype.kind == "i"
        numbers = raw.view(raw.dtype.str.replace("i", "u")) if signless else raw
        with np.errstate(all="ignore"):
            values = np.asarray(numbers, dtype=np.float64)
            if (self.scale, self.offset) != (1.0, 0.0):
                values = values * self.scale + self.offset
            for marker in self.missing:
                if (absent := raw == marker).any():
                    values = np.where(absent, np.nan, values)
        return values


@dataclass(frozen=True, eq=False)
class Stored:
    """An array whose axes on disk, slowest first, have the lengths `extents`.

    Mode l of the array is axis `axes[l]` on disk, or an added axis of length 1 if that is None.
    `tiles` is the shape of the pieces that can only be read whole. An array with a `defect`
    may lie in a file, but is refused as a target.
    """

    label: str
    extents: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Array]
    axes: tuple[int | None, ...]
    tiles: tuple[int, ...] | None = None
    packing: Packing = Packing()
    defect: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else self.extents[axis] for axis in self.axes)

    @property
    def slowest_mode(self) -> int:
        """The mode whose slices are contiguous."""
        long = {axis: mode for mode, axis in enumerate(self.axes) if self.shape[mode] > 1}
        return next((long[axis] for axis in range(len(self.extents)) if axis in long), 0)

    def tile(self, mode: int) -> int:
        axis = self.axes[mode]
        return 1 if self.tiles is None or axis is None else self.tiles[axis]

    def transposed(self, order: Sequence[int] | None = None) -> "Stored":
        axes = self.axes[::-1] if order is None else tuple(self.axes[mode] for mode in order)
        return replace(self, axes=axes)

    def fitted(self, shape: Sequence[int], whose: str = "the grid has") -> "Stored":
        """The same real array with this shape, which may differ only in axes of length 1."""
        if self.dtype.kind not in "biuf":
            kind = "complex numbers" if self.dtype.kind == "c" else f"values of type {self.dtype}"
            raise InputError(f"{self.label} holds {kind}, but a target must be real")
        if self.defect:
            raise InputError(f"{self.label}: {self.defect}")
        if squeezed(self.shape) != squeezed(shape):
            raise wrong_shape(self.label, self.shape, shape, whose)
        long = (axis for axis, n in zip(self.axes, self.shape, strict=True) if n != 1)
        return replace(self, axes=tuple(None if n == 1 else next(long) for n in shape))

    def read(self, mode: int = 0, rows: range | None = None) -> Array:
        """The entries at `rows` of `mode`, in the disk's memory order. Not to be written to."""
        rows = range(self.shape[mode]) if rows is None else rows
        owned = slice(rows.start, rows.stop)
        on_disk = range(len(self.extents))
        index = tuple(owned if axis == self.axes[mode] else slice(None) for axis in on_disk)
        order = [axis for axis in self.axes if axis is not None]
        order += [axis for axis in on_disk if axis not in order]
        shape = [len(rows) if m == mode else n for m, n in enumerate(self.shape)]
        with reading(self.label):
            values = self.packing.unpack(np.asarray(self.fetch(index)))
            values = values.transpose(order).reshape(shape)
        self._require_finite(values, mode, rows.start)
        return values

    def _require_finite(self, values: Array, mode: int, start: int) -> None:
        flat = values.ravel(order="K")
        with np.errstate(all="ignore"):  # one pass of BLAS, with no temporary, clears most data
            if math.isfinite(np.dot(flat, flat)) or np.isfinite(flat).all():
                return
        where = [int(i) for i in np.unravel_index(np.argmin(np.isfinite(values)), values.shape)]
        what = "NaN or a missing value" if np.isnan(values[tuple(where)]) else "an infinite value"
        where[mode] += start
        raise InputError(f"{self.label} has {what} at index {where}, counting from 0")


def in_memory(label: str, array: Any) -> Stored:
    """An array that is already loaded, in any memory order. It is not copied."""
    array = np.ma.asanyarray(array) if np.ma.isMaskedArray(array) else np.asarray(array)
    if np.ma.is_masked(array):
        where = np.argwhere(np.ma.getmaskarray(array))[0].tolist()
        raise InputError(f"{label} has a masked value at index {where}, counting from 0")
    order = memory_order(array)
    laid_out = array.transpose(order)
    axes = tuple(order.index(mode) for mode in range(array.ndim))
    return Stored(label, laid_out.shape, array.dtype, laid_out.__getitem__, axes)


def memory_order(array: Array) -> list[int]:
    """The axes from the slowest in memory to the fastest."""
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(n for n in shape if n != 1)


def wrong_shape(
    label: str, found: Sequence[int], wanted: Sequence[int], whose: str = "the grid has"
) -> InputError:
    found, wanted = tuple(map(int, found)), tuple(map(int, wanted))
    reverse = squeezed(found)[::-1] == squeezed(wanted) != squeezed(found)
    hint = "; its axes seem to be in reverse order" if reverse else ""
    return InputError(f"{label} has the shape {found}, but {whose} {wanted}{hint}")


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Report as bad input whatever a format's library raises: damage shows as any exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise InputError(f"cannot read {label}: {error.strerror}") from None
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"cannot read {label}; it may be damaged or cut short: {cause}") from None
