"""The optimal control problem on bases, which both optimisers solve:

    minimise 1/2 |O (target - y)|^2 + penalty(u),    where y = S (C u + source).

C is the control map and O the observation map. The condition number is at most
`1 + |O S C|^2/gamma`, however fine the grid. Every method is collective.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Self

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Budget, Error
from fracmpi.adaptive.enrichment import Enrichment
from fracmpi.adaptive.ranks import as_tensor, groups_of, truncate_core
from fracmpi.arrays import ROUNDING, Array
from fracmpi.control.maps import Map, ProjectedMap
from fracmpi.control.penalty import Penalty
from fracmpi.control.sensitivity import FIELDS, Sensitivities
from fracmpi.operators.interface import Galerkin, Solution, Space
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.pcg import Untruncated, pcg_steps
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.truncation import Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker

_SAVED_ACCURACY = 1e-11  # to which the bases hold the iterate of a checkpoint
_MOST_STEPS = 400  # of a rough solve, which a stop would lose
_REDUCTION = {np.float32: 1e-4, np.float64: 1e-8}  # of the residual by a rough solve, at most
_SINGLE_PRECISION_CONDITION = 1e6
_SINGLE_PRECISION_GAMMA = 1e15

Linear = Callable[[Sliced], Sliced]


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem above, on the present bases of `galerkin`.

    Attributes:
        space: Where the bases, the `target` and the `source` lie: the grid, or a reduced space.
        free: The cells that are not holes. Fields are zero in the others.
        observation_error: What the space and the bases miss of the observation's own tensors.
        wanted: For the "target" and any "source", the directions that the bases should hold.
    """

    galerkin: Galerkin
    space: Space
    free: Array | None
    control: Map
    observation: Map
    penalty: Penalty
    sensitivities: Sensitivities
    target: Tucker
    source: Tucker | None
    wanted: Mapping[str, Directions]
    job: Job
    observation_error: float

    @property
    def bases(self) -> Bases:
        return self.galerkin.bases

    @property
    def gamma(self) -> float:
        return self.penalty.gamma

    @property
    def condition(self) -> float:
        """About the Hessian's condition number, since the maps have norms near 1."""
        return 1 + self.galerkin.norm**2 / self.gamma

    @cached_property
    def controlled(self) -> ProjectedMap:
        return self.control.on(self.bases)

    @cached_property
    def observed(self) -> ProjectedMap:
        return self.observation.on(self.bases)

    def extended(self, bases: Bases) -> Self:
        """This problem on larger bases."""
        if bases.shape == self.bases.shape:
            return self
        return replace(self, galerkin=self.galerkin.extended(bases))

    def load_of(self, control: Sliced) -> Sliced:
        """The load that a control and the source put on the state equation."""
        load = self.controlled.extend(control)
        if self.source:
            rows = self.bases.all_rows
            load = load.on(rows).plus(1, self.bases.core_of(self.source, rows))
        return self.bases.mass(load)

    def misfit_of(self, state: Sliced) -> Sliced:
        """`O (target - state)`."""
        return self._observed_target.plus(-1, self.observed.restrict(state))

    def misfit_norm(self, misfit: Sliced) -> float:
        unit = misfit.scaled(1 / size if (size := misfit.norm()) else 0.0)
        return size * math.sqrt(unit.dot(self.observed.mass(unit)))

    def adjoint_load_of(self, misfit: Sliced) -> Sliced:
        """The load that a misfit puts on the transposed equation."""
        return self.observed.extend(self.observed.mass(misfit))

    def adjoint_of(
        self, misfit: Sliced, rtol: float, onto: Rows | None = None, start: Solution | None = None
    ) -> Solution:
        """`S' O'` times a misfit."""
        return self.galerkin.transposed().solve(self.adjoint_load_of(misfit), rtol, onto, start)

    def holding_data(self, enrichment: Enrichment, fraction: float, by_scale: bool) -> Self:
        """This problem on bases that miss a `fraction` of the data, held `by_scale` if asked."""
        bases = self.bases
        for error in self.data_errors().values():
            if error.directions:
                directions = error.directions()
                bases = enrichment.by(
                    fraction, bases, bases.by_scale(directions) if by_scale else directions
                )
        return self.extended(bases)

    def data_errors(self) -> dict[str, Error]:
        """What the bases miss of the target where it is observed, and of any source."""
        sizes = {"target": self.target, "source": self.source or self.target}
        return {n: self._missed(own, norm(sizes[n].core)) for n, own in self.wanted.items()}

    def outside(self, directions: Directions) -> list[Array]:
        """What the bases miss of some directions."""
        pairs = zip(self.bases.axes, directions, strict=True)
        return self.job.comm.share([partial(axis.outside, own) for axis, own in pairs])

    def _missed(self, directions: Directions, size: float) -> Error:
        """The error in a tensor of norm `size` that has these `directions`."""
        missed = self.outside(directions)
        error, rounding = self.bases.norm_ratio * math.hypot(*map(norm, missed)), ROUNDING * size
        if self.job.comm.broadcast(error > 4 * rounding):
            return Error(error, rounding, lambda: missed)
        return Error(rounding=max(error, rounding))

    def charged(self, budget: Budget, errors: Mapping[str, Error]) -> Budget:
        """A budget with more errors, each named as in `Sensitivities`."""
        for name, error in errors.items():
            budget = budget.charged(name, error, getattr(self.sensitivities, name))
        return budget

    def truncated(
        self, name: str, core: Sliced, budget: Budget, tolerance: float
    ) -> tuple[Truncated, bool]:
        """A field at the least ranks that a relative `tolerance` allows, with all its errors.

        Also says whether it is a control whose factors keep it exactly zero outside its region.
        """
        bases, confine = self.bases, name == "control" and not self.control.is_identity
        each_alone = [np.arange(len(axis.axis.widths)) for axis in bases.axes]
        groups, allowed = (
            each_alone if confine else groups_of(self.free),
            tolerance * budget.norms[name],
        )
        small, is_kept_apart = truncate_core(core, bases, allowed, groups, self.job.max_rank)
        if bases.elements and not (confine and is_kept_apart):
            small = replace(small, tensor=exact_sum([small.tensor], self.job))
        return budget.certified(name, small), confine and is_kept_apart

    def operator_errors(self, load: Sliced, misfit: Sliced) -> dict[str, float]:
        """Each field's error from those of S and O, for a state's `load` and a `misfit`."""
        own, in_state = self.sensitivities, self.galerkin.operator_error(load)
        in_adjoint = self.galerkin.transposed().operator_error(self.adjoint_load_of(misfit))
        in_adjoint += self.galerkin.norm * self.observation_error * misfit.norm()
        return {
            name: own.state[name] * in_state + own.adjoint[name] * in_adjoint for name in FIELDS
        }

    def state_of(self, core: Sliced) -> State:
        """A `saved` iterate for a checkpoint: on the grid, as another run may pick other signs."""
        return self.space.prolong(self.bases.tensor_of(core), self.job).state()

    def resumed(self, saved: State) -> tuple[Self, Sliced]:
        """This problem on bases that hold the iterate of a checkpoint, and that iterate."""
        tensor = self.space.restrict(Tucker.from_state(saved), self.job)
        size = self.job.comm.broadcast(norm(tensor.core))
        bases, _ = self.bases.holding([tensor], _SAVED_ACCURACY * size)
        return self.extended(bases), bases.core_of(tensor, bases.all_rows)

    def solve_roughly(
        self, hessian: Linear, precondition: Linear, residual: Sliced, reduction: float
    ) -> tuple[Sliced, Sliced]:
        """The first digits of `hessian^-1 residual`, by PCG, and the Hessian times them.

        The steps run in single precision, twice as fast, unless the condition number forbids it.
        """
        in_range = 1 / _SINGLE_PRECISION_GAMMA < self.gamma < _SINGLE_PRECISION_GAMMA
        is_single = in_range and self.condition < _SINGLE_PRECISION_CONDITION
        precision = np.float32 if is_single else np.float64
        size, reduction = residual.norm(), max(reduction, _REDUCTION[precision])
        load = residual.scaled(1 / size, precision)
        solution, left = load.scaled(0.0), load
        system = Untruncated(hessian, precondition, Sliced.plus, Sliced.dot)
        for x, r in islice(pcg_steps(system, solution, load), _MOST_STEPS):
            self.job.journal.pause()
            solution, left = x, r
            if self.job.comm.broadcast(r.dot(r) <= reduction**2):
                break
        return solution.scaled(size, np.float64), load.plus(-1, left).scaled(size, np.float64)

    @cached_property
    def _observed_target(self) -> Sliced:
        return self.observed.restrict(self.bases.core_of(self.target, self.observed.rows))


def adjoint_source(
    observation: Map, smallest: Bases, difference: Tucker, allowed: float
) -> tuple[Tucker, float, float]:
    """`O'O` times a tensor on the grid; the norm of O times it; and their error, about `allowed`.

    The tensors have orthonormal factors. `smallest` are any bases with the problem's intervals.
    """
    if observation.is_identity:
        return difference, norm(difference.core), 0.0
    bases, _ = smallest.holding(observation.tensors, 0.0)  # to rounding
    bases, missed = bases.holding([difference], allowed)
    observed = observation.on(bases)
    misfit = observed.restrict(bases.core_of(difference, observed.rows))
    source, dropped = as_tensor(observed.extend(misfit), bases, allowed / 3)
    return source, misfit.norm(), missed + dropped
