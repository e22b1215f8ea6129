"""The conductivity of every link of the grid: constant on cells, or a formula."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Intervals, cells_in
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.kronecker.local import cuts_of
from fracmpi.kronecker.smooth import NoFit, OnProduct, SmoothFit
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import indices_of
from fracmpi.settings.wording import quoted
from fracmpi.tensors.canonical import Canonical

_KEY = "operator.conductivity"
_FIT_ACCURACY, _LEAST_ACCURACY = 1e-5, 0.1  # of the tolerance
_FINEST_FIT = 1e-13


def cell_values(case: Case, grid: Grid, intervals: Intervals) -> tuple[Array, list[Array]]:
    """The conductivity inside each cell, and across the cuts and ends of each axis.

    It is 0 where a formula gives it.
    """
    given, shape = case.operator.conductivity, [*map(len, intervals)]
    background = 0.0 if isinstance(given, str) else given
    inside = np.full(shape, background)
    across: list[Array] = [
        np.full(tuple(shape + more), background) for more in np.eye(len(grid), dtype=int)
    ]
    midpoints = [axis.midpoints[cuts_of(own)] for axis, own in zip(grid, intervals, strict=True)]
    for box in case.inclusion:
        cells = cells_in(indices_of(box, grid), intervals)
        inside[cells] = box.conductivity
        for mode, axis in enumerate(grid):
            cuts = axis.holds(box.lower[mode], box.upper[mode], midpoints[mode])
            np.moveaxis(across[mode][(*cells[:mode], slice(None), *cells[mode + 1 :])], mode, 0)[
                cuts
            ] = box.conductivity
    return inside, across


def at_robin_end(stencil: Stencil, end: int, ratio: Array) -> Array:
    """The factor on an end's conductance, when the conductivity there is multiplied by `ratio`."""
    transfer = stencil.axis.transfers[end]
    outside = stencil.conductance[-end] * stencil.axis.spacing / transfer if transfer else 0.0
    return ratio / (1 - outside + outside * ratio)


class Formed(NamedTuple):
    """Terms with a relative `error`. Each is only needed for an error below its `needed_below`."""

    terms: Canonical
    error: float
    needed_below: Array


