"""Arrays that stay where they are, and are read a slab at a time as finite doubles."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.settings.wording import printable
from fracmpi.targets.data.dimensions import Arrangement, Dimension, Shape, squeezed
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.packing import Packing

Index = tuple[slice, ...]


@contextmanager
def printable_refusals() -> Iterator[None]:
    """Escape the control characters in an `InputError`, which may quote any text of a file."""
    try:
        yield
    except InputError as error:
        error.args = (printable(str(error)),)
        raise


@dataclass(frozen=True)
class Calibration:
    """Something that data says of itself, and that is applied only if the user asks for it.

    `statement` completes a sentence that starts with the data's name. If it only says where points
    lie, `modes` lists their dimensions. `apply` is None if it can only be reported.
    """

    statement: str
    modes: tuple[int, ...] = ()
    apply: "Callable[[Stored], Stored] | None" = None


@dataclass(frozen=True, eq=False)
class Stored:
    """An array whose axes on disk, slowest first, have the lengths `extents`.

    Mode l of the array is axis `axes[l]` on disk, or an added axis of length 1 if that is None.
    Any other axis on disk is held at its index in `picked`, or else at 0. `described` has an item
    per axis on disk, or none. `tiles` is the shape of the pieces that can only be read whole.
    An array with a `defect` may lie in a file, but is refused if it is used. `why_missing`
    explains its missing values, where the reader knows, and `warnings` are the reader's doubts.
    `unit` is that of its values, in the data's own words.
    """

    label: str
    extents: Shape
    dtype: np.dtype[Any]
    fetch: Callable[[Index], Array]
    axes: tuple[int | None, ...]
    tiles: Shape | None = None
    packing: Packing = field(default_factory=Packing)
    unit: str = ""
    described: tuple[Dimension, ...] = ()
    picked: Mapping[int, int] = field(default_factory=dict)
    defect: str | None = None
    why_missing: str | None = None
    calibrations: tuple[Calibration, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def shape(self) -> Shape:
        return tuple(1 if axis is None else self.extents[axis] for axis in self.axes)

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        on_disk = self.described or tuple(map(Dimension, self.extents))
        return tuple(Dimension(1) if axis is None else on_disk[axis] for axis in self.axes)

    @property
    def slowest_mode(self) -> int:
        """The mode whose slices are contiguous."""
        long = {axis: mode for mode, axis in enumerate(self.axes) if self.shape[mode] > 1}
        return next((long[axis] for axis in range(len(self.extents)) if axis in long), 0)

    def tile(self, mode: int) -> int:
        axis = self.axes[mode]
        return 1 if self.tiles is None or axis is None else self.tiles[axis]

    def transposed(self) -> "Stored":
        return replace(self, axes=self.axes[::-1])

    def with_dimensions(self, dimensions: Sequence[Dimension]) -> "Stored":
        """The same array, described by one item per mode."""
        by_axis = dict(zip(self.axes, dimensions, strict=True))
        described = (by_axis.get(axis, Dimension(n)) for axis, n in enumerate(self.extents))
        return replace(self, described=tuple(described))

    def stating(self, *calibrations: Calibration) -> "Stored":
        """The same array, with these further calibrations."""
        return replace(self, calibrations=(*self.calibrations, *calibrations))

    def arranged(self, arrangement: Arrangement) -> "Stored":
        axes = tuple(None if mode is None else self.axes[mode] for mode in arrangement.modes)
        held = {a: arrangement.picked.get(m, 0) for m, a in enumerate(self.axes) if a is not None}
        return replace(self, axes=axes, picked={**self.picked, **held})

    def fitted(self, shape: Sequence[int], whose: str) -> "Stored":
        """The same real array with this shape, which may differ only in axes of length 1."""
        self.require_usable()
        if squeezed(self.shape) != squeezed(shape):
            raise InputError(f"{self.label} has the shape {self.shape}, but {whose} {tuple(shape)}")
        long = (axis for axis, n in zip(self.axes, self.shape, strict=True) if n != 1)
        return replace(self, axes=tuple(None if n == 1 else next(long) for n in shape))

    def as_vector(self) -> "Stored":
        return self.fitted((math.prod(self.shape),), "a vector is needed:")

    def require_usable(self) -> None:
        if self.defect:
            raise InputError(f"{self.label}: {self.defect}")
        if self.dtype.kind not in "biuf":
            kind = "complex numbers" if self.dtype.kind == "c" else f"values of type {self.dtype}"
            raise InputError(f"{self.label} holds {kind}, but data must be real")

    def with_gaps(self, mode: int = 0, rows: range | None = None) -> Array:
        """The entries at `rows` of `mode`, with NaN for missing ones, in the disk's memory order.

        They are not to be written to.
        """
        wanted = self._ranges(mode, rows)
        index = [slice(i := self.picked.get(axis, 0), i + 1) for axis in range(len(self.extents))]
        for axis, along in zip(self.axes, wanted, strict=True):
            if axis is not None:
                index[axis] = slice(along.start, along.stop)
        order = [axis for axis in self.axes if axis is not None]
        order += [axis for axis in range(len(index)) if axis not in order]
        with printable_refusals(), reading(self.label):
            values = self.packing.unpack(self.fetch(tuple(index)))
            return values.transpose(order).reshape([*map(len, wanted)])

    @printable_refusals()
    def read(self, mode: int = 0, rows: range | None = None, gaps: Gaps | None = None) -> Array:
        """The same, all finite. Without `gaps`, every missing value is refused."""
        values = self.with_gaps(mode, rows)
        flat = values.ravel(order="K")
        with np.errstate(all="ignore"):  # one pass of BLAS, with no temporary, clears most data
            if math.isfinite(np.dot(flat, flat)) or np.isfinite(flat).all():
                return values
        wanted, missing = self._ranges(mode, rows), np.isnan(values)
        bad = np.isinf(values) | (missing & gaps.refused(np.ix_(*wanted)) if gaps else missing)
        if gaps and not bad.any():
            return np.where(missing, gaps.value, values)
        first = np.unravel_index(np.argmax(bad), bad.shape)
        where = f"at index {[r[i] for r, i in zip(wanted, first, strict=True)]}, counting from 0"
        if not missing[first]:
            raise InputError(f"{self.label} has an infinite value {where}")
        why = f": {self.why_missing}" if self.why_missing else ""
        remedy = "; set `fill` to the value that missing points should take" if gaps else ""
        raise InputError(f"{self.label} has NaN or a missing value {where}{why}{remedy}")

    def _ranges(self, mode: int, rows: range | None) -> list[range]:
        return [range(n) if rows is None or m != mode else rows for m, n in enumerate(self.shape)]


def stored(label: str, shape: Shape, dtype: Any, fetch: Callable[[Index], Array]) -> Stored:
    """An array that `fetch` reads, whose last axis is the fastest."""
    return Stored(label, tuple(shape), np.dtype(dtype), fetch, tuple(range(len(shape))))


def in_memory(label: str, array: Array) -> Stored:
    """An array that is already loaded, in any memory order, masked or not. It is not copied."""
    order = memory_order(array)
    laid_out = array.transpose(order)
    axes = tuple(order.index(mode) for mode in range(array.ndim))
    why = "it is a masked value" if np.ma.is_masked(array) else None
    return Stored(label, laid_out.shape, array.dtype, laid_out.__getitem__, axes, why_missing=why)


def unusable(label: str, defect: str) -> Stored:
    """What stands in a file for an array that cannot be had."""
    return replace(in_memory(label, np.zeros(())), defect=defect)


def memory_order(array: Array) -> list[int]:
    """The axes from the slowest in memory to the fastest."""
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Report as bad input whatever a format's library raises: damage shows as any exception."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        cause = f": {error}" if str(error) else ""
        raise InputError(f"{label} is too large for this process's memory{cause}") from None
    except Exception as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise InputError(f"cannot read {label}: {error.strerror}") from None
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"cannot read {label}; it may be damaged or cut short: {cause}") from None
