"""The routes that solve the problem again: all but those for a problem that is diagonal in modes.

A small grid is solved in full. A large one is solved in nested subspaces, and the changes from one
level to the next show how far the last can be trusted.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, Face
from fracmpi.tensors.linalg import multiply_modes, norm, orthonormal_basis, triangular_factor
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.axis_basis import AxisBasis, Bases, prolongations, sizes_of
from fracmpi.verification.bounded_control import Points, ProximalMap, Values, stored_control
from fracmpi.verification.cuts import cuts_of
from fracmpi.verification.exact_modes import Modes, is_linear_and_separable
from fracmpi.verification.hierarchy import Hierarchy, hierarchies
from fracmpi.verification.matrices import along
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.problem_data import Given
from fracmpi.verification.reference_solve import Reference, is_optimised, solve_on
from fracmpi.verification.spectra import DENSE_POINTS, has_whole_spectrum
from fracmpi.verification.term_sums import Sum
from fracmpi.verification.verdict import Figures, Verification, by, judged, relative

FULL_GRID_POINTS, MOST_UNKNOWNS = 2**21, 3 * 2**21  # as `_cost` counts them; a few minutes' work

_LONGEST = 1024  # axis on the full grid, if the operator is not separable and so needs dense ones
_ACCURACY = 1 / 30  # of each solve, in tolerances; what is left adds to the uncertainty
_FIRST_THRESHOLD = 200.0  # in tolerances; a higher one adds levels that are too rough to count
_RATIO = 5.0  # from one level's threshold to the next; a higher one overshoots the size needed
_NODES = {1: 8, 2: 4, 3: 2, 4: 2}  # per unknown of an axis with bounds, by the number of modes
_CHEAP = 2**16  # cost up to which the figures are sharpened after the verdict is clear
_COARSE_THRESHOLD = 3e-3  # of the subspace that preconditions; a lower one does more, at more cost
_COARSENING = 6.0  # the least ratio of unknowns at which that subspace repays its cost


def by_solving_again(modes: Modes, stored: Mapping[str, Form], given: Given) -> Verification:
    """The `stored` fields' distances from a reference solution, if one can be had. Collective."""
    case, job, tolerance = modes.case, modes.job, modes.case.solver.tolerance
    pencils = [axis.pencil for axis in modes.axes]
    pencils += [Pencil.of_steps(case.time)] if case.time else []
    levels, coarse = _spaces(modes, pencils, given.data)
    first = list(islice(levels, 3))
    if len(first) < 3 and not any(map(_is_full, first)):  # two levels would give no figures
        note = (
            "The grid is too large, or its regions and data have too much detail, for this problem "
            "to be solved again. Verify the same input on a smaller grid."
        )
        return Verification("none", tolerance, {}, (note,), conclusive=False)

    control = stored.get("control")
    points = job.comm.on_root(partial(Points, control)) if isinstance(control, Projected) else None
    note = "The problem could not be solved again within the limits on the iterations."
    found = Verification("none", tolerance, {}, (note,), conclusive=False)
    for solved, changes in _solutions(
        case, chain(first, levels), coarse, stored, given, points, job
    ):
        if _is_full(solved.bases):
            note = "The problem was solved again on the full grid."
            spreads = dict.fromkeys(solved.fields, solved.remainder)
            errors = _distances(case, stored, solved, points, job)
            return judged(Verification("full-grid solve", tolerance, errors, (note,), spreads))
        if len(changes) < 2:
            continue
        series = {name: [change[name] for change in changes] for name in solved.fields}
        settled = all(_has_settled(own, solved.remainder) for own in series.values())
        spreads = {
            name: _error_left(own, settled, case.has_bounds) + solved.remainder
            for name, own in series.items()
        }
        shape = sizes_of(solved.bases)
        note = (
            f"The problem was solved again {len(changes) + 1} times with more and more unknowns, "
            f"at last {by(shape)}. The error of that last solution is estimated, not bounded, "
            "from how much each solution differs from the one before."
        )
        errors = _distances(case, stored, solved, points, job)
        found = judged(Verification("nested solves", tolerance, errors, (note,), spreads), settled)
        decided = found.confirmed or not found.passed
        sharp = _cost(case, shape) > _CHEAP or max(spreads.values()) <= tolerance / 5
        is_tight = solved.accuracy <= _ACCURACY * tolerance
        exhausted = is_tight and max(changes[-1].values()) <= solved.remainder
        if settled and ((decided and sharp) or exhausted):
            break
    return found


