"""How large an input's boxes are as solved, on a grid that moves their faces by up to a spacing."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace as changed

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.settings.case import BOX_SECTIONS, Case
from fracmpi.settings.entries import BoxTarget, UnionTarget
from fracmpi.settings.section import Region

Interval = tuple[float, float]

Rule = Callable[[GridAxis, float, float], Interval | None]
"""What an interval within the domain is solved as, or None if the grid misses it."""

# A larger change of length gets a warning. So a box of 20 spacings or more never does.
NOTABLE_CHANGE = 0.05
_NOTABLE_FOR_GAP = 1 / 3  # well placed faces already move it by a quarter of a spacing each
GAP, _MEDIA = "gap", ("inclusion", "hole")
_OPEN_END = 1e-5  # of a spacing: more than the rounding error that a closed box forgives


def on_cells(axis: GridAxis, lower: float, upper: float) -> Interval | None:
    """The span of the cells around the grid points in [lower, upper], or None if there are none.

    The half spacing at a Dirichlet end is in no cell, and is kept as stated.
    """
    if not (inside := axis.within(lower, upper)):
        return None
    start, stop = axis.at(np.array([inside.start, inside.stop]) - 0.5).tolist()
    if inside.start == 0 and axis.ends[0] == "dirichlet":
        start = min(start, lower)
    if inside.stop == axis.n and axis.ends[1] == "dirichlet":
        stop = max(stop, upper)
    return start, stop


def between_walls(axis: GridAxis, lower: float, upper: float) -> Interval | None:
    """A hole's walls are its outermost points. If it holds the axis's last, it reaches the side."""
    if not (inside := axis.within(lower, upper)):
        return None
    start, stop = axis.points[[inside[0], inside[-1]]].tolist()
    if axis.boundary != "periodic" or len(inside) == axis.n:
        start = start if inside.start else axis.lower
        stop = stop if inside.stop < axis.n else axis.upper
    return start, stop


def between_holes(axis: GridAxis, lower: float, upper: float) -> Interval | None:
    """A gap reaches from the last point of one hole to the first of the next, if it holds any."""
    if not (inside := axis.within(lower, upper)):
        return None
    start, stop = axis.at(np.array([inside.start - 1, inside.stop])).tolist()
    return start, stop


def on_links(axis: GridAxis, lower: float, upper: float) -> Interval | None:
    """The links between neighbouring points that have their midpoints inside.

    At a Robin end, half a link leads to the face and takes the conductivity there. The half spacing
    at a Neumann end is in no link, and is kept.
    """
    held = axis.holds(lower, upper, axis.midpoints)
    held[0] &= axis.ends[0] in ("dirichlet", "robin")
    held[-1] &= axis.ends[1] != "neumann"
    if not len(links := np.flatnonzero(held)):
        return None
    start, stop = axis.at(np.array([links[0] - 1, links[-1]])).clip(axis.lower, axis.upper).tolist()
    if links[0] == 1 and axis.ends[0] == "neumann":
        start = min(start, lower)
    if links[-1] == axis.n - 1 and axis.ends[1] == "neumann":
        stop = max(stop, upper)
    return start, stop


class Side(NamedTuple):
    """The length of the box `key` along the axis `mode`, as `stated` and as `solved`.

    The `kind` is that of its group, or `GAP` for the gap between it and the next box or wall.
    An inclusion is solved with one length for the flux along this axis, and with a second for the
    flux along any others. `centre` is the middle of the part of the box that was measured.
    """

    kind: str
    key: str
    mode: int
    stated: float
    solved: tuple[float, ...]
    centre: tuple[float, ...]

    @property
    def change(self) -> float:
        """The largest relative change, without its rounding error."""
        largest = max(abs(length - self.stated) for length in self.solved)
        return round(largest / self.stated, 9) if self.stated else math.inf if largest else 0.0

    @property
    def is_notable(self) -> bool:
        return self.change > (_NOTABLE_FOR_GAP if self.kind == GAP else NOTABLE_CHANGE)


@dataclass(frozen=True, eq=False)
class BoxGroup:
    """Boxes that act together, by their keys. Where they touch or overlap, they count as one.

    `kind` is "inclusion", "hole", "control region", "observation region" or a section of data.
    """

    kind: str
    boxes: dict[str, Region]
    grid: Grid

    def rule(self, mode: int, flux: int) -> Rule:
        """How the grid moves the boxes' faces along `mode`, for a flux along the axis `flux`."""
        if self.kind == "hole":
            return between_walls
        return on_links if self.kind == "inclusion" and mode == flux else on_cells

    @cached_property
    def ends(self) -> Array:
        """`ends[box, axis]` is its interval, cut to the domain. It is reversed if outside."""
        ends = np.array([[box.lower, box.upper] for box in self.boxes.values()], float)
        ends[:, 0] = np.maximum(ends[:, 0], [axis.lower for axis in self.grid])
        ends[:, 1] = np.minimum(ends[:, 1], [axis.upper for axis in self.grid])
        return ends.transpose(0, 2, 1)

    def as_solved(self, flux: int = 0) -> dict[str, Region]:
        """The boxes with their faces where the grid puts them, but for those that it misses."""
        solved = {}
        for (key, box), ends in zip(self.boxes.items(), self.ends, strict=True):
            sides = [self.rule(m, flux)(axis, *ends[m]) for m, axis in enumerate(self.grid)]
            if all(sides):
                lower, upper = zip(*filter(None, sides), strict=True)
                solved[key] = changed(box, lower=lower, upper=upper)
        return solved

    def missed(self) -> list[str]:
        """The keys of the boxes that have no effect at all."""
        fluxes = range(len(self.grid) if self.kind == "inclusion" else 1)
        seen = {key for flux in fluxes for key in self.as_solved(flux)}
        return [key for key in self.boxes if key not in seen]

    def misrepresented(self) -> Iterator[Side]:
        """The sides whose lengths change notably, measured through the centre of each box."""
        for number, (key, ends) in enumerate(zip(self.boxes, self.ends, strict=True)):
            for mode, axis in enumerate(self.grid if (ends[:, 0] <= ends[:, 1]).all() else ()):
                is_long = NOTABLE_CHANGE * np.ptp(ends[mode]) >= axis.spacing
                if not is_long or self.kind in _MEDIA:  # which may leave a sliver or a gap
                    yield from (side for side in self._sides(key, number, mode) if side.is_notable)

    def _sides(self, key: str, number: int, mode: int) -> Iterator[Side]:
        """The lengths of box `number` on the line along `mode` through its centre.

        Boxes of its material that touch it there add to a length, and later ones may split it.
        """
        axis, centre = self.grid[mode], self.ends[number].mean(axis=1)
        meets = (self.ends[..., 0] <= centre) & (centre <= self.ends[..., 1])
        meets[:, mode] = self.ends[:, mode, 0] <= self.ends[:, mode, 1]
        on_line = meets.all(axis=1)
        ends, materials = self.ends[on_line, mode], self._materials[on_line]
        if axis.boundary == "periodic" and (ends.min(), ends.max()) == (axis.lower, axis.upper):
            axis, ends, materials = _unrolled(axis, ends, materials)
        fluxes = [mode, mode - 1] if self.kind == "inclusion" and self.grid[1:] else [mode]
        first, last = self.ends[number, mode]
        stretches = {self.kind: _stretches(ends, materials, self._materials[number])}
        if self.kind in _MEDIA:
            stretches[GAP] = _gaps(axis, ends, to_walls=self.kind == "inclusion")
        for kind, found in stretches.items():
            rules = [self.rule(mode, flux) for flux in fluxes]
            rules = [between_holes] if (kind, self.kind) == (GAP, "hole") else rules
            for (lower, upper), is_open in found:
                if lower <= last and first <= upper:
                    held = np.array([lower, upper]) + is_open * [1, -1] * _OPEN_END * axis.spacing
                    solved = [rule(axis, *held) or (0.0, 0.0) for rule in rules]
                    lengths = tuple(float(stop - start) for start, stop in solved)
                    centre[mode] = (max(lower, first) + min(upper, last)) / 2
                    yield Side(kind, key, mode, float(upper - lower), lengths, (*centre,))

    @cached_property
    def _materials(self) -> Array:
        return np.array([getattr(box, "conductivity", 1.0) for box in self.boxes.values()])


