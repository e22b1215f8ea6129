"""Functions of an operator times one load, on bases that grow until the true residuals are small.

A cycle is one step: grow the bases by the directions of the last errors, and solve there by
Galerkin's method, from the last solution.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.resolvents.directions import STRIDE
from fracmpi.resolvents.galerkin import Galerkin, Solved, smallest_bases
from fracmpi.resolvents.rational import Rational
from fracmpi.solvers.iteration import Check, Step, equal_stride
from fracmpi.solvers.problem import relative_error
from fracmpi.states.bases import Bases
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.tucker import Tucker, weighted_factor

# Shares of the tolerance.
_MODEL_SHARE, _LOAD_SHARE, _DEFECT_SHARE = 0.2, 0.05, 0.55
_FIT_SHARE = 0.7  # of the model's error. The operator's terms get the rest
_UNSOLVED = 0.4  # what PCG may leave, over the defect that is expected
_USUAL_DAMPING = 4.0  # a function's gain times the load, over the field that it makes
_SHALLOWEST_GROWTH = 0.3
_USUAL_SHORTFALL = 1.1  # after a round that gains less than it aimed for, the next grows more
_FIRST_LOAD = 1e-2  # of the load, the first bases miss this fraction
_SAVED_ACCURACY = 1e-9


@dataclass(frozen=True, eq=False)
class Request:
    """The fields `functions[i](H) load`. An error below `absolute` is small enough in any of them.

    A load that lies beside faces has the `layers` of their points along each axis. The functions
    then amplify it, and any error that lies there too, by only `damping` times their gains.
    """

    functions: Sequence[SpectralFunction]
    load: Tucker
    absolute: float = 0.0
    damping: float = 1.0
    layers: Sequence[Array] = ()

    @property
    def gains(self) -> Array:
        return self.damping * np.array([function.gain for function in self.functions])

    @property
    def bounds(self) -> Array:
        """On the norms of the fields."""
        return self.gains * (norm(self.load.core) or 1.0)


@dataclass(frozen=True, eq=False)
class Fields:
    """Whole `cores` on the `bases`, with the projected `load`, and bounds on their errors."""

    bases: Bases
    load: Array
    cores: Array
    errors: Array
    rounding: Array


class _Standing(NamedTuple):
    """The largest relative errors from the bases, and from the fit and the operator's terms."""

    from_defects: float
    from_model: float


