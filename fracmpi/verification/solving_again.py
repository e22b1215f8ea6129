"""The routes that solve the problem again, where its modes are not problems of their own.

A small grid is solved in full. A large one is solved in subspaces of its axes. The error that a
subspace leaves is bounded by residuals where the operator has exact modes and the problem is steady
and linear. Otherwise it is estimated from how the solution changes as the subspaces grow. Without a
grid, each of those lies on a finer mesh than the last, so the changes include the meshes' errors.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, starmap
from typing import TypeVar

from fracmpi.parallel.job import Job
from fracmpi.results.field import tucker_of
from fracmpi.results.result import Result
from fracmpi.settings.case import Case
from fracmpi.targets.assemble import InMemory
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification import limits
from fracmpi.verification.axis_basis import AxisBasis, Bases, axes_of, sizes_of
from fracmpi.verification.distances import Distances
from fracmpi.verification.exact_modes import Modes, is_linear_and_separable
from fracmpi.verification.hierarchy import Hierarchy, hierarchies
from fracmpi.verification.index_boxes import indicator, largest_weight, observed_boxes
from fracmpi.verification.meshes import Meshes
from fracmpi.verification.newton_step import WELL_CONDITIONED
from fracmpi.verification.original import Original
from fracmpi.verification.panel_pencil import coordinates_on
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.problem_data import ProblemData, read_data
from fracmpi.verification.reference_solve import Reference, solve_on
from fracmpi.verification.residuals import bound_gain, reference_bounds
from fracmpi.verification.term_sums import Sum
from fracmpi.verification.verdict import (
    Figures,
    Verification,
    by,
    is_decided,
    judged,
    undecided,
    widened,
)

_Level = TypeVar("_Level")

_ACCURACY = 1 / 30  # of each solve, in tolerances; what is left adds to the uncertainty
_POLYNOMIALS_ACCURACY = 1e-4  # in tolerances; a looser one lets rougher data fit
_FIRST_THRESHOLD = 200.0  # in tolerances; a higher one adds levels that are too rough to count
_RATIO = 5.0  # from one level's threshold to the next; a higher one overshoots the size needed
_FINE_RATIO = 1.2  # the same for a second solve, which skips to the level that it needs
_NODES = {1: 8, 2: 4, 3: 2, 4: 2}  # per unknown of an axis with bounds, by the number of modes
_COARSE_THRESHOLD = 3e-3  # of the subspace that preconditions; a lower one does more, at more cost

_TOO_LARGE = (
    "The grid is too large, or its regions and data have too much detail, for this problem to be "
    "solved again. Verify the same input on a smaller grid."
)
_TOO_FINE = (
    "Solving this problem again to its tolerance would need too many unknowns, or panels that are "
    "too thin. Verify the same input at a larger tolerance."
)
_ON_MESHES = "Each solve was on a finer mesh, so the figures refer to the continuous problem."
_LISTING = "listing the shapes that the fields can have along each axis"
_UNFINISHED = "The problem could not be solved again within the limits on the iterations."


def by_solving_again(modes: Modes, result: Result, data: ProblemData) -> Verification:
    """The stored fields' distances from a reference solution, if one can be had. Collective."""
    case, job, linear = modes.case, modes.job, is_linear_and_separable(modes.case)
    pencils = [axis.pencil for axis in modes.axes]
    pencils += [Pencil.of_steps(case.time)] if case.time else []
    shape = [pencil.n for pencil in pencils]
    small = modes.complete if linear else limits.fits_full_grid(case, pencils)
    solves, axes = _Solves(result, job), list[Hierarchy]()
    if not small or (solves.is_two_level and limits.may_precondition(case, shape)):
        job.observer.doing(_LISTING)
        loads, accuracy = list[Sum](), _POLYNOMIALS_ACCURACY * case.solver.tolerance
        if linear:
            tensors = {name: tucker_of(field) for name, field in result.fields.items()}
            loads = _expected_loads(modes, tensors, data)
            accuracy = min(accuracy, _ACCURACY * case.solver.tolerance / bound_gain(modes, tensors))
        axes = hierarchies(case, pencils, data, loads, accuracy, job)
    solves.pose(data, axes)
    if small:
        tasks = [partial(AxisBasis.of_every_point, case, *own) for own in enumerate(pencils)]
        found = _on_full_grid(solves, job.comm.share(tasks))
    else:
        found = _by_second_solve(solves, axes, modes) if linear else _in_subspaces(solves, axes)
    if data.uncertainty and found.errors:
        return solves.verdict_with_interpolation()
    return found


