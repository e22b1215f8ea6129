"""The direct `Step`: some functions of a coupled operator times some loads, by Galerkin's method.

A cycle has a single iteration. It extends the bases along the last residuals, and solves for all
the resolvents there, each from its last solution.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.adaptive.bases import Bases
from fracmpi.adaptive.budget import Budget, Error
from fracmpi.adaptive.enrichment import Enrichment
from fracmpi.adaptive.loop import Estimate, Iterate
from fracmpi.arrays import Array
from fracmpi.axes.interval_modes import stacked
from fracmpi.operators.functions import MatrixFunction
from fracmpi.operators.kronecker.directions import REDUCTION
from fracmpi.operators.kronecker.interface import KroneckerSum
from fracmpi.operators.kronecker.rational import Rational
from fracmpi.operators.kronecker.resolvents import Model, Resolvents, Solved
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import multiply_stack, norm
from fracmpi.tensors.stacks import own_share, stack_of
from fracmpi.tensors.tucker import Tucker, weighted_factor

# Shares of an aim. The residuals get most, since the bases cost most.
_RESIDUAL_SHARE, _MODEL_SHARE, _LOAD_SHARE = 0.85, 0.15, 0.03
_UNSOLVED = 0.5  # what PCG may leave, over the residuals' share
_FIT_SHARE = 0.7  # of the model's error. The operator's terms get the rest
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
        modes, loads = range(len(bases.axes)), request.loads
        self._fibres = [np.hstack([weighted_factor(x, mode) for x in loads]) for mode in modes]
        self._bases = bases.extended(self._fibres, _FIRST_LOAD * request.size)
        inputs = sum(math.prod(load.ranks[len(modes) :]) for load in loads)
        self._enrichment = Enrichment(job.max_entries // inputs)
        self._wanted = np.isin([*request.functions], request.wanted)
        self._sizes = request.gains * (request.size or 1.0) / _USUAL_DAMPING
        self._resolvents: Resolvents | None = None
        self._solved: Solved | None = None

    def start(self, saved: State | None, tolerance: float) -> Estimate[tuple[Bases, Solved]]:
        self._tolerance, aim = tolerance, 1.0
        if saved := saved or self._earlier:
            self._bases, aim = self._bases.extended(saved["factors"], _SAVED_ACCURACY), tolerance
        accuracy = _MODEL_SHARE * tolerance / _USUAL_DAMPING
        self._fit(min(accuracy, (saved or {}).get("accuracy", accuracy)))
        self._hold_loads(aim)
        self._solve(aim)
        return self._found

    def enrich(self, aim: float) -> None:
        found, tolerance = self._found, self._tolerance
        unfitted, resolved = self._job.comm.broadcast((found.budget.part("model"), found.resolved))
        sizes_known = self._job.comm.broadcast(found.budget.bound < 1) or unfitted > resolved
        if sizes_known and unfitted > 1.5 * _MODEL_SHARE * tolerance:
            self._fit(self._accuracy * _MODEL_SHARE * tolerance / unfitted)
        self._bases = self._enrichment.towards(_RESIDUAL_SHARE * aim, self._bases, found.budget)
        # The loads are held one cycle ahead, so that the next directions answer to all of them.
        next_aim = min(aim, 1) * aim / max(resolved, aim)
        self._hold_loads(max(next_aim, min(aim, tolerance)))

    def solve(self, aim: float) -> Iterator[Iterate]:
        self._solve(aim)
        yield Iterate(self._found.residual, self._bases.shape + self._request.later_ranks, True)

    def estimate(self) -> Estimate[tuple[Bases, Solved]]:
        return self._found

    def state(self) -> State:
        """Columns that span the bases once they are split at the cuts, and the fit's accuracy."""
        factors = [stacked(axis.spans()) for axis in self._bases.axes]
        return {"factors": factors, "accuracy": self._accuracy}

    def _fit(self, accuracy: float) -> None:
        job, request, self._accuracy = self._job, self._request, accuracy
        functions = [*request.functions.values()]
        self._rational = rational = job.comm.on_root(
            lambda: Rational.of(functions, self._operator, _FIT_SHARE * accuracy)
        )
        leverage = max((request.damping * rational.sensitivity / request.gains).max(), 0.1)
        self._model = Model.of(self._operator, (1 - _FIT_SHARE) * accuracy / leverage, job)
        self._resolvents = self._solved = None

    def _hold_loads(self, aim: float) -> None:
        weight = (self._request.gains / self._sizes)[self._wanted].max()
        missed = weight * math.sqrt(len(self._fibres)) * self._bases.missing(self._fibres)
        if missed > _LOAD_SHARE * aim:
            self._bases = self._enrichment.by(_LOAD_SHARE * aim / missed, self._bases, self._fibres)

    def _solve(self, aim: float) -> None:
        if not (self._resolvents and self._resolvents.shape == self._bases.shape):
            self._resolvents = self._model.on(self._bases)
        resolvents, loads = self._resolvents, []
        for load in self._request.loads:
            first, *others = (
                a.vectors.T @ f for a, f in zip(resolvents.local, load.factors, strict=False)
            )
            own = first[own_share(len(first), self._job.comm)]
            loads.append(multiply_stack(stack_of(load.core, 1 + len(others)), [own, *others]))
        allowed = np.where(self._wanted, _UNSOLVED * _RESIDUAL_SHARE * min(aim, 1), 1) * self._sizes
        self._solved = resolvents.solve(
            self._rational, np.concatenate(loads), allowed, self._solved
        )
        self._found = self._estimated(resolvents, self._solved)

    def _estimated(self, resolvents: Resolvents, solved: Solved) -> Estimate[tuple[Bases, Solved]]:
        request, rational, comm = self._request, self._rational, self._job.comm
        importance = self._wanted / self._sizes
        residuals, directions = resolvents.errors(solved, importance)
        model = request.damping * request.size * (rational.errors + self._model.errors(rational))
        unheld = math.sqrt(len(self._fibres)) * self._bases.missing(self._fibres)
        own = [norm(solved.fields[block]) for block in rational.blocks]
        norms = np.maximum(np.hypot.reduce(comm.allgather(own)), request.least_size)
        # On poor bases a field can be far too small, so its size is trusted only within its error.
        errors = residuals + model + request.gains * unheld
        self._sizes = comm.broadcast(np.clip(self._sizes, norms, norms + errors) + 1e-300)

        def by_name(values: Array) -> dict[str, float]:
            named = dict(zip(request.functions, values.tolist(), strict=True))
            return {name: named[name] for name in request.wanted}

        budget = (
            Budget(by_name(norms), by_name(self._sizes))
            .charged_by_field("resolvents", by_name(residuals), directions)
            .charged_by_field("model", by_name(model))
            .charged("loads", Error(unheld, request.rounding), by_name(request.gains))
            .charged("rounding", Error(rounding=request.size), by_name(rational.rounding))
        )
        fitted = (request.damping * rational.errors <= self._accuracy * request.gains).all()
        hopeless = not fitted and budget.part("model") > self._tolerance
        limit = "memory" if self._enrichment.capped else "not_rational" if hopeless else None
        residual = float((residuals / request.gains)[self._wanted].max()) / (request.size or 1.0)
        resolved = budget.from_bases / _RESIDUAL_SHARE
        return Estimate((self._bases, solved), budget, residual, resolved, REDUCTION, limit)
