"""Functions of an operator times one load, on bases that grow until the true residuals are small.

A cycle is one step: grow the bases by the directions of the last errors, and solve there by
Galerkin's method, from the last solution.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.resolvents.directions import STRIDE
from fracmpi.resolvents.galerkin import Galerkin, Solved, smallest_bases
from fracmpi.resolvents.rational import Rational
from fracmpi.solvers.iteration import Check, Step
from fracmpi.solvers.problem import relative_error
from fracmpi.states.bases import Bases
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.tucker import Tucker, weighted_factor

# Shares of the tolerance.
_MODEL_SHARE, _LOAD_SHARE, _DEFECT_SHARE = 0.2, 0.05, 0.55
_UNSOLVED = 0.4  # what PCG may leave, over the defect that is expected
_USUAL_DAMPING = 4.0  # a function's gain times the load, over the field that it makes
_SHALLOWEST_GROWTH = 0.3
_USUAL_SHORTFALL = 1.1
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
    def bounds(self) -> Array:
        """On the norms of the fields."""
        return (
            self.damping
            * np.array([f.gain for f in self.functions])
            * (norm(self.load.core) or 1.0)
        )


@dataclass(frozen=True, eq=False)
class Fields:
    """Whole `cores` on the `bases`, with the projected `load`, and bounds on their errors."""

    bases: Bases
    load: Array
    cores: Array
    errors: Array
    rounding: Array


class ImageSystem:
    """A `System` for a `Request`. A core may have `max_entries`."""

    def __init__(
        self, operator: KroneckerOperator, request: Request, max_entries: int, job: Job
    ) -> None:
        self._operator, self._request, self._job = operator, request, job
        self._max_entries, self._capped = max_entries, False
        self._fibres = [weighted_factor(request.load, m) for m in range(len(request.load.shape))]
        self._gains = request.damping * np.array([f.gain for f in request.functions])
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
        comm, tolerance = self._job.comm, self._tolerance
        missed, model, reliable = comm.broadcast(self._parts)
        if reliable and model > 1.5 * _MODEL_SHARE * tolerance:
            self._fit(self._accuracy * _MODEL_SHARE * tolerance / model)
        fraction = min(_DEFECT_SHARE * tolerance / (missed or tolerance), 1.0)
        if fraction < 1:
            strides = math.ceil(math.log(fraction, STRIDE))
            fraction = min(fraction ** (1 / strides), _SHALLOWEST_GROWTH)
        expected = max(min(fraction * missed, 1.0), _DEFECT_SHARE * tolerance)
        for_load = _LOAD_SHARE / _DEFECT_SHARE * fraction * expected
        for_load = max(for_load, _LOAD_SHARE * tolerance) * (self._sizes / self._gains).min()
        self._grow(self._fibres, for_load / math.sqrt(len(self._fibres)))
        if fraction < 1:
            self._grow(
                self._directions, fraction / self._eagerness * self._bases.missing(self._directions)
            )
        self._solve(expected)
        # Where the conductivity varies much within a cell, directions gain less than they promise.
        shortfall = comm.broadcast(self._parts[0] / expected) if missed < 1 else 1.0
        self._eagerness = float(
            np.clip(self._eagerness * shortfall / _USUAL_SHORTFALL, 1, 1 / STRIDE)
        )
        yield Step(self._check.residual, self._bases.shape, last=True)

    def check(self) -> Check[Fields]:
        return self._check

    def _measured(self) -> Check[Fields]:
        galerkin, solved, request = self._galerkin, self._solved, self._request
        assert solved is not None
        norms = np.array([*map(norm, solved.cores)])
        defects, self._directions = galerkin.errors(solved, 1 / self._sizes)
        model = request.damping * galerkin.model_errors(solved.rational) * self._load_norm
        unheld = self._bases.missing(self._fibres) * math.sqrt(len(self._fibres))
        errors, rounding = defects + model + self._gains * unheld, galerkin.rounding(solved)

        sizes = np.maximum(norms, request.absolute / self._tolerance)
        bound = max(map(relative_error, errors + rounding, sizes))
        floor = max(map(relative_error, rounding, sizes + errors))
        # On poor bases a field can be far too small, so its size is trusted only within its error.
        self._sizes = np.maximum(sizes, np.minimum(self._sizes, sizes + errors)) + 1e-300
        self._parts = (defects / self._sizes).max(), (model / self._sizes).max(), bound < 1
        poor_fit = (
            model > self._tolerance * self._sizes
        ).any() and solved.rational.errors.max() > self._accuracy * self._gains.max()
        limit = "memory" if self._capped else "not_rational" if poor_fit else None
        fields = Fields(self._bases, self._load, solved.cores, errors, rounding)
        return Check(
            float((defects / self._gains).max()) / (self._load_norm or 1.0),
            bound,
            floor,
            limit,
            fields,
        )

    def iterate(self) -> Tucker:
        assert self._solved is not None
        return Tucker(self._solved.cores[0], self._bases.factors(self._bases.all_rows))

    def _fit(self, accuracy: float) -> None:
        self._accuracy = accuracy
        self._rational = self._job.comm.on_root(
            lambda: Rational.of(self._request.functions, self._operator, accuracy * 0.7)
        )

    def _grow(self, directions: Sequence[Array], allowed: float) -> None:
        bases = self._bases.grown(directions, allowed)
        self._capped = math.prod(bases.shape) > self._max_entries
        self._bases = self._bases if self._capped else bases

    def _solve(self, expected: float) -> None:
        """To well within the relative error that is `expected` of the bases."""
        load, bases = self._request.load, self._bases
        leverage = (self._request.damping * self._rational.sensitivity / self._gains).max()
        accuracy = self._accuracy * 0.3 / max(leverage, 0.1)
        self._galerkin = Galerkin.of(self._operator, bases, accuracy, self._job)
        factors = [
            axis.coordinates(own) for axis, own in zip(bases.axes, load.factors, strict=True)
        ]
        self._load = multiply_modes(load.core, factors)
        allowed = _UNSOLVED * expected * self._sizes
        self._solved = self._galerkin.solve(self._rational, self._load, allowed, self._solved)
        self._check = self._measured()
