"""What data says about its dimensions, and which of them runs along which axis of the grid."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fracmpi.arrays import Array
from fracmpi.axes.panels import Panels
from fracmpi.errors import InputError
from fracmpi.settings.entries import Selection
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME

Shape = tuple[int, ...]

TIME_NAMES = (TIME_NAME, "time")

# Names that suggest x, y or z without declaring it, such as `nx`, `yc` or `south_north`.
_SUGGESTIONS = (
    r"(^n?|_)x(dim|.?(?![a-z]))|(^[nr]?|_)lon|east|^n?i$|^col",
    r"(^n?|_)y(dim|.?(?![a-z]))|(^[nr]?|_)lat|north|^n?j$|^row",
    r"(^n?|_)z(dim|.?(?![a-z]))|^lev|depth|height|^n?k$",
)


@dataclass(frozen=True)
class Dimension:
    """One dimension of data, which may declare itself to be the grid's `axis`, or time.

    `points()` reads its coordinates, and `unit` is theirs in the data's own words. If it has
    labels that are not used as coordinates, such as text, `labels()` reads those.
    A result without a grid is a polynomial on each of the `panels()` whose nodes those points are.
    """

    length: int
    names: tuple[str, ...] = ()
    axis: int | None = None
    points: Callable[[], Array] | None = None
    unit: str = ""
    labels: Callable[[], Array] | None = None
    panels: Callable[[], Panels] | None = None

    @property
    def is_time(self) -> bool:
        return any(name.lower() in TIME_NAMES for name in self.names)

    def is_called(self, name: str) -> bool:
        declared = [] if self.axis is None else [AXIS_NAMES[self.axis]]
        return name.lower() in [*map(str.lower, self.names), *declared, *TIME_NAMES * self.is_time]


@dataclass(frozen=True)
class Arrangement:
    """Axis l of the grid runs along the data's mode `modes[l]`, or has one point if that is None.

    Every other mode is held at the index that `picked` gives, or else at 0.
    """

    modes: tuple[int | None, ...]
    picked: Mapping[int, int] = field(default_factory=dict)

    def shape(self, lengths: Shape) -> Shape:
        return tuple(1 if mode is None else lengths[mode] for mode in self.modes)


def axis_called(*names: str) -> int | None:
    """The axis of the first name that is x, y, z or w, in either case."""
    return next((AXIS_NAMES.index(n.lower()) for n in names if n.lower() in AXIS_NAMES), None)


def axis_suggested(name: str) -> int | None:
    """The axis that a name hints at. That is only a reason to warn, and never moves data."""
    return next((k for k, hint in enumerate(_SUGGESTIONS) if re.search(hint, name, re.I)), None)


def picks(label: str, dimensions: Sequence[Dimension], select: Selection | None) -> dict[int, int]:
    """The index that `select` asks for, by mode. As in NumPy, -1 is the last."""
    picked: dict[int, int] = {}
    for name, index in select or ():
        modes = [mode for mode, each in enumerate(dimensions) if name in (str(mode), *each.names)]
        modes = modes or [mode for mode, each in enumerate(dimensions) if each.is_called(name)]
        if len(modes) != 1:
            raise InputError(
                f'{label} has {"more than one" if modes else "no"} dimension "{name}" for '
                f"`select`; its dimensions are {listing(dimensions)}"
            )
        mode, length = modes[0], dimensions[modes[0]].length
        if mode in picked:
            raise InputError(f'{label}: `select` names the dimension "{name}" twice')
        if not -length <= index < length:
            raise InputError(
                f'{label}: `select` asks for index {index} of "{name}", whose indices run from 0 '
                f"to {length - 1}"
            )
        picked[mode] = index % length
    return picked


def free_modes(dimensions: Sequence[Dimension], picked: Mapping[int, int]) -> list[int]:
    """Those that need an axis of the grid. Dimensions of length 1 do not count."""
    return [m for m, each in enumerate(dimensions) if each.length != 1 and m not in picked]


def in_declared_order(
    dimensions: Sequence[Dimension], modes: Sequence[int], axes: Sequence[int]
) -> list[int]:
    """`modes`, in the order of the grid's `axes` that they will run along.

    A dimension that declares an axis takes it, and the rest keep their order. If the grid lacks
    one of those axes, as for a plane in x and z, the declared ones are sorted among themselves.
    """
    declared = {axis: mode for mode in modes if (axis := dimensions[mode].axis) is not None}
    if len(declared) < sum(dimensions[mode].axis is not None for mode in modes):
        return list(modes)  # two claim the same axis
    if set(declared) <= set(axes) and len(modes) == len(axes):
        others = (mode for mode in modes if mode not in declared.values())
        return [declared[axis] if axis in declared else next(others) for axis in axes]
    by_axis = (declared[axis] for axis in sorted(declared))
    return [next(by_axis) if mode in declared.values() else mode for mode in modes]


def listing(dimensions: Sequence[Dimension]) -> str:
    """Like `time (3), 1 (16)`: each by the name or number that `select` takes, with its length."""
    return ", ".join(
        f"{each.names[0] if each.names else mode} ({each.length})"
        for mode, each in enumerate(dimensions)
    )


def squeezed(shape: Sequence[int]) -> Shape:
    return tuple(n for n in shape if n != 1)
