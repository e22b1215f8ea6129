"""Solving on panels in place of long uniform axes, so that the work does not grow with their size.

The panels are chosen to hold the data and the coefficients, and what they miss of those is measured
on the grid. The problem is then projected on them, and solved by its usual method. The last
coefficients of the fields show what the panels miss of these, as they do without a grid.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.assembly.capacity import Memory
from fracmpi.assembly.equation import rate_of
from fracmpi.assembly.objective import Objective
from fracmpi.assembly.on_panels import LongProblem, PanelSpace
from fracmpi.axes.fourier import FourierAxis
from fracmpi.axes.grading import Grading
from fracmpi.axes.grid import shape_of
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.mesh import ceiling_for, parts_for
from fracmpi.axes.resolution import PanelErrors
from fracmpi.control.method import Amplification, Answer, Method
from fracmpi.equations.interface import Data
from fracmpi.operators.interface import Accuracies
from fracmpi.operators.separable.operator import WORTH_DIAGONALISING, SeparableOperator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import Forwarding, State
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import weighted_factor

_SHARE = 0.06  # of the tolerance, for what the panels miss of the fields
_DATA_SHARE, _BOUNDS_SHARE = 0.3, 1e-6  # of the loads' accuracy, and of the tolerance
_FINEST_COEFFICIENTS = 1e-12  # a formula may have rounding errors this large
# The largest share of an axis's points that its panels may have: usually, and where it has an FFT.
_WORTH_PANELS, _BESIDE_TRANSFORMS, _BESIDE_CONVOLUTIONS = 1 / 3, 1 / 40, 1 / 10
_SLOW_TRANSFORM, _FINEST_BESIDE_TRANSFORMS = 10**5, 1e-12  # points, and an accuracy
_FEWEST_POINTS = 300  # that panels could hope to do with
_LEAST_ORDER, _MOST_ORDER = 7, 20
_PANELS, _FOR_KINKS = 6, 0.23  # the fewest along an axis, and a factor fitted to bounded solves
_KINK_POWER = 2.5  # of a panel's length, as which the error from a control's kink falls
_RINGING = 28  # points beside a jump, over which that of finite elements dies out
_FIELDS, _ON_PANELS = "field ", "field on panels: "  # how the journal's names start

Chosen = Sequence[GridPanels | None]
"""The panels of each axis, or None where it keeps its points."""


@dataclass(frozen=True, eq=False)
class OnPanels:
    """The `Method` that `choose` makes of an `objective`, on panels wherever those are worth while.

    `plain` is that method on the grid. Axes that keep their points must fit into the `memory`.
    """

    objective: Objective
    choose: Callable[[Objective], Method]
    plain: Method
    memory: Memory

    @property
    def amplification(self) -> Amplification:
        return self.plain.amplification

    @property
    def share(self) -> float:
        return self.plain.share

    def gains(self, has_loads: bool) -> Mapping[str, float]:
        return self.plain.gains(has_loads)

    def damping(self, role: str) -> Function | None:
        return self.plain.damping(role)

    def solve(self, data: Data, accuracies: Accuracies, tolerance: float, job: Job) -> Answer:
        saved, last = job.journal.recall(_ON_PANELS + "edges"), math.inf
        most = _most_points(self.objective, accuracies.operator)
        if not saved and (job.journal.holds(_FIELDS) or not any(most)):  # work on the grid goes on
            return self._on_the_grid(data, accuracies, tolerance, job)
        with job.phase("axes"):
            problem = LongProblem.of(self.objective, data, job)
            first = partial(self._first, problem, most, accuracies, tolerance, job)
            chosen = _recalled(saved) if saved else _begun(first(), job)
        while any(chosen):
            space = PanelSpace.of(self.objective.grid, chosen)
            self.memory.require(self.objective.case, shape_of(space.grid))
            with job.phase("axes"):
                objective, loads = problem.on(space, job)
            answer = self.choose(objective).solve(
                loads, accuracies, (1 - _SHARE) * tolerance, replace(job, journal=_Own(job.journal))
            )
            answer, errors = problem.measured(answer, space, job)
            # Errors that have not fallen are rounding errors.
            if not _SHARE * tolerance < errors.size < last / 2 or answer.outcome.obstacle:
                return answer
            job.observer.note("solving again on finer panels")
            last, chosen = errors.size, _begun(self._finer(chosen, most, errors, tolerance), job)
        return self._on_the_grid(data, accuracies, tolerance, job)

    def _on_the_grid(
        self, data: Data, accuracies: Accuracies, tolerance: float, job: Job
    ) -> Answer:
        self.memory.require(self.objective.case, self.objective.case.grid.n)
        return self.plain.solve(data, accuracies, tolerance, job)

    def _first(
        self,
        problem: LongProblem,
        most: Sequence[int],
        accuracies: Accuracies,
        tolerance: float,
        job: Job,
    ) -> Chosen:
        """Panels that hold the data, and that should hold the fields. Collective."""
        objective, operator = self.objective, self.objective.equation.operator
        # A shift that cancels most of the least eigenvalue cancels none of its error.
        accuracy = accuracies.operator / (1 + operator.rounding / (8 * EPSILON))
        # Each further degree gains about half a digit, from singular parts that are small.
        order = np.clip(4.5 - math.log10(accuracy * tolerance) / 2, _LEAST_ORDER, _MOST_ORDER)
        # Kinks may lie anywhere, and are sharper the more a problem amplifies. On a line they are
        # few, and a second solve costs little.
        count = _FOR_KINKS * (self.amplification.operator / tolerance) ** (1 / _KINK_POWER)
        count *= objective.case.has_bounds and objective.case.dimension > 1
        allowed = _DATA_SHARE * accuracies.loads.allowed(1.0) / len(most)
        weighted = [x.scaled(weight / allowed) for weight, x in problem.tensors]
        for x in problem.varying_bounds:
            weighted.append(x.scaled(1 / (_BOUNDS_SHARE * tolerance * (norm(x.core) or 1.0))))

        def panels(mode: int) -> GridPanels | None:
            if not most[mode]:
                return None
            scale = max(accuracy, _FINEST_COEFFICIENTS) * math.sqrt(objective.grid[mode].n)
            columns = [weighted_factor(x, mode) for x in weighted]
            columns.append(operator.coefficients(mode, accuracy / 10) / scale)
            grading = Grading(
                objective.regions.intervals[mode],
                round(order),
                max(_PANELS, round(count)),
                _RINGING if objective.norm_ratio > 1 else 0,
            )
            return grading.holding(np.hstack(columns), 1.0, most[mode])

        return job.comm.share([partial(panels, mode) for mode in range(len(most))])

    def _finer(
        self, chosen: Chosen, most: Sequence[int], errors: PanelErrors, tolerance: float
    ) -> Chosen:
        """The panels, split so that their `errors` should be well within their share."""
        ceiling = ceiling_for(np.concatenate(errors.axes), _SHARE * tolerance / 2)

        def split(panels: GridPanels, errors: Array, size: int) -> GridPanels | None:
            power = _KINK_POWER if self.objective.case.has_bounds else panels.order
            finer = panels.split(parts_for(errors / ceiling, power))
            return finer if finer.size <= size else None

        triples = zip(chosen, errors.axes, most, strict=True)
        return [panels and split(panels, own, size) for panels, own, size in triples]


def _most_points(objective: Objective, accuracy: float) -> list[int]:
    """For each axis, the most points that its panels may have: more would save no work.

    An axis that has a fast transform gains less, and keeps it for the last digits of `accuracy`.
    """
    case, operator = objective.case, objective.equation.operator
    most, is_coarse = [_WORTH_PANELS * n for n in case.grid.n], accuracy > _FINEST_BESIDE_TRANSFORMS
    if isinstance(operator, SeparableOperator):
        if rate_of(case, operator)[1].smooth_above or any(x.is_whole for x in operator.general):
            return []  # a rough function needs the eigenvalues themselves
        for mode, n in enumerate(case.grid.n):
            is_fast = isinstance(operator.axes[mode], FourierAxis)
            if is_fast and (objective.is_diagonal or case.has_bounds):
                # Bounds need many products, which repay diagonalising the panels.
                few = min(most[mode], WORTH_DIAGONALISING) if case.has_bounds else 0
                most[mode] = max(few, _BESIDE_TRANSFORMS * n * (n >= _SLOW_TRANSFORM)) * is_coarse
    elif not case.has_medium:
        most = [min(_BESIDE_CONVOLUTIONS * n, WORTH_DIAGONALISING) * is_coarse for n in case.grid.n]
    return [int(own) * (own >= _FEWEST_POINTS) for own in most]


def _begun(chosen: Chosen, job: Job) -> Chosen:
    """Nothing that a checkpoint holds of other panels is of any use on these."""
    job.journal.drop(_ON_PANELS)
    state = [[own.edges, own.order] if own else [] for own in chosen]
    job.journal.record(_ON_PANELS + "edges", lambda: {"axes": state})
    return chosen


def _recalled(saved: State) -> Chosen:
    return [GridPanels(*own) if own else None for own in saved["axes"]]


class _Own(Forwarding):
    """A journal in which fields on panels have other names than those on the grid."""

    def renamed(self, name: str) -> str:
        return _ON_PANELS + name if name.startswith(_FIELDS) else name
