"""The grid points that a plot or an export shows: a box, on planes, at a resolution."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from fracmpi.axes.grid import Grid, GridAxis, TimeAxis
from fracmpi.errors import InputError
from fracmpi.results.field import Field
from fracmpi.results.measure import Measure
from fracmpi.settings.geometry import names_of
from fracmpi.tensors.some_entries import on_rows, section


@dataclass(frozen=True)
class Window:
    """Evenly spaced indices along each axis. A `fixed` axis has one, and is not shown.

    Time counts as an axis, the last.
    """

    grid: Grid
    indices: tuple[range, ...]
    fixed: frozenset[int] = frozenset()

    @classmethod
    def parse(cls, grid: Grid, boxes: Sequence[str] = (), planes: Sequence[str] = ()) -> "Window":
        """The window of options like `--box x=0.2:0.4,y=0.5:` and `--plane z=0.5`."""
        indices = [range(axis.n) for axis in grid]
        for axis, text, label in _by_axis("--box", boxes, names_of(grid)):
            indices[axis] = _interval(grid[axis], text, label)
        window = cls(grid, tuple(indices))
        for axis, text, label in _by_axis("--plane", planes, names_of(grid)):
            window = window.fixing(axis, _nearest(grid[axis], text, label))
        if not window.free:
            raise InputError("--plane fixes every axis; leave at least one free")
        return window

    @property
    def free(self) -> list[int]:
        return [axis for axis in range(len(self.grid)) if axis not in self.fixed]

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.grid)

    @property
    def time(self) -> int | None:
        """The axis of time, if there is one and it is free."""
        last = len(self.grid) - 1
        return last if isinstance(self.grid[last], TimeAxis) and last not in self.fixed else None

    @property
    def spatial(self) -> list[int]:
        """The free axes without time."""
        return [axis for axis in self.free if axis != self.time]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis that is not fixed."""
        return tuple(len(self.indices[axis]) for axis in self.free)

    def first(self, axis: int) -> float:
        """The coordinate of the first point along an axis."""
        return float(self.grid[axis].at(np.array(self.indices[axis].start)))

    def middle(self, axis: int) -> float:
        """The coordinate halfway between the first and the last point along an axis."""
        return self.first(axis) + (len(self.indices[axis]) - 1) * self.spacing(axis) / 2

    def spacing(self, axis: int) -> float:
        return self.grid[axis].spacing * self.indices[axis].step

    def fixing(self, axis: int, index: int) -> "Window":
        indices = (*self.indices[:axis], range(index, index + 1), *self.indices[axis + 1 :])
        return Window(self.grid, indices, self.fixed | {axis})

    def thinned(self, resolution: Sequence[int]) -> "Window":
        """Every k-th point, to leave at most `resolution`: one number, or one per free axis.

        They are centred in space, and end with the last step in time.
        """
        if len(resolution) not in (1, len(self.free)):
            raise InputError(
                f"--resolution takes one number, or one for each of the {len(self.free)} free axes"
            )
        indices = list(self.indices)
        for axis, most in zip(self.free, np.resize(resolution, len(self.free)), strict=True):
            last = len(indices[axis]) - 1
            step = last // int(most) + 1
            spare = last % step
            indices[axis] = indices[axis][spare if axis == self.time else spare // 2 :: step]
        return Window(self.grid, tuple(indices), self.fixed)

    def cut(self, field: Field) -> Field:
        """The field on these points, with the free axes only. No factor is copied.

        Its norm is a plain sum over these points, each standing for a cell of their spacing.
        """
        rows = [slice(each.start, each.stop, each.step) for each in self.indices]
        tensor = on_rows(field.tensor, rows)
        for axis in sorted(self.fixed, reverse=True):
            tensor = section(tensor, axis, itemgetter(0))
        points = tuple(field.points[axis][rows[axis]] for axis in self.free)
        measure = Measure(math.prod(map(self.spacing, self.free)))
        return Field(tensor, points, measure, self.time is not None)


def parse_resolution(text: str) -> list[int]:
    """The most points to keep per axis, from text like `256` or `256,256,64`."""
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and len(word) < 16 and int(word) > 0 for word in words):
        raise InputError(f"--resolution {text}: give positive whole numbers, like 256 or 256,64,64")
    return [int(word) for word in words]


def _by_axis(
    option: str, values: Sequence[str], names: Sequence[str]
) -> Iterator[tuple[int, str, str]]:
    """For each `name=text`: the axis, the text, and how a message should start."""
    seen = set()
    for item in (item for value in values for item in value.split(",")):
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals or name not in names:
            choices = " or ".join(f"{name}=" for name in names)
            raise InputError(f"{option} {item}: start with {choices}")
        if name in seen:
            raise InputError(f"{option} names {name} twice")
        seen.add(name)
        yield names.index(name), text, f"{option} {item}"


def _interval(axis: GridAxis, text: str, label: str) -> range:
    lower, colon, upper = text.partition(":")
    if not colon:
        raise InputError(f"{label}: give an interval, like 0.2:0.4")
    inside = axis.within(
        _number(lower, label) if lower else axis.lower,
        _number(upper, label) if upper else axis.upper,
    )
    if not inside:
        raise InputError(
            f"{label} holds no grid point; they run from {axis.points[0]:g} to "
            f"{axis.points[-1]:g}, {axis.spacing:g} apart"
        )
    return inside


def _nearest(axis: GridAxis, text: str, label: str) -> int:
    place = _number(text, label)
    if not axis.lower <= place <= axis.upper:
        span = "time span" if isinstance(axis, TimeAxis) else "domain"
        raise InputError(f"{label} is outside the {span} [{axis.lower:g}, {axis.upper:g}]")
    return int(np.abs(axis.points - place).argmin())


def _number(text: str, label: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{label}: {text!r} is not a finite number")
