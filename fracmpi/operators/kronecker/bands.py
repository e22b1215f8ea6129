"""Resolvents in bands of neighbouring shifts, each of which is solved on bases of its own.

A large shift confines the response to thin layers, which few functions hold. The work on a core
grows as the fourth power of its bases, so such shifts should not share those of the small ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Budget, Lacking
from fracmpi.adaptive.enrichment import Enrichment
from fracmpi.arrays import Array
from fracmpi.operators.kronecker.dual_norm import DualNorm
from fracmpi.operators.kronecker.rational import Rational
from fracmpi.operators.kronecker.resolvents import ExpandedOperator, Resolvents, Solved
from fracmpi.tensors.tucker import Tucker

_RATIO = 25.0  # of the shifts in a band. A smaller one saves work on cores, but adds it on the grid
_LEAST_COST = 0.07  # that a band counts as, over the dearest one's, when the error is shared out
_ALL_CORES = 2  # times the largest core. A band of few shifts needs under half the copies of one
_UNSOLVED = 0.3  # of a band's share, what PCG may leave. More would blur the next directions


@dataclass(eq=False)
class Band:
    """The terms of `rational`, on `bases`. It may make a `share` of all the bands' error.

    Once it is `solved`, it has the sizes of its `residuals`, and the directions it is `lacking`.
    """

    rational: Rational
    bases: Bases
    enrichment: Enrichment
    share: float
    resolvents: Resolvents | None = None
    solved: Solved | None = None
    residuals: Array = field(init=False)
    lacking: Lacking = field(init=False)

    @property
    def cost(self) -> int:
        return max(len(self.rational.shifts), 1) * math.prod(self.bases.shape)

    def error(self, importance: Array) -> float:
        return float((importance * self.rational.bound(self.residuals)).max())

    def budget(self, importance: Array) -> Budget:
        """The band's error, as the budget of one field of norm 1."""
        return Budget({"": 1.0}).charged_by_field("", {"": self.error(importance)}, self.lacking)


class Bands:
    """Applies `rational` to some `loads`, which have these `fibres`. Every method is collective.

    The bands start from the `bases` in turn, and any further ones from the last. An error is the
    largest over the functions, each times its `importance`.
    """

    def __init__(
        self,
        rational: Rational,
        expanded: ExpandedOperator,
        loads: Sequence[Tucker],
        fibres: Directions,
        bases: Sequence[Bases],
    ) -> None:
        self.rational, self.expanded, self._loads, self._fibres = rational, expanded, loads, fibres
        # Every band repeats work on the axes, and on each of the outputs.
        few_outputs = len(rational.constant) < len(rational.shifts)
        pays = len(fibres) > 2 and few_outputs and not bases[0].complete
        parts = rational.in_bands(_RATIO) if pays else [rational]
        inputs = sum(math.prod(load.ranks[len(fibres) :]) for load in loads)
        self._room = room = expanded.job.max_entries // inputs
        starts = chain(bases, repeat(bases[-1]))
        self.each = [Band(own, next(starts), Enrichment(room), 1 / len(parts)) for own in parts]

    @property
    def errors(self) -> Array:
        """For each function, a bound on the error that the residuals cause."""
        return self.rational.bound(np.concatenate([band.residuals for band in self.each]))

    def unheld(self, gains: Array) -> list[Array]:
        """For each band and function, the error from what its bases miss of the loads.

        The `gains` are those of the whole functions, from which the first band's differ by at most
        the terms of the others.
        """
        later, root = [band.rational.magnitude for band in self.each[1:]], len(self._fibres) ** 0.5
        pairs = zip(self.each, [gains + sum(later), *later], strict=True)
        return [own * root * band.bases.missing(self._fibres) for band, own in pairs]

    def hold_loads(self, allowed: float, gains: Array, importance: Array) -> None:
        """Extend the bases until what is `unheld` adds up to at most `allowed`."""
        for band, errors in zip(self.each, self.unheld(gains), strict=True):
            missed = band.bases.comm.broadcast(len(self.each) * (importance * errors).max())
            if missed > allowed:
                band.bases = self._enrichment_of(band).by(
                    allowed / missed, band.bases, self._fibres
                )

    def enrich(self, wanted: float, importance: Array) -> None:
        """Extend the bases so that `errors` falls to `wanted`. A dear band may leave more."""
        costs = np.array([band.cost for band in self.each])
        costs = costs / costs.max() + _LEAST_COST
        # The bands cannot all do their worst at once, so their shares add up to more than 1.
        apart = sum(band.error(importance) for band in self.each)
        total = max(apart / ((importance * self.errors).max() or 1.0), 1.0)
        shares = self.expanded.job.comm.broadcast(total * costs / costs.sum())
        for band, share in zip(self.each, shares, strict=True):
            enrichment, band.share = self._enrichment_of(band), share
            band.bases = enrichment.towards(share * wanted, band.bases, band.budget(importance))

    def solve(self, wanted: float, importance: Array) -> None:
        """Solve and measure each band that has grown, or that is above its share of `wanted`."""
        dual = DualNorm.of(self.expanded.operator, self.rational.offsets, self.expanded.job)
        for band in self.each:
            if not (band.resolvents and band.resolvents.shape == band.bases.shape):
                band.resolvents = self.expanded.on(band.bases)
            elif band.bases.comm.broadcast(band.error(importance) <= band.share * wanted):
                continue
            load = np.concatenate([*map(band.resolvents.stack_of, self._loads)])
            allowed = _UNSOLVED * band.share * wanted / (importance + 1e-300)
            band.solved = band.resolvents.solve(band.rational, load, allowed, band.solved)
            band.residuals, band.lacking = band.resolvents.residuals(band.solved, dual, importance)

    def _enrichment_of(self, band: Band) -> Enrichment:
        """A band's own, limited to the memory that the other bands leave."""
        others = sum(math.prod(other.bases.shape) for other in self.each if other is not band)
        band.enrichment.max_entries = min(self._room, _ALL_CORES * self._room - others)
        return band.enrichment
