"""Problems without regions, whose fields are functions of a coupled operator times the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fracmpi.axes.regions import Regions
from fracmpi.kronecker.local import on_cores
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.sums import Image
from fracmpi.parallel.job import Job
from fracmpi.solvers.coupled.growing import Fields, ImageSystem, Request
from fracmpi.solvers.coupled.space import PointSpace
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.iteration import Restarts
from fracmpi.solvers.lowering import hole_groups, lowered
from fracmpi.solvers.posed import Posed, Shifted
from fracmpi.solvers.problem import History, Outcome
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Sliced, own_rows
from fracmpi.tensors.truncation import Accuracy, Truncated, add, exact_sum

_LOOSEST = 0.05


@dataclass(frozen=True, eq=False)
class Images:
    """Computes functions of the operator times tensors. A core may have `max_entries`."""

    regions: Regions
    max_entries: int
    max_iterations: int

    def shifted(self, posed: Posed[PointSpace], history: History, job: Job) -> Shifted:
        """The same problem without an offset. Collective."""
        obstacles = []

        def total(images: Sequence[Image], accuracy: Accuracy) -> Truncated:
            requests = _offset_requests(posed, job)
            share, parts = 1 / (2 * len(requests) - 1), []
            own = Accuracy(share * accuracy.relative, share * accuracy.absolute)
            for name, request in requests.items():
                tolerance = min(own.allowed(request.bounds[0]) / request.bounds[0], _LOOSEST)
                request = replace(request, absolute=own.absolute)
                (part,), _, obstacle = self.solve(
                    posed.space, request, tolerance, name, history, job
                )
                parts.append(part)
                obstacles.append(obstacle)
            found = parts[0]
            if parts[1:]:
                found = reduce(
                    Truncated.inheriting, parts, add([p.tensor for p in parts], own, job)
                )
            return replace(found, error=found.error + sum(image.error for image in images))

        shifted = posed.shifted_by(total, job)
        return replace(shifted, obstacle=next(filter(None, obstacles), None))

    def solve(
        self,
        space: PointSpace,
        request: Request,
        tolerance: float,
        name: str,
        history: History,
        job: Job,
    ) -> tuple[list[Truncated], Fields, str | None]:
        """The fields at their least ranks and on the bases, and any obstacle. Collective."""
        system = ImageSystem(space.operator, request, self.max_entries, job)
        restarts = Restarts(space, history, job, self.max_iterations, name=name)
        found, left, obstacle = restarts.solve(system, tolerance)
        rows, fields = found.bases.all_rows, []
        for core, error, rounding in zip(found.cores, found.errors, found.rounding, strict=True):
            allowed = job.comm.broadcast(left * max(norm(core), request.absolute / tolerance))
            sliced = Sliced(core[own_rows(rows, job.comm)[0]], rows, job.comm)
            small, _ = lowered(sliced, found.bases, allowed, hole_groups(self.regions), job)
            fields.append(Truncated(small.tensor, float(error), float(rounding)).inheriting(small))
        return fields, found, obstacle


@dataclass(frozen=True, eq=False)
class CoupledProblem:
    """The fields of `diagonal`, which all come from the same resolvents of the shifted target."""

    diagonal: DiagonalProblem
    images: Images
    amplification = DiagonalProblem.amplification
    share = 0.85

    @property
    def functions(self) -> Sequence[SpectralFunction]:
        return self.diagonal.functions

    @property
    def gains(self) -> dict[str, float]:
        return self.diagonal.gains

    def solve(
        self, posed: Posed[PointSpace], tolerance: float, history: History, job: Job
    ) -> Outcome:
        shifted = self.images.shifted(posed, history, job)
        request, left = Request(self.functions, shifted.target.tensor), shifted.left_of(tolerance)
        solved, found, obstacle = self.images.solve(
            posed.space, request, left, "iterate", history, job
        )
        fields, last = dict(zip(self.gains, solved, strict=True)), [*self.gains][-1]
        fields[last] = shifted.restored(fields[last], tolerance, job)
        misfit = found.load - found.cores[-1]
        if (free := self.images.regions.free) is not None:
            misfit *= on_cores(free, [axis.owners for axis in found.bases.axes])
        return Outcome(
            fields,
            dict.fromkeys(fields, 0.0),
            obstacle or shifted.obstacle,
            made=shifted.made,
            misfit=norm(misfit) if posed.tracked else None,
        )


def _offset_requests(posed: Posed[PointSpace], job: Job) -> dict[str, Request]:
    requests = {}
    if posed.source:
        requests["source"] = Request([posed.source.function], posed.source.tensor)
    if posed.lifts:
        requests["lift"] = _lift_request(posed.lifts, job)
    return requests


def _lift_request(lifts: Sequence[Image], job: Job) -> Request:
    """One for all the faces."""
    loads = [image.tensor for image in lifts]
    damping = max(i.bound / (i.function.gain * (norm(i.tensor.core) or 1.0)) for i in lifts) or 1.0
    ends = [np.eye(n, 1) for n in loads[0].shape]
    layers = [np.hstack([end, end[::-1]]) for end in ends]
    return Request([lifts[0].function], exact_sum(loads, job), damping=damping, layers=layers)