@dataclass(frozen=True, eq=False)
class LinkFormula:
    """The formula on the links along the axis `mode`, over a reference value.

    Each fit covers the links of its slice. A Robin end has its own, which includes the transfer.
    """

    mode: int
    links: int
    fits: Sequence[tuple[slice, SmoothFit]]

    @classmethod
    def of(
        cls,
        case: Case,
        stencils: Sequence[Stencil],
        reference: float,
        mode: int,
        known: Sequence["LinkFormula"] = (),
    ) -> "LinkFormula":
        """Refuses a formula that is not positive, or not smooth. Not collective.

        `known` is a first result for each axis. This axis's is kept where it holds at all they met.
        """
        stencil, tolerance = stencils[mode], case.solver.tolerance
        formula = partial(formula_values, case, reference)
        accuracy = max(_FIT_ACCURACY * tolerance, _FINEST_FIT)
        limit = max(_LEAST_ACCURACY * tolerance, 100 * _FINEST_FIT)

        def fitted(function: OnProduct, links: slice) -> tuple[slice, SmoothFit]:
            points = [each.axis.points for each in stencils]
            points[mode] = stencil.axis.midpoints[links]
            landmarks = [*map(_formula(case).landmarks, AXIS_NAMES, points)]
            if known:
                met = zip(*(fit.met for each in known for _, fit in each.fits), strict=True)
                beside = [*map(_beside, points, map(np.concatenate, met))]
                first = next(fit for own, fit in known[mode].fits if own == links)
                if first.holds(function, beside):
                    return links, first
                landmarks = [[*more, *own] for more, own in zip(beside, landmarks, strict=True)]
            try:
                return links, SmoothFit.of(function, points, landmarks, accuracy, limit)
            except NoFit as error:
                raise InputError(
                    f"{_KEY} is not smooth enough for this grid and tolerance: its best fit is off "
                    f"by {error.args[0]:.1e}. Give jumps as [[inclusion]] boxes, or smooth them"
                ) from None

        def with_transfer(end: int, coordinates: Sequence[Array]) -> Array:
            return at_robin_end(stencil, end, formula(coordinates))

        links, robin = stencil.axis.n + 1, [end == "robin" for end in stencil.axis.ends]
        fits = [fitted(formula, slice(robin[0], links - robin[1]))] if links > sum(robin) else []
        for end, own in enumerate((slice(0, 1), slice(links - 1, links))):
            fits += [fitted(partial(with_transfer, end), own)] if robin[end] else []
        return cls(mode, links, fits)

    @property
    def least(self) -> float:
        return min(fit.least * (1 - fit.errors[-1]) for _, fit in self.fits)

    @property
    def most(self) -> float:
        return max(fit.most for _, fit in self.fits)

    def terms(self, accuracy: float) -> Formed:
        """On the links along `mode` and the points along the other axes."""
        parts, errors = zip(*(fit.terms(accuracy) for _, fit in self.fits), strict=True)
        blocks = [[*part.factors] for part in parts]
        for own, (links, _) in zip(blocks, self.fits, strict=True):
            own[self.mode] = np.pad(
                own[self.mode], [(links.start, self.links - links.stop), (0, 0)]
            )
        weights = np.concatenate([part.weights for part in parts])
        terms = Canonical(weights, tuple(map(np.hstack, zip(*blocks, strict=True))))
        needed_below = np.concatenate([own[:-1] for own in errors])
        return Formed(terms, max(float(own[-1]) for own in errors), needed_below)


def link_formulas(
    case: Case, stencils: Sequence[Stencil], reference: float, comm: Communicator
) -> list[LinkFormula]:
    """One for each axis. A thin layer that one of them has met is resolved by all. Collective."""
    fits = [partial(LinkFormula.of, case, stencils, reference, m) for m in range(len(stencils))]
    first = comm.share(fits)
    return comm.share([partial(fit, first) for fit in fits])


def _beside(points: Array, places: Array) -> Array:
    """The indices of the `points` that are nearest to any of the `places`, two for each."""
    nearest = (np.argpartition(abs(points - x), min(1, len(points) - 1))[:2] for x in {*places})
    return np.unique(np.concatenate([*nearest]))


def formula_values(case: Case, reference: float, coordinates: Sequence[Array]) -> Array:
    """The formula over `reference`, on a product of coordinates. Refuses any but positive ones."""
    formula, names = _formula(case), AXIS_NAMES[: len(coordinates)]
    values = formula.finite(**dict(zip(names, np.ix_(*coordinates), strict=True)))
    if values.min() <= 0:
        index = np.unravel_index(np.argmin(values), values.shape)
        places = zip(names, coordinates, index, strict=True)
        point = ", ".join(f"{name} = {own[i]:.6g}" for name, own, i in places)
        raise InputError(
            f"{_KEY} must be positive, but {quoted(formula.text)} is {values.min():.6g} at {point}"
        )
    return values / reference


def _formula(case: Case) -> Formula:
    return Formula(str(case.operator.conductivity), AXIS_NAMES[: len(case.grid.n)], _KEY)


def typical_value(case: Case, grid: Grid, inside: Array, volumes: Array) -> float:
    """Roughly the geometric mean over cells of these `volumes`. Not collective."""
    if isinstance(case.operator.conductivity, str):
        some = [axis.points[:: axis.n // 8 + 1] for axis in grid]
        some[0] = grid[0].midpoints[:: grid[0].n // 8 + 1]
        mean = math.exp(np.log(formula_values(case, 1.0, some)).mean())
        inside = np.where(inside > 0, inside, mean)
    return math.exp(np.average(np.log(inside), weights=volumes))
