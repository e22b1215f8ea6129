"""The points that a plot or an export shows: a box, on planes, at a resolution."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, PanelAxis, TimeAxis
from fracmpi.errors import InputError
from fracmpi.results.coordinates import Polynomial
from fracmpi.results.field import Field
from fracmpi.results.measure import Measure
from fracmpi.settings.geometry import names_of
from fracmpi.tensors.some_entries import Form, on_rows, section, with_factors

_MOST_SAMPLES = 2**20 - 1  # on an axis
_THICKNESS = 2**-10  # of the domain: the spacing across a plane, which some formats must state


@dataclass(frozen=True, kw_only=True)
class SampledAxis(GridAxis):
    """An axis of the continuous problem, seen at the points of a grid on some `span` of it."""

    span: GridAxis

    @classmethod
    def of(
        cls, axis: GridAxis, lower: float, upper: float, n: int = _MOST_SAMPLES
    ) -> "SampledAxis":
        """The `axis` at `n` points of an interval within it, or at one if that has no length."""
        span = GridAxis(n, lower, upper, axis.ends)
        if lower == upper:  # only a periodic axis has a point on its end
            thickness = _THICKNESS * (axis.upper - axis.lower)
            span = GridAxis(1, lower, lower + thickness, ("periodic", "periodic"))
        return cls(span.n, axis.lower, axis.upper, axis.ends, span=span)

    @property
    def spacing(self) -> float:
        return self.span.spacing

    def at(self, index: Array) -> Array:
        return self.span.at(index)


@dataclass(frozen=True)
class Window:
    """Evenly spaced indices along each axis. A `fixed` axis has one, and is not shown.

    Time counts as an axis, the last. Without a grid, each axis of space is a `SampledAxis`, so that
    a box has all the points of any resolution, and a plane lies exactly where it was asked for.
    """

    grid: Grid
    indices: tuple[range, ...]
    fixed: frozenset[int] = frozenset()

    @classmethod
    def parse(cls, grid: Grid, boxes: Sequence[str] = (), planes: Sequence[str] = ()) -> "Window":
        """The window of options like `--box x=0.2:0.4,y=0.5:` and `--plane z=0.5`."""
        axes = [
            SampledAxis.of(a, a.lower, a.upper) if isinstance(a, PanelAxis) else a for a in grid
        ]
        window = cls(tuple(axes), tuple(range(axis.n) for axis in axes))
        for axis, text, label in _by_axis("--box", boxes, names_of(grid)):
            window = window._along(axis, *_interval(axes[axis], text, label))
        for axis, text, label in _by_axis("--plane", planes, names_of(grid)):
            window = window._along(axis, *_nearest(axes[axis], text, label), is_fixed=True)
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
        return self._along(axis, self.grid[axis], range(index, index + 1), is_fixed=True)

    def thinned(self, resolution: Sequence[int]) -> "Window":
        """With at most `resolution` points: one number, or one per free axis.

        Of a grid they are every k-th, as in `strided`. A `SampledAxis` gets just that many.
        """
        window = self.strided(resolution)
        for axis, most in zip(self.free, np.resize(resolution, len(self.free)), strict=True):
            if isinstance(own := self.grid[axis], SampledAxis) and len(self.indices[axis]) == own.n:
                n = min(int(most), own.n)
                fewer = replace(own, n=n, span=replace(own.span, n=n))
                window = window._along(axis, fewer, range(n))
        return window

    def strided(self, resolution: Sequence[int]) -> "Window":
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
        """The field on these points, with the free axes only. No factor on a grid is copied.

        Its norm is a plain sum over these points, each standing for a cell of their spacing.
        """
        rows = [slice(each.start, each.stop, each.step) for each in self.indices]
        tensor = tensor_on(field, self.grid, rows)
        for axis in sorted(self.fixed, reverse=True):
            tensor = section(tensor, axis, itemgetter(0))
        points = tuple(self.grid[axis].points[rows[axis]] for axis in self.free)
        measure = Measure(math.prod(map(self.spacing, self.free)))
        return Field(tensor, points, measure, self.time is not None)

    def _along(self, axis: int, own: GridAxis, indices: range, is_fixed: bool = False) -> "Window":
        """The window with other points, and other `indices` of them, along one axis."""
        return Window(
            (*self.grid[:axis], own, *self.grid[axis + 1 :]),
            (*self.indices[:axis], indices, *self.indices[axis + 1 :]),
            self.fixed | {axis} if is_fixed else self.fixed,
        )


def tensor_on(field: Field, grid: Grid, rows: Sequence[slice | Array]) -> Form:
    """A field at every combination of some indices of a window's `grid`."""
    panels = field.measure.panels if field.measure else ()
    places = (axis.points[own] for axis, own in zip(grid, rows, strict=True))
    changes = [
        partial(Polynomial(name, own).rows, coordinates=x)
        for name, own, x in zip(names_of(grid), panels, places, strict=False)
    ]
    sampled = with_factors(field.tensor, changes)
    return on_rows(sampled, [*[slice(None)] * len(panels), *rows[len(panels) :]])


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


def _interval(axis: GridAxis, text: str, label: str) -> tuple[GridAxis, range]:
    first, colon, last = text.partition(":")
    if not colon:
        raise InputError(f"{label}: give an interval, like 0.2:0.4")
    lower = max(_number(first, label), axis.lower) if first else axis.lower
    upper = min(_number(last, label), axis.upper) if last else axis.upper
    if isinstance(axis, SampledAxis):
        if lower > upper:
            raise InputError(f"{label} holds none of the domain [{axis.lower:g}, {axis.upper:g}]")
        axis = SampledAxis.of(axis, lower, upper)
        return axis, range(axis.n)
    if not (inside := axis.within(lower, upper)):
        raise InputError(
            f"{label} holds no grid point; they run from {axis.points[0]:g} to "
            f"{axis.points[-1]:g}, {axis.spacing:g} apart"
        )
    return axis, inside


def _nearest(axis: GridAxis, text: str, label: str) -> tuple[GridAxis, range]:
    place = _number(text, label)
    if not axis.lower <= place <= axis.upper:
        span = "time span" if isinstance(axis, TimeAxis) else "domain"
        raise InputError(f"{label} is outside the {span} [{axis.lower:g}, {axis.upper:g}]")
    if isinstance(axis, SampledAxis):
        axis = SampledAxis.of(axis, place, place)
    index = int(np.abs(axis.points - place).argmin())
    return axis, range(index, index + 1)


def _number(text: str, label: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"{label}: {text!r} is not a finite number")
