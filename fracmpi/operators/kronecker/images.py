"""Functions of a coupled operator times some loads, as tensors of the least ranks.

No axis can be reduced beforehand, since the response along one depends on all the others. So the
adaptive loop grows bases on the grid's own points: first for the lift of any faces' values, and
then for all the fields together.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Error
from fracmpi.adaptive.loop import adapt
from fracmpi.adaptive.ranks import MASKING_ERROR, cut_to, groups_of, truncate_core
from fracmpi.arrays import Array
from fracmpi.operators.functions import MatrixFunction, Responses
from fracmpi.operators.interface import Faces, Load, Outcome
from fracmpi.operators.kronecker.band_sum import BandSum
from fracmpi.operators.kronecker.interface import KroneckerSum, WithFaces
from fracmpi.operators.kronecker.step import DirectStep, Request
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.products import SeparableProduct
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Accuracy, Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker, along_last

_LOOSEST = 0.05  # tolerance, above which a field's norm is too little known to rely on
_MERGING_SHARE = 0.1  # of a truncation's error, for putting the bands on common bases
_EXACTLY = Accuracy(1e-14)


@dataclass(frozen=True, eq=False)
class KroneckerImages:
    """The `Images` of a sum of Kronecker products. Any lift is computed to `lift_accuracy`.

    `earlier` keeps the bases of each solve, from which a more accurate one then starts.
    """

    operator: KroneckerSum
    responses: Responses
    loads: Sequence[Load]
    lift_accuracy: Accuracy
    earlier: dict[str, State]
    job: Job
    _norms: dict[str, Callable[[], float]] = field(default_factory=dict)

    @cached_property
    def first_load(self) -> Tucker:
        assert isinstance(self.loads[0], Tucker)
        return self._outside_holes(self.loads[0])

    def solve(self, names: Sequence[str], accuracy: Accuracy, entry: str) -> Outcome:
        responses, loads, lifted = self.responses, [], Outcome({})
        for load in self.loads:
            if not isinstance(load, Tucker):
                lifted = self._lift(load)
            loads.append(load if isinstance(load, Tucker) else lifted.fields["lift"].tensor)
        functions = {
            name: MatrixFunction(partial(responses.matrices, name), gain)
            for name, gain in responses.gains.items()
        }
        request = Request(functions, names, loads, later_ranks=self._later_ranks)
        found = self._solved(request, accuracy, entry, responses.span)
        return replace(
            found,
            operator_error=responses.error,
            operator_errors={name: responses.gains[name] * responses.error for name in names},
            load_error=lifted.load_error,
            obstacle=found.obstacle or lifted.obstacle,
        )

    def norm(self, name: str, tolerance: float) -> float:
        return self._norms[name]()

    @cached_property
    def _later_ranks(self) -> tuple[int, ...]:
        span = self.responses.span(next(iter(self.responses.gains)))
        return () if span is None else span.shape[1:]

    def _lift(self, faces: Faces) -> Outcome:
        """Solve `H lift = ` the faces' loads. The field's whole error is the `load_error`."""
        operator, job = cast(WithFaces, self.operator), self.job
        loads, error, damping = [], 0.0, 0.0
        for side, carrier in faces.items():
            factor, unfitted = operator.on_face(side)
            loads.append(load := truncate([SeparableProduct(factor, carrier)], _EXACTLY, job))
            error += operator.face_gain(side) * (load.error + unfitted * load.norm)
            damping = max(damping, operator.face_gain(side) * operator.lowest)
        inverse = MatrixFunction(lambda rho: 1 / rho[:, None, None], 1 / operator.lowest)
        total = exact_sum([load.tensor for load in loads], job)
        later = (1,) * len(self._later_ranks)
        request = Request({"lift": inverse}, ["lift"], [total], damping=damping, later_ranks=later)
        # With the points beside the faces in the bases, what they miss of the load lies there too.
        ends = [each.traces([range(each.axis.n)]) for each in operator.equivalent.stencils]
        found = self._solved(request, self.lift_accuracy, "lift", held=ends)
        return replace(found, load_error=Error.of(found.fields["lift"]).plus(error))

    def _solved(
        self,
        request: Request,
        accuracy: Accuracy,
        entry: str,
        span_of: Callable[[str], Array | None] = lambda _: None,
        held: Directions = (),
    ) -> Outcome:
        """Run the loop from bases that hold the `held` columns. See `Responses.span` too."""
        job, free = self.job, self.operator.equivalent.free
        if free is not None:  # what lies in holes must not count in a load's size, nor its errors
            loads = [*map(self._outside_holes, request.loads)]
            dropped = [
                norm(x.core) for x, y in zip(request.loads, loads, strict=True) if y.core.any()
            ]
            request = replace(request, loads=loads, rounding=MASKING_ERROR * math.hypot(*dropped))
        bound = job.comm.broadcast(request.gains[0] * (request.size or 1.0))
        tolerance = min(accuracy.allowed(bound) / bound, _LOOSEST)
        request = replace(request, least_size=accuracy.absolute / tolerance)
        equivalent = self.operator.equivalent
        bases = Bases.of_points(equivalent.intervals, job.comm, equivalent.grid)
        bases = bases.extended(held, 0.0) if held else bases
        step = DirectStep(self.operator, request, bases, self.earlier.get(entry), job)
        found, budget, left, obstacle = adapt(step, tolerance, job, entry)
        self.earlier[entry], fields = step.state(), {}
        for number, name in enumerate(request.functions):
            self._norms[name] = partial(found.norm, number)
            if name in request.wanted:
                allowed = job.comm.broadcast(left * budget.norms[name])
                small = self._truncated(found, number, span_of(name), allowed)
                fields[name] = budget.certified(name, small)
        return Outcome(fields, obstacle=obstacle)

    def _truncated(
        self, found: BandSum, number: int, span: Array | None, allowed: float
    ) -> Truncated:
        """One field at the least ranks, with the `span` as the factor of any last mode."""
        stack, bases, missed = found.merged(number, _MERGING_SHARE * allowed)
        core = Sliced.of_stack(stack, bases.all_rows, span is not None, bases.comm)
        groups = groups_of(self.operator.equivalent.free)
        small, _ = truncate_core(core, bases, allowed - missed, groups, self.job.max_rank)
        tensor = small.tensor if span is None else along_last(span, small.tensor)
        return replace(small, tensor=tensor, error=small.error + missed)

    def _outside_holes(self, load: Tucker) -> Tucker:
        intervals, free = self.operator.equivalent.intervals, self.operator.equivalent.free
        if free is None:
            return load
        return self.job.comm.on_root(partial(cut_to, load, intervals, free, max(load.shape)))