def by_finer_meshes(result: Result, in_memory: InMemory, job: Job) -> Verification:
    """The solved fields' distances from the continuous solution, if that can be had. Collective.

    The stored data get no figure: a mesh resolves them only as far as they matter to the fields.
    """
    case, solves, originals = result.case, _Solves(result, job), dict[str, Original]()

    def levels() -> Iterator[tuple[ProblemData, list[Hierarchy], float]]:
        before: list[int] = []
        for aim, space in _three_or_none(Meshes(result, in_memory, job)):
            job.observer.doing(_LISTING)
            data, own = read_data(result, space, in_memory, job)
            pencils = [*space, Pencil.of_steps(case.time)] if case.time else space
            axes = [] if data.uncertainty else hierarchies(case, pencils, data, [], aim, job)
            if not axes or not limits.is_affordable(case, shape := [x.size(aim) for x in axes]):
                return
            originals.update(own)
            if shape != before:
                yield data, axes, aim
            before = shape

    def posed(data: ProblemData, axes: list[Hierarchy], aim: float) -> Bases:
        solves.pose(data, axes)
        return solves.level(axes, aim)

    if not (enough := _three_or_none(levels())):
        return undecided(case.solver.tolerance, _TOO_FINE)
    found = _by_nested_solves(solves, starmap(posed, enough))
    faces = {name: own.error for name, own in originals.items() if own.error is not None}
    notes = (own.note for own in originals.values() if own.note)
    return replace(found, errors=found.errors | faces, notes=(*found.notes, _ON_MESHES, *notes))


def _three_or_none(levels: Iterable[_Level]) -> Iterable[_Level]:
    """The `levels`, or none if fewer than three: one change cannot tell that solves converge."""
    first = list(islice(later := iter(levels), 3))
    return chain(first, later) if len(first) == 3 else ()


def _expected_loads(modes: Modes, stored: Mapping[str, Tucker], data: ProblemData) -> list[Sum]:
    """The weighted misfit and the control of a steady, linear result, if they should guide.

    Subspaces that are fitted to them are half as large. But those lack what the fields lack, say by
    symmetry, and so cannot precondition a Hessian that needs it. There are then no loads.
    """
    case, problem = modes.case, modes.case.problem
    gain = problem.beta / modes.rho.min() ** problem.alpha
    if gain * math.sqrt(largest_weight(case) / problem.gamma) > WELL_CONDITIONED:
        return []
    misfit = [
        (root**2 * weight, Mapped(terms, list(map(indicator, case.grid.n, box))))
        for root, box in observed_boxes(case, modes.grid)
        for weight, terms in [*data.target, (-1.0, stored["state"])]
    ]
    return [misfit, [(1.0, stored["control"])]]


