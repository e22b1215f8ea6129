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

from fracmpi.arrays import Array, Function
from fracmpi.assembly.capacity import Memory, TooLarge
from fracmpi.assembly.equation import suits_panels
from fracmpi.assembly.long_problem import LongProblem, PanelSpace
from fracmpi.assembly.objective import Objective
from fracmpi.axes.axis import AxisOperator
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
from fracmpi.operators.separable.spectrum import EIGENVALUE_ROUNDING
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import weighted_factor

_SHARE = 0.08  # of the tolerance, for what the panels miss of the fields. Points cost little
_DATA_SHARE = 0.3  # of the loads' accuracy
_BOUNDS_SHARE = 1e-6  # of the tolerance, as a bound may be far larger than its control
_FINEST_COEFFICIENTS = 1e-12  # a formula may have rounding errors this large
_NOISE = 1e-13  # of a field: rounding errors in its last coefficients
_LEAST_ORDER, _MOST_ORDER = 7, 20
_FEWEST_PANELS = 6  # along an axis, which hold the lowest modes
_FOR_KINKS = 0.33  # on the number of panels for a bounded control, fitted to the benchmarks
_KINK_POWER = 2.5  # of a panel's length, as which the error from a control's kink falls
_RINGING = 28  # points beside a jump, over which that of finite elements dies out

# The share of an axis's points above which panels are no faster than the points themselves.
_WORTH_PANELS, _BESIDE_TRANSFORMS, _BESIDE_CONVOLUTIONS = 1 / 3, 1 / 40, 1 / 10
_FEWEST_POINTS = 300  # that panels could hope to do with
_SLOW_TRANSFORM = 10**5  # points, from where a transform takes longer than choosing panels does
_FINEST_BESIDE_TRANSFORMS = 1e-12  # an accuracy below which a transform's rounding errors are less

_FIELDS = "field "  # how the journal's names for any work on the fields begin
_ENTRY = _FIELDS + "panels"  # so that the panels are dropped with the work on them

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
        """Solve on panels, and split them until their error fits or the grid is as cheap."""
        case, grid = self.objective.case, self.objective.grid
        saved, most = job.journal.recall(_ENTRY), _most_points(self.objective, accuracies.operator)
        chosen, answer = _recalled(saved) if saved else [None] * len(grid), None
        with job.phase("axes"):
            # Work that a checkpoint holds of the grid itself goes on there.
            is_fresh = any(most) and not job.journal.holds(_FIELDS)
            if is_fresh or any(chosen):
                problem = LongProblem.of(self.objective, data, job)
            if is_fresh:
                chosen = _begun(self._first(problem, most, accuracies, tolerance, job), job)
        while True:
            space = PanelSpace.of(grid, chosen) if any(chosen) else None
            try:
                self.memory.require(case, shape_of(space.grid if space else grid))
            except TooLarge:
                if answer is None:
                    raise
                return replace(answer, outcome=replace(answer.outcome, obstacle="memory"))
            if not space:
                return self.plain.solve(data, accuracies, tolerance, job)
            with job.phase("axes"):
                objective, loads = problem.on(space, job)
            method = self.choose(objective)
            answer = method.solve(loads, accuracies, (1 - _SHARE) * tolerance, job)
            answer, errors = problem.measured(answer, space, method, accuracies.operator, job)
            if job.comm.broadcast(_are_too_coarse(answer, errors.size, tolerance)):
                job.observer.note("solving again on finer panels")
                finer = self._finer(chosen, most, errors, tolerance)
            elif case.has_bounds and answer.outcome.obstacle in ("rounding", "stagnation"):
                finer = chosen  # a control that nearly vanishes needs the grid's last digits
            else:
                return answer
            chosen = _begun([None] * len(grid) if finer == chosen else finer, job)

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
        accuracy = accuracies.operator / (1 + operator.rounding / EIGENVALUE_ROUNDING)
        # Each further degree gains about half a digit, from singular parts that are small.
        order = np.clip(4.5 - math.log10(accuracy * tolerance) / 2, _LEAST_ORDER, _MOST_ORDER)
        # Kinks may lie anywhere, and are sharper the more a problem amplifies. On a line they are
        # few, and a second solve costs little.
        count = _FOR_KINKS * (self.amplification.operator / tolerance) ** (1 / _KINK_POWER)
        if not objective.case.has_bounds or objective.case.dimension == 1:
            count = 0
        allowed = _DATA_SHARE * accuracies.loads.allowed(1.0) / len(most)
        weighted = [x.scaled(weight / allowed) for weight, x in problem.tensors]
        for x in problem.varying_bounds:
            weighted.append(x.scaled(1 / (_BOUNDS_SHARE * tolerance * (norm(x.core) or 1.0))))
        if forced := problem.forced_parts(job):
            allowed = _SHARE * tolerance * max(norm(x.core) for x in forced)
            weighted += [x.scaled(1 / allowed) for x in forced]

        def panels(mode: int) -> GridPanels | None:
            if not most[mode] or (own := problem.coefficients(mode, accuracy)) is None:
                return None
            columns = [weighted_factor(x, mode) for x in weighted]
            columns.append(own / max(accuracy, _FINEST_COEFFICIENTS))
            grading = Grading(
                objective.regions.intervals[mode],
                round(order),
                max(_FEWEST_PANELS, round(count)),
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
    """For each axis, the most points that its panels may have, or 0 if it keeps its own."""
    case, operator = objective.case, objective.equation.operator
    axes: Sequence[AxisOperator | None] = [None] * case.dimension
    if not suits_panels(case, operator):
        return []
    if isinstance(operator, SeparableOperator) and (objective.is_diagonal or case.has_bounds):
        axes = operator.axes  # regions alone cannot use a transform

    def most(n: int, axis: AxisOperator | None) -> float:
        is_integral = not (case.is_separable or case.has_medium)
        if not (is_integral or isinstance(axis, FourierAxis)):
            return _WORTH_PANELS * n
        if accuracy < _FINEST_BESIDE_TRANSFORMS or (case.dimension == 1 and n < _SLOW_TRANSFORM):
            return 0
        if is_integral:
            return min(_BESIDE_CONVOLUTIONS * n, WORTH_DIAGONALISING)
        beside = _BESIDE_TRANSFORMS * n if n >= _SLOW_TRANSFORM else 0
        if case.has_bounds:  # whose many products repay diagonalising the panels
            return max(beside, min(_WORTH_PANELS * n, WORTH_DIAGONALISING))
        return beside

    return [int(own) if own >= _FEWEST_POINTS else 0 for own in map(most, case.grid.n, axes)]


def _are_too_coarse(answer: Answer, error: float, tolerance: float) -> bool:
    """Whether finer panels would improve an `answer` in which these cause the relative `error`."""
    found = answer.outcome
    if found.obstacle in ("max_iterations", "max_rank", "memory"):
        return False
    # The solve's own errors show in the last coefficients too.
    own = (x.bound / (answer.sizes.get(name, x.norm) or 1.0) for name, x in found.fields.items())
    return error > max(_SHARE * tolerance, _SHARE * min(max(own), 1.0), _NOISE)


def _begun(chosen: Chosen, job: Job) -> Chosen:
    """Record the chosen panels, and drop any work on earlier ones."""
    job.journal.drop(_FIELDS)
    state = [[own.edges, own.order] if own else [] for own in chosen]
    job.journal.record(_ENTRY, lambda: {"axes": state})
    return chosen


def _recalled(saved: State) -> Chosen:
    return [GridPanels(*own) if own else None for own in saved["axes"]]