class ImageSystem:
    """A `System` for a `Request`. A core may have `max_entries`."""

    def __init__(
        self, operator: KroneckerOperator, request: Request, max_entries: int, job: Job
    ) -> None:
        self._operator, self._request, self._job = operator, request, job
        self._max_entries, self._capped = max_entries, False
        self._fibres = [weighted_factor(request.load, m) for m in range(len(request.load.shape))]
        self._gains = request.gains
        self._load_norm = norm(request.load.core)
        self._bases = smallest_bases(operator, job.comm)
        self._solved: Solved | None = None
        self._eagerness = 1.0

    def start(self, saved: Tucker | None, tolerance: float) -> Check[Fields]:
        self._tolerance = tolerance
        self._sizes = self._request.bounds / _USUAL_DAMPING
        self._fit(_MODEL_SHARE * tolerance / _USUAL_DAMPING)
        if self._request.layers:
            self._grow(self._request.layers, 0.0)
        self._grow(self._fibres, _FIRST_LOAD * self._load_norm)
        if saved:
            self._grow(saved.factors, _SAVED_ACCURACY)
        self._solve(tolerance if saved else 1.0)
        return self.check()

    def cycle(self) -> Iterator[Step]:
        tolerance, before = self._tolerance, self._standing
        if self._check.error < 1 and before.from_model > 1.5 * _MODEL_SHARE * tolerance:
            self._fit(self._accuracy * _MODEL_SHARE * tolerance / before.from_model)
        fraction = _next_stride(before.from_defects, _DEFECT_SHARE * tolerance)
        expected = max(min(fraction * before.from_defects, 1.0), _DEFECT_SHARE * tolerance)

        # The load is held one stride ahead, so that the next directions answer to all of it.
        unheld = _LOAD_SHARE * max(fraction * expected / _DEFECT_SHARE, tolerance)
        unheld *= (self._sizes / self._gains).min() / math.sqrt(len(self._fibres))
        self._grow(self._fibres, unheld)
        if fraction < 1:
            missing = self._bases.missing(self._directions)
            self._grow(self._directions, fraction / self._eagerness * missing)
        self._solve(expected)
        if before.from_defects < 1:
            shortfall = self._standing.from_defects / expected / _USUAL_SHORTFALL
            self._eagerness = min(max(self._eagerness * shortfall, 1), 1 / STRIDE)
        yield Step(self._check.residual, self._bases.shape, last=True)

    def check(self) -> Check[Fields]:
        return self._check

    def iterate(self) -> Tucker:
        assert self._solved is not None
        return Tucker(self._solved.cores[0], self._bases.factors(self._bases.all_rows))

    def _fit(self, accuracy: float) -> None:
        self._accuracy = accuracy
        self._rational = self._job.comm.on_root(
            lambda: Rational.of(self._request.functions, self._operator, _FIT_SHARE * accuracy)
        )

    def _grow(self, directions: Sequence[Array], allowed: float) -> None:
        bases = self._bases.grown(directions, allowed)
        self._capped = math.prod(bases.shape) > self._max_entries
        self._bases = self._bases if self._capped else bases

    def _solve(self, expected: float) -> None:
        """To well within the relative error that is `expected` of the bases."""
        load, bases = self._request.load, self._bases
        leverage = (self._request.damping * self._rational.sensitivity / self._gains).max()
        accuracy = (1 - _FIT_SHARE) * self._accuracy / max(leverage, 0.1)
        galerkin = Galerkin.of(self._operator, bases, accuracy, self._job)
        pairs = zip(bases.axes, load.factors, strict=True)
        core = multiply_modes(load.core, [axis.coordinates(own) for axis, own in pairs])
        allowed = _UNSOLVED * expected * self._sizes
        self._solved = galerkin.solve(self._rational, core, allowed, self._solved)
        self._measure(galerkin, self._solved, core)

    def _measure(self, galerkin: Galerkin, solved: Solved, load: Array) -> None:
        request, tolerance, agreed = self._request, self._tolerance, self._job.comm.broadcast
        defects, self._directions = galerkin.errors(solved, 1 / self._sizes)
        model = request.damping * galerkin.model_errors(solved.rational) * self._load_norm
        unheld = self._bases.missing(self._fibres) * math.sqrt(len(self._fibres))
        errors, rounding = defects + model + self._gains * unheld, galerkin.rounding(solved)

        sizes = np.maximum([*map(norm, solved.cores)], request.absolute / tolerance)
        bound = agreed(max(map(relative_error, errors + rounding, sizes)))
        floor = max(map(relative_error, rounding, sizes + errors))
        # On poor bases a field can be far too small, so its size is trusted only within its error.
        self._sizes = agreed(np.clip(self._sizes, sizes, sizes + errors) + 1e-300)
        parts = (float((part / self._sizes).max()) for part in (defects, model))
        self._standing = agreed(_Standing(*parts))

        unfitted = solved.rational.errors.max() > self._accuracy * self._gains.max()
        hopeless = unfitted and self._standing.from_model > tolerance
        limit = "memory" if self._capped else "not_rational" if hopeless else None
        residual = float((defects / request.bounds).max())
        fields = Fields(self._bases, load, solved.cores, errors, rounding)
        self._check = Check(residual, bound, floor, limit, fields)


def _next_stride(missed: float, wanted: float) -> float:
    """The factor by which to lower the defects now."""
    if missed <= wanted:
        return 1.0
    return min(equal_stride(missed, wanted, STRIDE), _SHALLOWEST_GROWTH)