class _Solves:
    """Reference solutions of one problem, and the `last` that was found. Methods are collective."""

    last: Reference

    def __init__(self, result: Result, job: Job) -> None:
        self.job, self.distances, self._panels = job, Distances(result, job), result.panels
        self.case, self.tolerance = result.case, result.case.solver.tolerance
        self._state = tucker_of(result.state) if "state" in result.fields else None
        self.is_two_level = self.case.is_separable and not self.case.has_bounds

    def pose(self, data: ProblemData, axes: Sequence[Hierarchy]) -> None:
        """Take the `data` of the next solves, and the `axes` from which to precondition them."""
        self.data = data
        self._coarse = [axis.level(_COARSE_THRESHOLD) for axis in axes if self.is_two_level]

    def level(self, axes: Sequence[Hierarchy], threshold: float) -> Bases:
        """Each axis's subspace for this threshold."""
        self.job.observer.doing("enlarging the subspace of each axis")
        nodes = _NODES[len(axes)] * self.case.has_bounds
        return self.job.comm.share([partial(axis.level, threshold, nodes) for axis in axes])

    def solve(
        self,
        bases: Bases,
        accuracy: float,
        start: Reference | None = None,
        data: ProblemData | None = None,
    ) -> Reference | None:
        """`solve_on`, for the posed data or other `data`.

        It starts from the stored state, or on a grid from that of any `start`.
        """
        job = self.job
        job.observer.doing(f"solving again with {by(sizes_of(bases))} unknowns")
        helps = limits.is_coarse_enough(sizes_of(self._coarse), sizes_of(bases))
        coarse = self._coarse if helps else []
        state: Terms | None = self._state
        if self._state and self._panels:
            state = coordinates_on(axes_of(bases), self._state, self._panels)
        elif self._state and start:
            state = start.on_grid("state")
        if solved := solve_on(bases, self.case, data or self.data, state, accuracy, coarse, job):
            self.last = solved
        return solved

    def verdict(
        self,
        route: str,
        note: str,
        uncertainties: Figures,
        settled: bool = True,
        is_bound: bool = False,
    ) -> Verification:
        """The stored fields' distances from the last solution, `judged` by its `uncertainties`."""
        errors = self.distances.of_result(self.last)
        self._measured = Verification(route, self.tolerance, errors, (note,), uncertainties)
        self._settled = settled
        return judged(self._measured, settled, is_bound)

    def verdict_with_interpolation(self) -> Verification:
        """The last verdict again, allowing for how far data from fewer points move the solution."""
        last, effects = self.last, dict.fromkeys(self.last.fields, math.inf)
        if other := self.solve(last.bases, last.accuracy, last, self.data.from_fewer_points()):
            effects = self.distances.between(other, last)
        return judged(widened(self._measured, effects), self._settled)


def _on_full_grid(solves: _Solves, bases: Bases) -> Verification:
    """One solve in bases that have every point, so that only its iterations leave an error."""
    accuracy = _ACCURACY * solves.tolerance / (5 if is_linear_and_separable(solves.case) else 1)
    if not (solved := solves.solve(bases, accuracy)):
        return undecided(solves.tolerance, _UNFINISHED)
    note = "The problem was solved again on the full grid."
    uncertainties = dict.fromkeys(solved.fields, solved.remainder)
    return solves.verdict("full-grid solve", note, uncertainties)


def _by_second_solve(solves: _Solves, axes: Sequence[Hierarchy], modes: Modes) -> Verification:
    """Solves whose errors are bounded by their residuals, until the verdict is clear.

    The bound is about proportional to the threshold, so a rough solve tells which one is needed.
    """
    case, tolerance = solves.case, solves.tolerance
    thresholds, before = _thresholds(case, axes, _FINE_RATIO), math.inf
    accuracy = min(10 * tolerance, 1e-3)
    found = undecided(tolerance, _UNFINISHED if thresholds else _TOO_LARGE)
    while thresholds:
        threshold, *thresholds = thresholds
        if _is_full(bases := solves.level(axes, threshold)):
            return _on_full_grid(solves, bases)
        if not (solved := solves.solve(bases, accuracy)):
            break
        bounds = modes.job.comm.broadcast(reference_bounds(modes, solved, solves.data))
        note = (
            f"The problem was solved again with {by(sizes_of(bases))} unknowns. The figures are "
            "the distances from that solution, plus or minus a bound on its own error, which "
            f"comes from its residuals on {by(modes.shape)} exact modes."
        )
        found = solves.verdict("second solve", note, bounds, is_bound=True)
        bound, is_cheap = max(bounds.values()), limits.is_cheap(case, sizes_of(bases))
        stalled = bound > before / 1.5  # by rounding, or the limits of the polynomials
        if bound <= tolerance / 30 or (stalled and not is_cheap):
            break
        if is_decided(found) and (bound <= tolerance / 10 or not is_cheap):
            break
        goal, before = min(tolerance / 3, bound / 4), bound
        needed, accuracy = threshold * goal / bound, min(goal / 100, accuracy / 10)
        thresholds = [later for later in thresholds if later <= needed] or thresholds[-1:]
    return found