def _spaces(modes: Modes, pencils: Sequence[Pencil], data: Data) -> tuple[Iterator[Bases], Bases]:
    """The spaces to solve in, and one that can precondition them, or else no bases. Collective."""
    case, job, shape = modes.case, modes.job, [pencil.n for pencil in pencils]
    small = modes.complete if is_linear_and_separable(case) else _fits(case, pencils)
    two_level = case.is_separable and not case.has_bounds
    axes: list[Hierarchy] = []
    if not small or (two_level and _cost(case, shape) > _CHEAP and max(shape) <= _LONGEST):
        job.observer.doing("listing the shapes that the fields can have along each axis")
        axes = hierarchies(case, pencils, data, job)
    coarse = [axis.level(_COARSE_THRESHOLD) for axis in axes] if two_level else []
    return iter([_every_point(case, pencils, job)]) if small else _levels(case, axes, job), coarse


def _solutions(
    case: Case,
    levels: Iterable[Bases],
    coarse: Bases,
    stored: Mapping[str, Form],
    given: Given,
    points: Points | None,
    job: Job,
) -> Iterator[tuple[Reference, list[Figures]]]:
    """Each level's solution with all the changes so far, until an iteration fails. Collective."""
    data, tolerance, previous, changes = given.data, case.solver.tolerance, None, list[Figures]()
    sums: dict[str | Face, Sum] = {"target": data.target, "source": [*data.source, *data.initial]}
    sums.update((face, load.parts) for face, load in given.faces.items())
    if isinstance(state := stored.get("state"), Tucker) and is_optimised(case):
        sums["state"] = [(1.0, state)]
    for bases in levels:
        job.observer.doing(f"solving again with {by(sizes_of(bases))} unknowns")
        accuracy = _ACCURACY * tolerance
        if is_linear_and_separable(case):  # a tenth of the change to come would not show
            unseen = min(changes[-1].values()) / (10 * _RATIO) if changes else tolerance
            accuracy = accuracy / 5 if _is_full(bases) else max(accuracy, unseen)
        helps = _COARSENING * math.prod(sizes_of(coarse)) <= math.prod(sizes_of(bases))
        if not (solved := solve_on(bases, case, sums, accuracy, coarse if helps else [], job)):
            return
        if previous and not _is_full(bases):
            changes.append(job.comm.on_root(partial(_changes, case, previous, solved, points)))
        previous = solved
        yield solved, changes
        if "state" in sums:
            guess = Tucker(solved.fields["state"], tuple(basis.columns for basis in bases))
            sums["state"] = [(1.0, Mapped(guess, [basis.polynomials.basis for basis in bases]))]


def _is_full(bases: Bases) -> bool:
    return all(basis.size == basis.pencil.n for basis in bases)


def _has_settled(changes: Sequence[float], remainder: float) -> bool:
    """Whether changes halve from one level to the next, or did so on average over the last two."""
    *earlier, before, last = changes
    return last <= max(before / 2, min(before, earlier[-1] / 4) if earlier else 0.0, remainder)


def _error_left(changes: Sequence[float], settled: bool, by_waves: bool) -> float:
    """The error that is left after these changes: the sum of further ones, which halve.

    Waves converge by a power, so there the larger of the last two ratios holds, down to a third.
    """
    *earlier, before, last = changes
    if not settled:
        return max(before, last)
    if by_waves and earlier and min(earlier[-1], before) > 0:
        ratio = min(max(before / earlier[-1], last / before, 1 / 3), 1 / 2)
        last *= ratio / (1 - ratio)
    return max(last, before / (2 * _RATIO))  # a single change can be small by accident


def _every_point(case: Case, pencils: Sequence[Pencil], job: Job) -> Bases:
    cuts = [cuts_of(case, pencil.axis, mode) for mode, pencil in enumerate(pencils)]
    pairs = zip(pencils, cuts, strict=True)
    return job.comm.share([partial(AxisBasis.of_every_point, *pair) for pair in pairs])


def _levels(case: Case, axes: Sequence[Hierarchy], job: Job) -> Iterator[Bases]:
    """Ever larger subspaces, while they fit. Collective."""
    threshold, shape = min(0.1, _FIRST_THRESHOLD * case.solver.tolerance), None
    while axes and threshold > max(axis.lowest for axis in axes):
        job.observer.doing("enlarging the subspace of each axis")
        nodes = _NODES[len(axes)] * case.has_bounds
        bases = job.comm.share([partial(axis.level, threshold, nodes) for axis in axes])
        if _cost(case, sizes_of(bases)) > MOST_UNKNOWNS:
            return
        if sizes_of(bases) != shape:
            yield bases
        threshold, shape = threshold / _RATIO, sizes_of(bases)


def _fits(case: Case, pencils: Sequence[Pencil]) -> bool:
    """Whether to solve on the full grid. Exact transforms allow for more than iterations do."""
    shape = [pencil.n for pencil in pencils]
    if not case.is_separable:
        return max(shape) <= _LONGEST and _cost(case, shape) <= FULL_GRID_POINTS
    if case.time and case.time.steps > DENSE_POINTS:
        return False
    room = FULL_GRID_POINTS * (1 if case.time else 4)
    return all(map(has_whole_spectrum, pencils)) and _cost(case, shape) <= room


