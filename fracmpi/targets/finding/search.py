"""The features of a function of several variables, from lines along the axes. Not collective.

Sums and products make nothing narrow, so each other operation of a formula is searched alone. The
lines go through the points where its operands are least, largest and nearest to zero, which is
where a bump has its centre. A break that moves from one line to the next is oblique.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid, GridAxis, space_of
from fracmpi.errors import InputError
from fracmpi.settings.formula import AXIS_NAMES, NO_PARAMETERS, TIME_NAME, Formula, Parameters
from fracmpi.settings.geometry import names_of
from fracmpi.targets.finding.line import Line
from fracmpi.targets.finding.places import Features

Axes = Mapping[str, GridAxis]
Point = dict[str, float]
Parts = Callable[..., Sequence[Array]]
"""From coordinates, by name, to the values of some parts of a function, and last its own."""

_FIRST_POINTS = 2**14, 2**20  # of the search for centres: in a formula, and in a Python function
_PANELS_FOR_FUNCTIONS = 16  # on each axis, since nothing is known of a Python function's parts
_BESIDE = 3e-3  # of an axis: the distance between the two lines of a pair
_NEARER = 3e-2, 1e-3, 3e-5  # of that, for a feature that does not reach so far
_THINNEST = 1e-3  # of an axis: the width of an oblique layer that nodes can be trusted to meet
_POLE = 1e9  # beyond which a part is left to the operation that tames it
_FAINT = 1e-9  # of a feature: what the line beside it sees of a mere tail
_LADDER = 12  # knots. More lead to an oblique singularity, and are of no use on any other line
_FIRST_STEPS, _MOST_HOPS = 9, 32


@dataclass
class Search:
    """What has been `found` along each axis of a function on some `modes`, which `label` names.

    It `is_rough` if it jumps or kinks across an oblique or curved surface.
    """

    function: Callable[..., Array]
    modes: Axes
    label: str
    found: dict[str, Features] = field(default_factory=dict)
    is_rough: bool = False

    @classmethod
    def of_formula(cls, formula: Formula, modes: Axes) -> "Search":
        search = cls(formula, modes, formula.where)
        for part, is_outermost in formula.nonlinear_parts():
            axes = {name: axis for name, axis in modes.items() if name in part.names}
            limit = math.inf if is_outermost else _POLE
            search._at_all_times(part.trace, part.operands, axes, limit, _FIRST_POINTS[0])
        return search

    @classmethod
    def of_function(cls, function: Callable[..., Array], grid: Grid, label: str) -> "Search":
        modes = named_axes(grid)

        def whole(**coordinates: Array) -> list[Array]:
            arrays = np.broadcast_arrays(*(coordinates[name] for name in modes))
            return [function(**dict(zip(modes, arrays, strict=True)))]

        search = cls(lambda **at: whole(**at)[0], modes, label)
        for name, axis in zip(modes, space_of(grid), strict=False):
            search._add(name, knots=np.linspace(axis.lower, axis.upper, _PANELS_FOR_FUNCTIONS + 1))
        search._at_all_times(whole, whole, modes, math.inf, _FIRST_POINTS[1])
        return search

    @classmethod
    def of_parts(cls, parts: Parts, grid: Grid, label: str) -> "Search":
        """For a function whose own `parts` vanish or peak wherever it does anything narrow."""
        search = cls(lambda **at: parts(**at)[-1], named_axes(grid), label)
        search._at_all_times(parts, parts, search.modes, math.inf, _FIRST_POINTS[0])
        return search

    @property
    def features(self) -> list[Features]:
        """The features found along each axis of space."""
        names = (name for name in self.modes if name != TIME_NAME)
        return [self.found.get(name, Features()).affordable() for name in names]

    def _add(self, name: str, **places: Array) -> None:
        self.found[name] = Features.joined([self.found.get(name, Features()), Features(**places)])

    def _at_all_times(
        self, parts: Parts, operands: Parts, axes: Axes, limit: float, points: int
    ) -> None:
        """A feature may move, so the steps get denser until they show no new place."""
        space = {name: axis for name, axis in axes.items() if name != TIME_NAME}

        def search_at(**time: float) -> None:
            centres = _centres(operands, space, time, points) if len(space) > 1 else []
            for centre, name in product([_anywhere(space), *centres], space):
                self._on_lines(parts, name, space, centre | time, limit)

        if TIME_NAME not in axes or not space:
            return search_at()
        times, count = axes[TIME_NAME].points, _FIRST_STEPS
        peaks = (centre[TIME_NAME] for centre in _centres(operands, axes, {}, points))
        done, steps = set[int](), {int(np.argmin(np.abs(times - peak))) for peak in peaks}
        # A feature that hops does so where a part of its formula jumps in time.
        values = np.array(np.broadcast_arrays(times, *parts(**_anywhere(space), t=times)))
        for own in values:
            levels, firsts = np.unique(own, return_index=True)
            steps |= {*firsts.tolist()} if len(levels) <= _MOST_HOPS else set()
        points, known = _FIRST_POINTS[0], -1
        while known != (known := sum(own.count for own in self.found.values())) or not done:
            steps |= {*np.linspace(0, len(times) - 1, count).astype(int).tolist()}
            for step in steps - done:
                search_at(t=times[step])
            done, count = set(steps), 2 * count - 1

    def _on_lines(self, parts: Parts, name: str, space: Axes, point: Point, limit: float) -> None:
        """Search the line along `name` through a `point`, and if need be another beside it."""
        axis = space[name]

        def line_through(point: Point) -> Line:
            return Line.of(lambda places: parts(**point | {name: places}), axis)

        line = line_through(point)
        if line.peak > limit:
            return
        oblique = np.empty(0)
        if len(space) > 1 and len(line.marks) and len(line.breaks) + len(line.knots):
            beside = line_through(point | _beside(point, space, 1.0))
            self._refuse_layers(name, beside, line, 1.0)
            oblique = _moved(line.breaks, beside)
            is_point = beside.peak < _FAINT * line.peak or not len(beside.breaks)
            self.is_rough |= self._is_sharp(name, oblique, point, line, 1 if is_point else 2)
            if is_point and len(_moved(line.marks, beside)):  # it may be a needle
                for scale in _NEARER:
                    nearer = line_through(point | _beside(point, space, scale))
                    self._refuse_layers(name, nearer, line, scale / 10)
            oblique = oblique[:0] if is_point else oblique  # grading resolves a point
        is_ladder = len(oblique) and len(line.knots) > _LADDER
        knots = oblique if is_ladder else np.append(oblique, line.knots)
        self._add(name, breaks=np.setdiff1d(line.breaks, oblique), knots=knots)

    def _refuse_layers(self, name: str, line: Line, other: Line, scale: float) -> None:
        """Refuse a layer of a `line` that is thin for the `scale`, and has moved on the `other`."""
        radius = scale * _THINNEST * (line.axis.upper - line.axis.lower) / 2
        moved = _moved(line.marks, other)
        straight = np.setdiff1d(line.marks, moved)
        for place in moved if line.peak >= _FAINT * other.peak else ():
            if (np.abs(straight - place) > radius).all() and line.has_layer_at(place, radius):
                raise InputError(
                    f"{self.label} has a layer near {name} = {place:.6g} that is oblique or "
                    "curved, and so thin that a mesh could miss it; widen it, or set grid.n"
                )

    def _is_sharp(self, name: str, places: Array, point: Point, line: Line, order: int) -> bool:
        """Whether the whole function jumps at any place, or for the `order` 2 even kinks.

        Its difference of that order then shrinks too slowly with the distance to be a smooth one's.
        """
        radii = (line.axis.upper - line.axis.lower) * _THINNEST * np.logspace(-5, 0, 6)
        offsets = np.outer(radii, np.linspace(-1, 1, 2 * order))
        near = (places[:, None, None] + offsets).clip(*line.probes[[0, -1]])
        values = self.function(**_anywhere(self.modes) | point | {name: near})
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(values, order)).max(axis=-1)
            noise = 1e-7 * np.abs(values).max(axis=(1, 2))[:, None]
            return bool((changes[:, :-1] > 5 * 0.1**order * changes[:, 1:] + noise).any())


def named_axes(grid: Grid) -> Axes:
    return dict(zip(names_of(grid), grid, strict=True))


def features_of_factor(
    text: str, where: str, axis: GridAxis, parameters: Parameters = NO_PARAMETERS
) -> Features:
    """The features of a formula in one axis's coordinate, by whichever letter it calls that."""
    formula = Formula(text, AXIS_NAMES, where, parameters)
    return Features.joined(Search.of_formula(formula, dict.fromkeys(formula.names, axis)).features)