def _in_subspaces(solves: _Solves, axes: Sequence[Hierarchy]) -> Verification:
    """Nested solves on a grid, if enough of them fit."""
    thresholds = _thresholds(solves.case, axes, _RATIO)
    if not _three_or_none(thresholds):
        if thresholds and _is_full(bases := solves.level(axes, thresholds[-1])):
            return _on_full_grid(solves, bases)
        return undecided(solves.tolerance, _TOO_LARGE)
    return _by_nested_solves(solves, (solves.level(axes, own) for own in thresholds))


def _by_nested_solves(solves: _Solves, levels: Iterable[Bases]) -> Verification:
    """Solves in ever larger subspaces, whose changes estimate the error of the last."""
    case, tolerance = solves.case, solves.tolerance
    found, previous = undecided(tolerance, _UNFINISHED), None
    changes: list[Figures] = []
    for bases in levels:
        if _is_full(bases) and not case.is_continuous:
            return _on_full_grid(solves, bases)
        if not (solved := solves.solve(bases, _ACCURACY * tolerance, previous)):
            break
        if previous:
            changes.append(solves.distances.between(previous, solved))
        previous = solved
        if len(changes) < 2:
            continue
        series = {name: [change[name] for change in changes] for name in solved.fields}
        settled = all(_has_settled(own, solved.remainder) for own in series.values())
        uncertainties = {
            name: _error_left(own, settled, case.has_bounds) + solved.remainder
            for name, own in series.items()
        }
        note = (
            f"The problem was solved again {len(changes) + 1} times with more and more unknowns, "
            f"at last {by(sizes_of(bases))}. The error of that last solution is estimated, not "
            "bounded, from how much each solution differs from the one before."
        )
        found = solves.verdict("nested solves", note, uncertainties, settled)
        is_cheap = limits.is_cheap(case, sizes_of(bases)) and limits.is_cheap_mesh(axes_of(bases))
        sharp = not is_cheap or max(uncertainties.values()) <= tolerance / 5
        exhausted = max(changes[-1].values()) <= solved.remainder
        if settled and ((is_decided(found) and sharp) or exhausted):
            break
    return found


def _has_settled(changes: Sequence[float], remainder: float) -> bool:
    """Whether changes halve from one level to the next, or did so on average over the last two."""
    *earlier, before, last = changes
    return last <= max(before / 2, min(before, earlier[-1] / 4) if earlier else 0.0, remainder)


def _error_left(changes: Sequence[float], settled: bool, has_bounds: bool) -> float:
    """The error that is left after these changes: the sum of further ones, which halve.

    With bounds they fall by a power, so the larger of the last two ratios holds, down to a third.
    """
    *earlier, before, last = changes
    if not settled:
        return max(before, last)
    if has_bounds and earlier and min(earlier[-1], before) > 0:
        ratio = min(max(before / earlier[-1], last / before, 1 / 3), 1 / 2)
        last *= ratio / (1 - ratio)
    return max(last, before / (2 * _RATIO))  # a single change can be small by accident


def _thresholds(case: Case, axes: Sequence[Hierarchy], ratio: float) -> list[float]:
    """Thresholds that fall by powers of `ratio`, whose subspaces all differ, and all fit."""
    threshold, by_shape = min(0.1, _FIRST_THRESHOLD * case.solver.tolerance), {}
    while axes and threshold > max(axis.lowest for axis in axes):
        by_shape[tuple(axis.size(threshold) for axis in axes)] = threshold
        threshold /= ratio
    return [threshold for shape, threshold in by_shape.items() if limits.is_affordable(case, shape)]


def _is_full(bases: Bases) -> bool:
    return all(basis.size == basis.pencil.n for basis in bases)