def _cost(case: Case, shape: Sequence[int]) -> float:
    """The unknowns, weighted by what each costs: more on long axes, and where iterations nest."""
    if case.is_separable:
        effort = 1 / 16 if is_linear_and_separable(case) else 1 / 4
    elif case.has_regions or case.has_bounds:
        effort = 4 if case.has_medium else 1
    else:  # a few Krylov spaces serve all times
        effort = 1 / min(shape[-1], 6) if case.time else 1
    lengths = sum(min(n, DENSE_POINTS) for n in shape)  # a longer axis has a fast transform
    return math.prod(shape) * max(lengths / 512, 1.0) * effort


def _distances(
    case: Case, stored: Mapping[str, Form], solved: Reference, points: Points | None, job: Job
) -> Figures:
    """Each stored field's relative distance from the reference. Collective."""
    job.observer.doing("comparing the result with that solution")

    def error(name: str) -> float:
        if isinstance(tensor := stored[name], Projected):
            assert points
            return points.distance(stored_control(tensor), _control(case, solved))
        return _distance(tensor, solved.fields[name], solved.bases)

    found = job.comm.share([partial(error, name) for name in solved.fields])
    errors, control = dict(zip(solved.fields, found, strict=True)), stored.get("control")
    is_zero = points and isinstance(control, Projected) and not points.norm(stored_control(control))
    # Zero has no relative accuracy. Only sparsity tells it from a faint control by a margin.
    if points and is_zero and errors["control"] and not case.problem.sparsity:
        faint = job.comm.on_root(partial(ProximalMap(case).error_of_zero, _adjoint(solved), points))
        is_at_rest = isinstance(state := stored["state"], Tucker) and not state.core.any()
        errors |= dict.fromkeys(
            ["control", "state"] if is_at_rest else ["control"], min(faint, 1.0)
        )
    return errors


def _distance(stored: Tucker, field: Array, bases: Bases) -> float:
    """`|stored - field| / |field|` in the norm of the mass matrix, for a field over the `bases`.

    The difference is split into orthogonal parts: that inside all the subspaces, and for each
    axis, that outside its subspace but inside those before it. So no large squares cancel.
    """
    insides, outsides = [], []
    for mode, (basis, factor) in enumerate(zip(bases, stored.factors, strict=True)):
        inside = basis.matrix.T @ basis.pencil.mass(factor)
        if basis.mass is None:
            outsides.append(triangular_factor(factor - basis.matrix @ inside))
        else:  # it is the Ritz vectors that are orthonormal
            inside, field = basis.ritz.analyse(inside), along(field, {mode: basis.duals.T})
            rest = factor - basis.matrix @ (basis.ritz.vectors @ inside)
            span = orthonormal_basis(rest)
            outsides.append(np.linalg.cholesky(span.T @ basis.pencil.mass(span)).T @ span.T @ rest)
        insides.append(inside)
    wholes = [triangular_factor(np.vstack(pair)) for pair in zip(insides, outsides, strict=True)]
    parts = [norm(multiply_modes(stored.core, insides) - field)]
    for mode, outside in enumerate(outsides):
        matrices = [*map(triangular_factor, insides[:mode]), outside, *wholes[mode + 1 :]]
        parts.append(norm(multiply_modes(stored.core, matrices)))
    return relative(math.hypot(*parts), norm(field))


def _changes(case: Case, old: Reference, new: Reference, points: Points | None) -> Figures:
    """How far each field has moved from one level to the next, relative to its size."""
    up = prolongations(old.bases, new.bases)

    def change(name: str, field: Array) -> float:
        if points and name == "control":
            if not field.any() and points.norm(_control(case, new)):  # it lies between the nodes
                return math.inf
            return points.distance(_control(case, old), _control(case, new))
        return relative(norm(field - multiply_modes(old.fields[name], up)), norm(field))

    changes = {name: change(name, field) for name, field in new.fields.items()}
    # Where kinks fall between the nodes is a matter of chance, and so is which field that moves.
    return dict.fromkeys(changes, max(changes.values())) if points else changes


def _control(case: Case, solved: Reference) -> Values:
    """A control with bounds, from the adjoint: only that lies in the subspaces."""
    return ProximalMap(case).for_adjoint(_adjoint(solved))


def _adjoint(solved: Reference) -> Values:
    def values(indices: Sequence[Array]) -> Array:
        rows = [basis.at(index) for basis, index in zip(solved.bases, indices, strict=True)]
        return along(solved.fields["adjoint"], dict(enumerate(rows)))

    return values