def _moved(places: Array, other: Line) -> Array:
    """The `places` at which the `other` line has no mark."""
    slack = 2**10 * EPSILON * max(-other.axis.lower, other.axis.upper)
    ends = np.searchsorted(other.marks, [places - slack, places + slack])
    return places[ends[0] == ends[1]]


def _anywhere(axes: Axes) -> Point:
    """A point that is special in no way."""
    shares = (math.sqrt(prime) % 1 for prime in (2, 3, 7, 11, 13))
    pairs = zip(axes.items(), shares, strict=False)
    return {name: axis.lower + share * (axis.upper - axis.lower) for (name, axis), share in pairs}


def _beside(point: Point, axes: Axes, scale: float) -> Point:
    """A little way towards the middle, by another amount along each axis."""
    return {
        name: point[name] + math.copysign(step, (axis.lower + axis.upper) / 2 - point[name])
        for number, (name, axis) in enumerate(axes.items())
        for step in [scale * _BESIDE * math.sqrt(1 + number) * (axis.upper - axis.lower)]
    }


def _centres(operands: Parts, axes: Axes, fixed: Point, points: int) -> list[Point]:
    """Where each operand is least, largest and nearest to zero, by a pattern search from a grid."""
    lower, upper = np.array([(axis.lower, axis.upper) for axis in axes.values()]).T

    def costs(shares: Array) -> Iterator[Array]:
        places = np.moveaxis(lower + shares * (upper - lower), -1, 0)
        for values in operands(**fixed, **dict(zip(axes, places, strict=True))):
            values = np.broadcast_to(values, shares.shape[:-1])
            for cost in values, -values, abs(values):
                yield np.where(np.isnan(cost), np.inf, cost)

    def lattice(offsets: Array) -> Array:
        return np.stack(np.meshgrid(*[offsets] * len(axes)), axis=-1).reshape(-1, len(axes))

    count = round(points ** (1 / len(axes)))
    first, pattern = lattice((np.arange(count) + 0.5) / count), lattice(np.array([0, -1, 1, -3, 3]))
    best = first[[np.argmin(own) for own in costs(first)]]
    radii, each = np.full(len(best), 0.5 / count), np.arange(len(best))
    for _ in range(200):
        trials = (best[:, None] + radii[:, None, None] * pattern).clip(1e-12, 1 - 1e-12)
        chosen = np.array([np.argmin(own[k]) for k, own in enumerate(costs(trials))])
        best = trials[each, chosen]
        radii *= np.where(np.abs(pattern[chosen]).max(axis=1) < 3, 0.4, 1.5)
        if radii.max() < 1e-13:
            break
    _, distinct = np.unique(best.round(12), axis=0, return_index=True)
    return [dict(zip(axes, lower + own * (upper - lower), strict=True)) for own in best[distinct]]
