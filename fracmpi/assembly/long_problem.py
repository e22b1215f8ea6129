"""A problem whose long axes are replaced by panels of polynomials: its data, bounds and errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.assembly.objective import Objective
from fracmpi.axes.coordinates import as_values, in_coordinates
from fracmpi.axes.grid import Grid, GridAxis, LongAxis
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.regions import Intervals, cuts_of
from fracmpi.axes.resolution import PanelErrors, unresolved
from fracmpi.control.method import Answer, Method
from fracmpi.control.penalty import Bounds
from fracmpi.equations.interface import Data
from fracmpi.operators.interface import Space
from fracmpi.parallel.job import Job
from fracmpi.tensors.deferred import computed_tensor, deferred
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker, weighted_factor

_CAUTION = 4.0  # on the last coefficients. Points cost little here, so kinks set it for all


@dataclass(frozen=True, eq=False)
class PanelSpace(Space):
    """The coordinates of a `grid` in which some axes are a `LongAxis`. Other modes stay."""

    grid: Grid

    @classmethod
    def of(cls, grid: Grid, chosen: Sequence[GridPanels | None]) -> "PanelSpace":
        """With the panels that are `chosen` for some axes of a uniform `grid`."""
        pairs = zip(chosen, grid, strict=True)
        return cls(tuple(LongAxis.on(own, axis.ends) if own else axis for own, axis in pairs))

    def cut_at(self, intervals: Intervals) -> Intervals:
        found = [*intervals]
        for mode, axis in self.long_axes:
            ends = axis.panels.offsets[np.searchsorted(axis.panels.edges, cuts_of(found[mode]))]
            found[mode] = tuple(map(range, ends, ends[1:]))
        return tuple(found)

    def at_nodes(self, tensor: Tucker) -> Tucker:
        """The values of the projection of a tensor on the grid. Not collective."""
        factors = [*tensor.factors]
        for mode, axis in self.long_axes:
            factors[mode] = axis.panels.restrict(factors[mode])
        return Tucker(tensor.core, tuple(factors))

    def restrict(self, tensor: Tucker, job: Job) -> Tucker:
        return exact_sum([in_coordinates(self.at_nodes(tensor), self.grid)], job)

    def missed(self, tensor: Tucker, job: Job) -> float:
        """A bound on what `restrict` drops of a tensor with orthonormal factors. Collective."""

        def along(mode: int, axis: LongAxis) -> float:
            return _missed(weighted_factor(tensor, mode), axis)

        return math.hypot(*job.comm.share([partial(along, *own) for own in self.long_axes]))

    def prolong(self, tensor: Tucker, job: Job) -> Tucker:
        return computed_tensor(self.prolong_later(tensor), job.comm)

    def prolong_later(self, tensor: Tucker) -> Tucker:
        factors = [*as_values(tensor, self.grid).factors]
        for mode, axis in self.long_axes:
            factors[mode] = deferred(axis.panels.prolong, factors[mode], int(axis.extent))
        return Tucker(tensor.core, tuple(factors))

    @property
    def long_axes(self) -> list[tuple[int, LongAxis]]:
        return [(mode, axis) for mode, axis in enumerate(self.grid) if isinstance(axis, LongAxis)]


@dataclass(frozen=True, eq=False)
class LongProblem:
    """An `objective` and its `data` on the grid. Its methods are collective.

    Any bounds are those of the map `proximal`, to within `bounds_error`. Those that are not
    constants are also the `varying_bounds`, whose factors are orthonormal.
    """

    objective: Objective
    data: Data
    proximal: Projected | None = None
    bounds_error: float = 0.0
    varying_bounds: Sequence[Tucker] = ()

    @classmethod
    def of(cls, objective: Objective, data: Data, job: Job) -> "LongProblem":
        if not (bounds := objective.case.has_bounds and objective.penalty.bounds):
            return cls(objective, data)
        proximal, error = objective.penalty.proximal_map(job)
        varying = [exact_sum([getattr(proximal, name)], job) for name in bounds.varying]
        return cls(objective, data, proximal, error, varying)

    @property
    def tensors(self) -> list[tuple[float, Tucker]]:
        """Each datum, after its sensitivity: what an error of norm 1 in it counts for."""
        data, gains = self.data, self.objective.equation.sensitivities
        found = [(1.0, data.target), (gains.get("initial", 0.0), data.initial)]
        found += [(gains["source"], source) for source in data.sources]
        found += [(data.face_size / (norm(x.core) or 1.0), x) for x in data.faces.values()]
        return [(weight, x) for weight, x in found if x]

    def forced_parts(self, job: Job) -> list[Tucker]:
        """The penalty's `forced_parts`, with orthonormal factors. Rounding alone makes none."""
        penalty = self.objective.penalty
        if not (self.proximal and penalty.bounds) or job.comm.on_root(penalty.bounds.allow_zero):
            return []
        found = job.comm.on_root(partial(penalty.forced_parts, self.proximal))
        return [exact_sum([x], job) for x in found]

    def on(self, space: PanelSpace, job: Job) -> tuple[Objective, Data]:
        """The problem's projection on a space."""
        objective, bounds = self.objective, None
        regions = replace(objective.regions, intervals=space.cut_at(objective.regions.intervals))
        operator = objective.equation.operator.on(space.grid, regions.intervals, job.comm)
        if self.proximal and (exact := objective.penalty.bounds):
            error = self.bounds_error + sum(space.missed(x, job) for x in self.varying_bounds)
            bounds = _Bounds(exact, self.proximal, error, space)
        equation = replace(objective.equation, operator=operator)
        return (
            Objective(objective.case, space.grid, equation, regions, bounds),
            self.data.mapped(lambda x: space.restrict(x, job)),
        )

    def measured(
        self, answer: Answer, space: PanelSpace, method: Method, accuracy: float, job: Job
    ) -> tuple[Answer, PanelErrors]:
        """An `answer` to that projection with all its errors, and the panels' relative ones.

        Those count as errors of the operator, for whose `accuracy` the panels were chosen.
        """
        found, errors = answer.outcome, []
        fields = {name: found.space.prolong(x.tensor, job) for name, x in found.fields.items()}
        tails = job.comm.on_root(partial(self._tails, fields, answer.control_norm, space))
        for name, field in found.fields.items():
            errors.append(tails[name].scaled(1 / (answer.sizes.get(name, field.norm) or 1.0)))
        missed = sum(weight * space.missed(x, job) for weight, x in self.tensors)
        unheld = sum(job.comm.share([partial(self._unheld, accuracy, *x) for x in space.long_axes]))
        # A change in the operator reaches a control as one in the data does, times its own size.
        gains = method.gains(self.data.has_loads)
        weight = 2 * method.amplification.root_of_condition * unheld
        outcome = replace(
            found,
            fields={name: replace(x, tensor=fields[name]) for name, x in found.fields.items()},
            space=space,
            operator_error=max(found.operator_error, unheld) or accuracy,
            operator_errors={
                name: own + tails[name].size + weight * gains[name]
                for name, own in found.operator_errors.items()
            },
            load_error=found.load_error.plus(max(missed - ROUNDING, 0), min(missed, ROUNDING)),
        )
        if control := self.proximal:
            argument = space.prolong_later(fields["control"].scaled(self.data.unit))
            if not answer.control_norm:
                control = job.comm.on_root(partial(self.objective.penalty.exactly_zero, control))
            answer = replace(answer, bounded=replace(control, argument=argument))
        return replace(answer, outcome=outcome), job.comm.broadcast(reduce(or_, errors))

    def coefficients(self, mode: int, accuracy: float) -> Array | None:
        """Columns whose error in norm is the operator's relative one. Not collective."""
        columns = self.objective.equation.operator.coefficients(mode, accuracy / 10)
        return None if columns is None else columns / math.sqrt(len(columns))

    def _unheld(self, accuracy: float, mode: int, axis: LongAxis) -> float:
        """The relative error of the operator, from what one axis misses of its coefficients."""
        columns = self.coefficients(mode, accuracy)
        return 0.0 if columns is None else _missed(columns, axis)

    def _tails(
        self, fields: dict[str, Tucker], control_norm: float, space: PanelSpace
    ) -> dict[str, PanelErrors]:
        """What each panel misses of each field. The adjoint decides if a control is zero."""

        def along(field: Tucker, mode: int, axis: GridAxis) -> Array:
            return (
                unresolved(field, mode, axis, None) if isinstance(axis, LongAxis) else np.zeros(1)
            )

        tails = {
            name: PanelErrors([along(field, *own) for own in enumerate(space.grid)])
            for name, field in fields.items()
        }
        if self.proximal and not control_norm:
            tails["control"] = tails["adjoint"].scaled(1 / self.objective.penalty.gamma)
        return {name: own.scaled(_CAUTION) for name, own in tails.items()}


