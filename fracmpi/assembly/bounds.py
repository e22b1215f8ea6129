"""The bounds of an input, as tensors that are zero wherever the control must be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.coordinates import as_values
from fracmpi.axes.grid import Grid, shape_of
from fracmpi.axes.regions import Intervals, Regions
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.case import BOUNDS, Case
from fracmpi.settings.data_formulas import bound_formulas
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.sampled import SampledSummand
from fracmpi.tensors.linalg import unfold
from fracmpi.tensors.peaks import peak_of
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker

_TO_ROUNDING = Accuracy(1e-13)
_LOW_RANK = 24  # up to which a formula is held to rounding
_SHARE = 1e-3  # of the tolerance, as the relative error of a formula that has a higher rank


@dataclass(frozen=True, eq=False)
class FormulaBounds:
    """`Bounds`: the `formulas` "lower" and "upper", where given, on the spatial `grid`.

    They hold in the `cells` of the `intervals`, or everywhere if that is None. Those may have more
    modes than the grid, along which nothing changes. `tolerance` is the solve's.
    """

    formulas: dict[str, Formula]
    grid: Grid
    intervals: Intervals
    cells: Array | None
    tolerance: float

    @classmethod
    def of(cls, case: Case, grid: Grid, regions: Regions) -> "FormulaBounds":
        """Refuses a lower bound that exceeds the upper one at a point. Not collective."""
        cells = regions.intervals, regions.control
        bounds = cls(bound_formulas(case), grid, *cells, case.solver.tolerance)
        if crossing := bounds._crossing():
            raise InputError(crossing)
        return bounds

    @property
    def varying(self) -> list[str]:
        return [name for name, formula in self.formulas.items() if formula.names]

    def allow_zero(self) -> bool:
        zero = dict.fromkeys(BOUNDS, Formula("0", []))
        pairs = (replace(self, formulas=zero | {name: own}) for name, own in self.formulas.items())
        return not any(pair._crossing() for pair in pairs)

    def compressed(self, job: Job) -> tuple[dict[str, Tucker], float]:
        """The factors are not orthonormal: a constant keeps every bit, in factors of ones."""
        relative, shape = _SHARE * self.tolerance, [own[-1].stop for own in self.intervals]
        found = {name: self._compressed(own, relative, job) for name, own in self.formulas.items()}
        bounds = {name: self._confined(own.tensor) for name, own in found.items()}
        steps = math.prod(shape[len(self.grid) :])  # each has the whole error again
        error = math.sqrt(steps) * sum(own.bound for own in found.values())
        return bounds, error

    def constant(self, value: float) -> Tucker:
        return self._confined(self._uniform(np.array(value)))

    def at(self, indices: Sequence[Array]) -> dict[str, Array]:
        """They have a length of 1 along time."""
        space, later = indices[: len(self.grid)], (None,) * (len(indices) - len(self.grid))
        return {
            name: np.where(self._inside(space), self._values(own, space), 0.0)[(..., *later)]
            for name, own in self.formulas.items()
        }

    def _uniform(self, value: Array) -> Tucker:
        ones = tuple(np.ones((axis.n, 1)) for axis in self.grid)
        return Tucker(value.reshape([1] * len(ones)), ones)

    def _crossing(self) -> str | None:
        """Words for a point where the lower bound exceeds the upper one, if there is one."""
        if len(self.formulas) < 2 or not any(own.names for own in self.formulas.values()):
            place = (0,) * len(self.grid)
        else:
            place = peak_of(self._excess, shape_of(self.grid), self._landmarks())
        indices = [np.array([index]) for index in place]
        values = [self._values(own, indices).item() for own in self.formulas.values()]
        if len(values) < 2 or values[0] <= values[1]:
            return None
        point = zip(AXIS_NAMES, self.grid, place, strict=False)
        return (
            f"problem.lower is {values[0]:.9g} at "
            + ", ".join(f"{name} = {axis.points[index]:.6g}" for name, axis, index in point)
            + f", which is above problem.upper, {values[1]:.9g}"
        )

    def _compressed(self, formula: Formula, relative: float, job: Job) -> Truncated:
        if not formula.names:
            with job.comm.failing_together():
                return Truncated(self._uniform(formula.finite()))

        def compressed(accuracy: Accuracy, job: Job) -> Truncated:
            sampled = Weighted(
                formula.where, 1.0, SampledSummand(formula.finite, self.grid, formula)
            )
            found = Datum(formula.where, [sampled], self.grid).compressed(accuracy, job)
            return replace(found, tensor=as_values(found.tensor, self.grid))

        # A second compression drops the first from the journal, so the verdict has its own entry.
        if not job.journal.recall(entry := f"high rank of {formula.where}"):
            exact = compressed(_TO_ROUNDING, replace(job, max_rank=min(_LOW_RANK, job.max_rank)))
            if not exact.capped:
                return exact
            job.journal.record(entry, lambda: {"above": _LOW_RANK})
        return compressed(Accuracy(relative), job)

    def _confined(self, tensor: Tucker) -> Tucker:
        later = [np.ones((own[-1].stop, 1)) for own in self.intervals[len(self.grid) :]]
        core = tensor.core.reshape(tensor.ranks + (1,) * len(later))
        factors = [*tensor.factors, *later]
        if (cells := self.cells) is None:
            return Tucker(core, tuple(factors))
        for mode, factor in enumerate(factors):
            _, firsts, groups = np.unique(unfold(cells, mode), True, True, axis=0)
            labels = np.repeat(groups.ravel(), [*map(len, self.intervals[mode])])
            factors[mode] = np.hstack([factor * (labels == g)[:, None] for g in range(len(firsts))])
            cells = cells.take(firsts, axis=mode)
        return Tucker(np.kron(cells, core), tuple(factors))

    def _values(self, formula: Formula, indices: Sequence[Array]) -> Array:
        axes = zip(AXIS_NAMES, self.grid, np.ix_(*indices), strict=False)
        return formula.finite(**{name: axis.points[own] for name, axis, own in axes})

    def _excess(self, indices: Sequence[Array]) -> Array:
        """`lower - upper` where they hold."""
        lower, upper = (self._values(own, indices) for own in self.formulas.values())
        return np.where(self._inside(indices), lower - upper, -np.inf)

    def _inside(self, indices: Sequence[Array]) -> Array:
        if self.cells is None:
            return np.array(True)
        inside = self.cells.any(axis=tuple(range(len(self.grid), self.cells.ndim)))
        for mode, own in enumerate(indices):
            stops = [interval.stop for interval in self.intervals[mode]]
            inside = inside.take(np.searchsorted(stops, own, side="right"), axis=mode)
        return np.asarray(inside)

    def _landmarks(self) -> list[Array]:
        """The intervals' ends, and where a part of a formula peaks, vanishes or jumps."""
        hints = []
        for name, axis, intervals in zip(AXIS_NAMES, self.grid, self.intervals, strict=False):
            marks = [i for own in self.formulas.values() for i in own.landmarks(name, axis.points)]
            hints.append(np.array(marks + [end for own in intervals for end in (own[0], own[-1])]))
        return hints
