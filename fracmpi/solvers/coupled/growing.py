"""Functions of an operator times one load, on bases that grow until the true residuals are small.

A cycle is one step: each band of resolvents grows its bases by the directions of its last errors,
and solves there by Galerkin's method, from its last solution. The processes share out the bands.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.resolvents.directions import STRIDE
from fracmpi.resolvents.galerkin import Model, smallest_bases
from fracmpi.resolvents.rational import Rational
from fracmpi.solvers.coupled.band import SHALLOWEST_GROWTH
from fracmpi.solvers.coupled.bands import Bands, gathered
from fracmpi.solvers.coupled.fields import Fields, Request, Sums
from fracmpi.solvers.iteration import Check, Step, equal_stride
from fracmpi.solvers.problem import relative_error
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import Tucker

# Shares of the tolerance.
_MODEL_SHARE, _LOAD_SHARE, _DEFECT_SHARE = 0.25, 0.05, 0.6
_FIT_SHARE = 0.7  # of the model's error. The operator's terms get the rest
_USUAL_DAMPING = 3.0  # a function's gain times the load, over the field that it makes
_FIRST_LOAD = 1e-2  # of the load, the first bases miss this fraction
_ROUGHLY = 0.05  # a sum that lacks this share of itself, or of its error, still tells its norm


class ImageSystem:
    """A `System` for a `Request`, whose iterate has this `name`. A core may have `max_entries`.

    It starts on the bases of a checkpoint, or else on the `states` of an `earlier` attempt.
    """

    def __init__(
        self,
        operator: KroneckerOperator,
        request: Request,
        max_entries: int,
        name: str,
        earlier: Sequence[State] | None,
        job: Job,
    ) -> None:
        self._operator, self._request, self._job = operator, request, job
        self._max_entries, self._name = max_entries, f"bands of the {name}"
        self._gains, self._load_norm = request.gains, norm(request.load.core)
        self._earlier = None if earlier is None else gathered(earlier, job.comm)
        first = smallest_bases(operator, job.comm)
        first = first.grown(request.layers, 0.0) if request.layers else first
        self._first = self._common = first.grown(request.fibres, _FIRST_LOAD * self._load_norm)

    def start(self, saved: Tucker | None, tolerance: float) -> Check[Fields]:
        self._tolerance, self._sizes = tolerance, self._request.bounds / _USUAL_DAMPING
        state = self._job.journal.recall(self._name) or self._earlier
        if saved and not state:  # from when all resolvents shared the iterate's bases
            state = {"bands": [{"shift": 1.0, "spans": saved.factors}]}
        self._fit(_MODEL_SHARE * tolerance / _USUAL_DAMPING, state, tolerance if state else 1.0)
        return self.check()

    def cycle(self) -> Iterator[Step]:
        tolerance, wanted = self._tolerance, _DEFECT_SHARE * self._tolerance
        sizes_known = self._check.error < 1 or self._from_model > self._from_defects
        if sizes_known and self._from_model > 1.5 * _MODEL_SHARE * tolerance:
            accuracy = self._accuracy * _MODEL_SHARE * tolerance / self._from_model
            self._fit(accuracy, self._state(), max(self._from_defects, wanted))
        fraction = _next_stride(self._from_defects, wanted)
        expected = max(fraction * self._from_defects, wanted)
        # The load is held one stride ahead, so that the next directions answer to all of it.
        unheld = _LOAD_SHARE * max(fraction * min(expected, 1) / _DEFECT_SHARE, tolerance)
        self._bands.advance(fraction, expected, unheld, self._sizes)
        self._measure()
        self._job.journal.record(self._name, self._state)
        ranks = np.max([report.shape for report in self._bands.reports], axis=0)
        yield Step(self._check.residual, tuple(ranks.tolist()), last=True)

    def check(self) -> Check[Fields]:
        return self._check

    def iterate(self) -> Tucker:
        sums = self._check.fields.sums
        return Tucker(sums.cores[0], sums.bases.factors(sums.bases.all_rows))

    def states(self) -> list[State]:
        """Of this process's bands. Not collective."""
        return self._bands.states()

    def _state(self) -> State:
        return gathered(self.states(), self._job.comm)

    def _fit(self, accuracy: float, saved: State | None, expected: float) -> None:
        """Solve for new resolvents, to well within the relative error that is `expected`."""
        job, request, self._accuracy = self._job, self._request, accuracy
        rational = job.comm.on_root(
            lambda: Rational.of(request.functions, self._operator, _FIT_SHARE * accuracy)
        )
        leverage = max((request.damping * rational.sensitivity / self._gains).max(), 0.1)
        model = Model.of(self._operator, (1 - _FIT_SHARE) * accuracy / leverage, job)
        self._bands = Bands(model, rational, request, self._first, saved, self._max_entries, job)
        self._bands.advance(1.0, expected, _LOAD_SHARE * expected, self._sizes)
        self._measure()

    def _measure(self) -> None:
        request, tolerance, agreed = self._request, self._tolerance, self._job.comm.broadcast
        rational, reports = self._bands.rational, self._bands.reports
        defects = rational.bound(np.concatenate([report.residuals for report in reports]))
        model = request.damping * self._bands.model.errors(rational) * self._load_norm
        errors = defects + model + sum(report.unheld for report in reports)
        rounding = rational.rounding * self._load_norm + self._gains * request.rounding
        allowed, free = _ROUGHLY * errors + rounding, self._operator.likeness.stiffness > 0
        sums = Sums.of(self._bands.parts(), free, self._common, allowed, _ROUGHLY, self._job)
        self._common = sums.bases

        sizes = np.maximum([*map(norm, sums.cores)], request.absolute / tolerance)
        bound = agreed(max(map(relative_error, errors + rounding, sizes)))
        floor = max(map(relative_error, rounding, sizes + errors))
        # On poor bases a field can be far too small, so its size is trusted only within its error.
        self._sizes = agreed(np.clip(self._sizes, sizes, sizes + errors) + 1e-300)
        parts = [float((part / self._sizes).max()) for part in (defects, model)]
        self._from_defects, self._from_model = agreed(parts)

        unfitted = rational.errors.max() > self._accuracy * self._gains.max()
        hopeless = unfitted and self._from_model > tolerance
        capped = any(report.capped for report in reports)
        limit = "memory" if capped else "not_rational" if hopeless else None
        residual = float((defects / request.bounds).max())
        self._check = Check(residual, bound, floor, limit, Fields(sums, errors, rounding))


def _next_stride(missed: float, wanted: float) -> float:
    """The factor by which to lower the defects now."""
    if missed <= wanted:
        return 1.0
    return min(equal_stride(missed, wanted, STRIDE), SHALLOWEST_GROWTH)
