"""The direct `Step`: some functions of a coupled operator times some loads, by Galerkin's method.

A cycle has a single iteration. It extends each band's bases along the last residuals, and solves
for the band's resolvents there, each from its last solution.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.adaptive.bases import Bases
from fracmpi.adaptive.budget import Budget, Error
from fracmpi.adaptive.loop import Estimate, Iterate
from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.interval_modes import stacked
from fracmpi.operators.functions import MatrixFunction
from fracmpi.operators.kronecker.band_sum import BandSum
from fracmpi.operators.kronecker.bands import Bands
from fracmpi.operators.kronecker.directions import REDUCTION
from fracmpi.operators.kronecker.interface import KroneckerSum
from fracmpi.operators.kronecker.rational import Rational
from fracmpi.operators.kronecker.resolvents import ExpandedOperator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import Tucker, weighted_factor

# Shares of an aim. The residuals get what the fits leave, since the bases cost most.
_FITS_SHARE, _LOAD_SHARE = 0.15, 0.03
_RATIONAL_SHARE = 0.7  # of the fits' error, for the functions. The operator's terms get the rest
_USUAL_DAMPING = 3.0  # a function's gain times the load, over the field that it makes
_FIRST_LOAD = 1e-2  # of the load, the first bases miss this fraction
_SAVED_ACCURACY = 1e-9  # to which the bases hold those of a checkpoint


@dataclass(frozen=True, eq=False)
class Request:
    """The fields that some `functions` of H make of the `loads`, of which some are `wanted`.

    The others are computed too, but to no particular accuracy. A wanted field's error is relative
    to `least_size` if its norm is smaller. If the loads lie beside faces, the functions amplify
    them, and any error that lies there too, by only `damping` times their gains.
    """

    functions: dict[str, MatrixFunction]
    wanted: Sequence[str]
    loads: Sequence[Tucker]
    least_size: float = 0.0
    damping: float = 1.0
    rounding: float = 0.0  # of the loads
    later_ranks: tuple[int, ...] = ()  # of the fields' modes beyond the axes, for the history

    @property
    def size(self) -> float:
        return math.hypot(*(norm(load.core) for load in self.loads))

    @property
    def gains(self) -> Array:
        """For each field, the most that it changes if the loads together change by a norm of 1."""
        gains = [function.gain for function in self.functions.values()]
        return self.damping * math.sqrt(len(self.loads)) * np.array(gains)


class DirectStep:
    """Starts from the `bases`, or from larger ones that an `earlier` solve had as its state."""

    def __init__(
        self,
        operator: KroneckerSum,
        request: Request,
        bases: Bases,
        earlier: State | None,
        job: Job,
    ) -> None:
        self._operator, self._request, self._earlier, self._job = operator, request, earlier, job
        modes, loads, self._smallest = range(len(bases.axes)), request.loads, bases
        self._fibres = [np.hstack([weighted_factor(x, mode) for x in loads]) for mode in modes]
        self._wanted = np.isin([*request.functions], request.wanted)
        self._sizes = request.gains * (request.size or 1.0) / _USUAL_DAMPING
        self._share = 1 - _FITS_SHARE

    def start(self, saved: State | None, tolerance: float) -> Estimate[BandSum]:
        if saved and "sizes" in saved:
            self._sizes = saved["sizes"]
        saved, self._tolerance = saved or self._earlier or {}, tolerance
        first = self._smallest.extended(self._fibres, _FIRST_LOAD * self._request.size)
        known = [first.extended(own, _SAVED_ACCURACY) for own in saved.get("bases", ())]
        accuracy, aim = _FITS_SHARE * tolerance / _USUAL_DAMPING, tolerance if known else 1.0
        self._fit(min(accuracy, saved.get("accuracy", accuracy)), known or [first])
        self._bands.hold_loads(_LOAD_SHARE * aim, self._request.gains, self._importance)
        return self._solved(aim)

    def enrich(self, aim: float) -> None:
        budget, allowed = self._found.budget, _FITS_SHARE * self._tolerance
        unfitted, resolved, bound = self._job.comm.broadcast(
            (budget.part("fits"), self._found.resolved, budget.bound)
        )
        self._share = 1 - min(unfitted / aim, _FITS_SHARE)
        self._bands.enrich(self._share * aim, self._importance)
        sizes_known = bound < 1 or unfitted > resolved
        if sizes_known and unfitted > 1.5 * allowed:
            self._fit(self._accuracy * allowed / unfitted, [own.bases for own in self._bands.each])
        # The loads are held one cycle ahead, so that the next directions answer to all of them.
        next_aim = max(min(aim, 1) * aim / max(resolved, aim), min(aim, self._tolerance))
        self._bands.hold_loads(_LOAD_SHARE * next_aim, self._request.gains, self._importance)

    def solve(self, aim: float) -> Iterator[Iterate]:
        largest = max((band.bases.shape for band in self._bands.each), key=math.prod)
        yield Iterate(self._solved(aim).residual, largest + self._request.later_ranks, True)

    def estimate(self) -> Estimate[BandSum]:
        return self._found

    def state(self) -> State:
        """Columns that span each band's bases once they are split, and what was learnt."""
        bases = [[stacked(axis.spans()) for axis in band.bases.axes] for band in self._bands.each]
        return {"bases": bases, "accuracy": self._accuracy, "sizes": self._sizes}

    @property
    def _importance(self) -> Array:
        """What turns each field's error into a relative one. It is 0 if the field is not wanted."""
        return np.asarray(self._wanted / self._sizes)

    def _fit(self, accuracy: float, bases: Sequence[Bases]) -> None:
        """Fit the functions and the operator's terms, and start new bands from the `bases`."""
        job, request, self._accuracy = self._job, self._request, accuracy
        functions = [*request.functions.values()]
        rational = job.comm.on_root(
            lambda: Rational.of(functions, self._operator, _RATIONAL_SHARE * accuracy)
        )
        leverage = max((request.damping * rational.sensitivity / request.gains).max(), 0.1)
        expanded = ExpandedOperator.of(
            self._operator, (1 - _RATIONAL_SHARE) * accuracy / leverage, job
        )
        self._bands = Bands(rational, expanded, request.loads, self._fibres, bases)

    def _solved(self, aim: float) -> Estimate[BandSum]:
        request, bands, rational = self._request, self._bands, self._bands.rational
        bands.solve(self._share * min(aim, 1), self._importance)
        fields = BandSum([band.solved for band in bands.each if band.solved], self._smallest)
        unfitted = rational.errors + bands.expanded.errors(rational)
        errors = {
            "resolvents": bands.errors,
            "fits": request.damping * request.size * unfitted,
            "unheld loads": np.sum(bands.unheld(request.gains), axis=0),
        }
        norms = np.full(len(self._wanted), request.least_size)
        for number in np.flatnonzero(self._wanted).tolist():
            norms[number] = max(fields.least_norm(number), request.least_size)
        # On poor bases a field can be far too small, so its size is trusted only within its error.
        sizes = np.clip(self._sizes, norms, norms + sum(errors.values()))
        self._sizes = self._job.comm.broadcast(sizes + 1e-300)

        def by_name(values: Array) -> dict[str, float]:
            named = dict(zip(request.functions, values.tolist(), strict=True))
            return {name: named[name] for name in request.wanted}

        budget = (
            Budget(by_name(norms), by_name(self._sizes))
            .charged("loads", Error(rounding=request.rounding), by_name(request.gains))
            .charged(
                "terms",
                Error(rounding=ROUNDING * request.damping * request.size),
                by_name(rational.magnitude),
            )
        )
        for cause, sizes in errors.items():
            budget = budget.charged_by_field(cause, by_name(sizes))
        fitted = (request.damping * rational.errors <= self._accuracy * request.gains).all()
        hopeless = not fitted and budget.part("fits") > self._tolerance
        capped = any(band.enrichment.capped for band in bands.each)
        limit = "memory" if capped else "not_rational" if hopeless else None
        residual = float((bands.errors / request.gains)[self._wanted].max()) / (request.size or 1.0)
        resolved = budget.part("resolvents") / self._share
        self._found = Estimate(fields, budget, residual, resolved, REDUCTION, limit)
        return self._found