def groups_of(case: Case, grid: Grid) -> list[BoxGroup]:
    """The inclusions, the holes, each region, and each entry that is made of boxes."""
    groups = [
        BoxGroup(name.replace("_", " "), {f"{name}[{i}]": box for i, box in enumerate(boxes)}, grid)
        for name in BOX_SECTIONS
        if (boxes := getattr(case, name))
    ]
    for key, entry in case.entries.items():
        section = key.partition("[")[0]
        if entry.weight and isinstance(entry, BoxTarget):
            groups.append(
                BoxGroup(section, {key: Region(lower=entry.lower, upper=entry.upper)}, grid)
            )
        elif entry.weight and isinstance(entry, UnionTarget):
            boxes = {f"{key}.boxes[{i}]": box for i, box in enumerate(entry.boxes)}
            groups.append(BoxGroup(section, boxes, grid))
    return groups


def misrepresented(groups: Sequence[BoxGroup]) -> list[Side]:
    """The sides whose lengths change notably, the most changed first."""
    sides = (side for group in groups for side in group.misrepresented())
    return sorted(sides, key=lambda side: -side.change)


def _stretches(ends: Array, materials: Array, wanted: float) -> Iterator[tuple[Array, Array]]:
    """Where a line has the `wanted` material, if later intervals cover earlier ones.

    With the two ends of each stretch comes whether they are open: they belong to another material.
    """
    cuts = np.unique(ends)
    found = np.zeros(2 * len(cuts) - 1, bool)  # at the cuts and between them, in turn
    for (start, stop), material in zip(2 * cuts.searchsorted(ends), materials, strict=True):
        found[start : stop + 1] = material == wanted
    for first, after in np.flatnonzero(np.diff(found, prepend=False, append=False)).reshape(-1, 2):
        yield cuts[[first // 2, after // 2]], np.array([first % 2, 1 - after % 2])


def _gaps(axis: GridAxis, ends: Array, to_walls: bool) -> Iterator[tuple[Array, Array]]:
    """The `_stretches` between the intervals, and maybe between them and walls that carry flux."""
    walls = [to_walls and end in ("dirichlet", "robin") for end in axis.ends]
    line = np.vstack([[axis.lower, axis.upper], ends])
    for gap, is_open in _stretches(line, np.arange(len(line)), 0):
        if all(is_open | walls) and np.ptp(gap) > 2 * _OPEN_END * axis.spacing:
            yield gap, is_open


def _unrolled(axis: GridAxis, ends: Array, materials: Array) -> tuple[GridAxis, Array, Array]:
    """Three periods of a line, so that boxes which meet across the ends of the axis are one."""
    period = axis.upper - axis.lower
    longer = replace(axis, n=3 * axis.n, lower=axis.lower - period, upper=axis.upper + period)
    before = np.where(ends == axis.upper, axis.lower, ends - period)  # exactly, so that they touch
    after = np.where(ends == axis.lower, axis.upper, ends + period)
    return longer, np.vstack([before, ends, after]), np.tile(materials, 3)
