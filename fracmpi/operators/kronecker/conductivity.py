"""A conductivity that a formula gives, as sums of products on the links of the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, LongAxis
from fracmpi.axes.stencil import Stencil
from fracmpi.errors import InputError
from fracmpi.operators.kronecker.smooth import NoFit, OnProduct, SmoothFit
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.canonical import Canonical

_FIT_ACCURACY, _LEAST_ACCURACY = 1e-5, 0.1  # of the tolerance
_FINEST_FIT = 1e-13


class Conductivity(Protocol):
    """A conductivity that a formula gives, over a reference value. Nothing is collective."""

    def __call__(self, coordinates: Sequence[Array]) -> Array:
        """The conductivity on a product of coordinates. Refuses any but positive values."""

    def landmarks(self, mode: int, points: Array) -> Sequence[int]:
        """The indices of the `points` of one axis at which it may have narrow features."""


def at_robin_end(stencil: Stencil, end: int, ratio: Array) -> Array:
    """The factor on an end's conductance, when the conductivity there is multiplied by `ratio`."""
    transfer = stencil.axis.transfers[end]
    outside = stencil.conductance[-end] * stencil.axis.spacing / transfer if transfer else 0.0
    return ratio / (1 - outside + outside * ratio)


class FittedTerms(NamedTuple):
    """Terms with a relative `error`. Each is only needed for an error below its `needed_below`."""

    terms: Canonical
    error: float
    needed_below: Array


@dataclass(frozen=True, eq=False)
class LinkFormula:
    """The formula on the links along the axis `mode`, over a reference value.

    Each fit covers the links of its slice. A Robin end has its own, which includes the transfer.
    The terms are projected on the panels of any `LongAxis` in the `grid`.
    """

    mode: int
    links: int
    fits: Sequence[tuple[slice, SmoothFit]]
    grid: Grid = ()

    @classmethod
    def of(
        cls,
        formula: Conductivity,
        stencils: Sequence[Stencil],
        tolerance: float,
        mode: int,
        known: Sequence["LinkFormula"] = (),
    ) -> "LinkFormula":
        """Refuses a formula that is not positive, or not smooth. Not collective.

        `known` is a first result for each axis. This axis's is kept where it holds at all they met.
        """
        stencil = stencils[mode]
        accuracy = max(_FIT_ACCURACY * tolerance, _FINEST_FIT)
        limit = max(_LEAST_ACCURACY * tolerance, 100 * _FINEST_FIT)

        def fitted(function: OnProduct, links: slice) -> tuple[slice, SmoothFit]:
            points = [each.axis.points for each in stencils]
            points[mode] = stencil.axis.midpoints[links]
            landmarks = [*map(formula.landmarks, range(len(points)), points)]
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
                    "operator.conductivity is not smooth enough for this grid and tolerance: its "
                    f"best fit is off by {error.args[0]:.1e}. Give jumps as [[inclusion]] boxes, "
                    "or smooth them"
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

    def columns(self, mode: int, accuracy: float) -> Array:
        """The `terms` along one axis, each at its largest over the formula's least value."""
        terms = self.terms(accuracy).terms
        others = [*terms.factors]
        along = others.pop(mode)[mode == self.mode :]
        peaks = math.prod((np.abs(own).max(axis=0) for own in others), start=terms.weights)
        return along * peaks / self.least

    def terms(self, accuracy: float) -> FittedTerms:
        """On the links along `mode` and the points along the other axes."""
        parts, errors = zip(*(fit.terms(accuracy) for _, fit in self.fits), strict=True)
        blocks = [[*part.factors] for part in parts]
        for own, (links, _) in zip(blocks, self.fits, strict=True):
            own[self.mode] = np.pad(
                own[self.mode], [(links.start, self.links - links.stop), (0, 0)]
            )
        weights = np.concatenate([part.weights for part in parts])
        factors = [*map(np.hstack, zip(*blocks, strict=True))]
        for mode, axis in enumerate(self.grid):
            if isinstance(axis, LongAxis):
                panels = axis.panels.links if mode == self.mode else axis.panels
                factors[mode] = panels.restrict(factors[mode])
        terms = Canonical(weights, tuple(factors))
        needed_below = np.concatenate([own[:-1] for own in errors])
        return FittedTerms(terms, max(float(own[-1]) for own in errors), needed_below)


def link_formulas(
    formula: Conductivity, stencils: Sequence[Stencil], tolerance: float, comm: Communicator
) -> list[LinkFormula]:
    """A fit for each axis. A thin layer that one of them has met is resolved by all. Collective."""
    fits = [partial(LinkFormula.of, formula, stencils, tolerance, m) for m in range(len(stencils))]
    first = comm.share(fits)
    return comm.share([partial(fit, first) for fit in fits])


def _beside(points: Array, places: Array) -> Array:
    """The indices of the `points` that are nearest to any of the `places`, two for each."""
    nearest = (np.argpartition(abs(points - x), min(1, len(points) - 1))[:2] for x in {*places})
    return np.unique(np.concatenate([*nearest]))