@dataclass(frozen=True, eq=False)
class _Bounds:
    """`Bounds` in a `space`. The `exact` ones are within `error` of those of `proximal` there."""

    exact: Bounds
    proximal: Projected
    error: float
    space: PanelSpace

    @property
    def grid(self) -> Grid:
        return self.space.grid

    @property
    def varying(self) -> Sequence[str]:
        return self.exact.varying

    def compressed(self, job: Job) -> tuple[dict[str, Tucker], float]:
        given = {"lower": self.proximal.lower, "upper": self.proximal.upper}
        return {name: self.space.at_nodes(x) for name, x in given.items() if x}, self.error

    def at(self, indices: Sequence[Array]) -> dict[str, Array]:
        """The exact bounds at the grid's points that are nearest to these nodes."""
        nearest = [*indices]
        for mode, axis in self.space.long_axes:
            nearest[mode] = axis.points[indices[mode]].astype(int)
        return self.exact.at(nearest)

    def constant(self, value: float) -> Tucker:
        return self.space.at_nodes(self.exact.constant(value))

    def allow_zero(self) -> bool:
        return self.exact.allow_zero()


def _missed(columns: Array, axis: LongAxis) -> float:
    """The norm of what an axis's panels miss of columns on the grid."""
    return norm(columns - axis.panels.prolong(axis.panels.restrict(columns))) if columns.size else 0
