"""The routes for a medium, the integral operator, bounds, and regions with time.

A small grid is solved in full. A large one is solved in ever richer subspaces, and the changes
from one to the next show how far the last can be trusted.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, Face
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.distance import distance
from fracmpi.verification.ladder import ladders
from fracmpi.verification.law import Law, Points, Values, stored_control
from fracmpi.verification.line_solve import Solved, solve_on
from fracmpi.verification.lines import Line, Masses, cuts_of
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import DENSE_POINTS, has_whole_spectrum
from fracmpi.verification.sums import Sum
from fracmpi.verification.verdict import Figures, Verification, by, judged, relative
from fracmpi.verification.window import along

FULL_GRID_POINTS, MOST_UNKNOWNS = 2**21, 3 * 2**21

_LONGEST = 1024  # of an axis with every point, if the operator is not separable
_FIRST_FLOOR, _STRIDE = 200.0, 5.0  # in tolerances; and from one floor to the next
_NODES = {1: 8, 2: 4, 3: 2, 4: 2}  # per unknown of an axis, by the number of modes
_CHEAP = 2**16  # unknowns, up to which the figures are sharpened after the verdict is clear


def by_solving_again(
    case: Case,
    pencils: Sequence[Pencil],
    stored: Mapping[str, Form],
    data: Data,
    loads: Mapping[Face, Sum],
    job: Job,
) -> Verification:
    """`loads` are the faces' parts of `data.load`, as they would be with no medium. Collective."""
    sums: dict[str | Face, Sum] = {"target": data.target, "source": [*data.source, *data.initial]}
    sums.update(loads.items())
    start = "state" if case.has_bounds or case.time else "control"
    sums[start] = [(1.0, own)] if isinstance(own := stored.get(start), Tucker) else []
    control = stored.get("control")
    points = job.comm.on_root(partial(Points, control)) if isinstance(control, Projected) else None
    tolerance, comm = case.solver.tolerance, job.comm
    note = "No second solution could be found within the limits on its size and its iterations."
    found = Verification("nested solves", tolerance, {}, (note,), conclusive=False)
    previous, changes, full = None, list[Figures](), tuple(pencil.n for pencil in pencils)
    spaces = _spaces(case, pencils, data, job)
    first = list(islice(spaces, 3))
    if len(first) < 3 and full not in map(_shape, first):  # two solves would give no figures
        return found
    for lines in chain(first, spaces):
        job.observer.doing(f"solving again with {by(_shape(lines))} unknowns")
        if (solved := solve_on(lines, case, sums, job)) is None:
            break
        if _shape(lines) == full:
            note = "The problem was solved again on the full grid."
            slacks = dict.fromkeys(solved.fields, solved.slack)
            errors = _distances(case, stored, solved, points, job)
            return judged(Verification("full-grid solve", tolerance, errors, (note,), slacks), True)
        if previous:
            changes.append(comm.on_root(partial(_changes, case, previous, solved, points)))
        previous = solved
        if start == "state":
            bases = tuple(line.space.columns for line in lines)
            polynomials = [line.space.whole.basis for line in lines]
            sums[start] = [(1.0, Mapped(Tucker(solved.fields[start], bases), polynomials))]
        if len(changes) < 2:
            continue
        last = changes[-1]
        series = {name: [change[name] for change in changes] for name in last}
        settled = all(_has_settled(own, solved.slack) for own in series.values())
        spreads = {
            name: _left(own, settled, case.has_bounds) + solved.slack
            for name, own in series.items()
        }
        note = (
            f"The problem was solved again {len(changes) + 1} times with more and more unknowns, "
            f"at last {by(_shape(lines))}. The error of that last solution is estimated, not "
            "bounded, from how much each solution differs from the one before."
        )
        errors = _distances(case, stored, solved, points, job)
        found = judged(Verification("nested solves", tolerance, errors, (note,), spreads), settled)
        decided = found.confirmed or not found.passed
        sharp = _cost(case, _shape(lines)) > _CHEAP or max(spreads.values()) <= tolerance / 5
        if settled and ((decided and sharp) or max(last.values()) <= solved.slack):
            break
    return found


def _has_settled(changes: Sequence[float], slack: float) -> bool:
    """Whether they halve from one to the next, or have done so on average over the last two."""
    *earlier, before, last = changes
    return last <= max(before / 2, min(before, earlier[-1] / 4) if earlier else 0.0, slack)


def _left(changes: Sequence[float], settled: bool, by_waves: bool) -> float:
    """The error that is left after these changes: the sum of further ones, which halve.

    Waves converge by a power, so there the larger of the last two ratios holds, down to a third.
    """
    *earlier, before, last = changes
    if not settled:
        return max(before, last)
    if by_waves and earlier and min(earlier[-1], before) > 0:
        ratio = min(max(before / earlier[-1], last / before, 1 / 3), 1 / 2)
        last *= ratio / (1 - ratio)
    return max(last, before / (2 * _STRIDE))  # a single change can be small by accident


def _spaces(case: Case, pencils: Sequence[Pencil], data: Data, job: Job) -> Iterator[list[Line]]:
    """The full grid if it is small; else nested subspaces, while they fit. Collective."""
    if _fits(case, pencils):
        cuts = [cuts_of(case, pencil.axis, mode) for mode, pencil in enumerate(pencils)]
        tasks = [partial(Line.of_every_point, *pair) for pair in zip(pencils, cuts, strict=True)]
        yield job.comm.share(tasks)
        return
    job.observer.doing("listing the shapes that the fields can have along each axis")
    axes, nodes = ladders(case, pencils, data, job), _NODES[len(pencils)] * case.has_bounds
    floor, shape = min(0.1, _FIRST_FLOOR * case.solver.tolerance), None
    while axes and floor > max(ladder.lowest for ladder in axes):
        job.observer.doing("enlarging the subspace of each axis")
        lines = job.comm.share([partial(ladder.rung, floor, nodes) for ladder in axes])
        if _cost(case, _shape(lines)) > MOST_UNKNOWNS:
            return
        if _shape(lines) != shape:
            yield lines
        floor, shape = floor / _STRIDE, _shape(lines)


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
    """The unknowns, which count for more on long axes, and where solves are nested three deep."""
    nested = case.has_medium and (case.has_regions or case.has_bounds)
    effort = 1 / 4 if case.is_separable else 4 if nested else 1
    lengths = sum(min(n, DENSE_POINTS) for n in shape)  # a longer axis has a fast transform
    return math.prod(shape) * max(lengths / 512, 1.0) * effort


def _distances(
    case: Case, stored: Mapping[str, Form], solved: Solved, points: Points | None, job: Job
) -> Figures:
    job.observer.doing("comparing the result with that solution")
    spaces = [line.space for line in solved.lines]

    def error(name: str) -> float:
        if isinstance(tensor := stored[name], Projected):
            assert points
            return points.distance(stored_control(tensor), _control(case, solved))
        field = Masses(solved.lines).times(solved.fields[name])
        on_ritz = along(field, {m: space.coordinates.vectors.T for m, space in enumerate(spaces)})
        return relative(distance(tensor, on_ritz, spaces), norm(on_ritz))

    found = job.comm.share([partial(error, name) for name in solved.fields])
    errors = dict(zip(solved.fields, found, strict=True))
    control = stored.get("control")
    is_zero = points and isinstance(control, Projected) and not points.norm(stored_control(control))
    # Zero has no relative accuracy. Only sparsity tells it from a faint control by a margin.
    if points and is_zero and errors["control"] and not case.problem.sparsity:
        faint = job.comm.on_root(partial(Law(case).error_of_zero, _adjoint(solved), points))
        is_at_rest = isinstance(state := stored["state"], Tucker) and not state.core.any()
        zero = ["control", "state"] if is_at_rest else ["control"]
        errors |= dict.fromkeys(zero, min(faint, 1.0))
    return errors


def _changes(case: Case, old: Solved, new: Solved, points: Points | None) -> Figures:
    pairs = zip(new.lines, old.lines, strict=True)
    up = [fine.space.columns.T @ coarse.space.columns for fine, coarse in pairs]

    def change(name: str, field: Array) -> float:
        if points and name == "control":
            if not field.any() and points.norm(_control(case, new)):  # it lies between the nodes
                return math.inf
            return points.distance(_control(case, old), _control(case, new))
        return relative(norm(field - multiply_modes(old.fields[name], up)), norm(field))

    changes = {name: change(name, field) for name, field in new.fields.items()}
    # Where kinks fall between the nodes is a matter of chance, and so is which field that moves.
    return dict.fromkeys(changes, max(changes.values())) if points else changes


def _control(case: Case, solved: Solved) -> Values:
    """A control with bounds does not lie in the subspaces, but its adjoint does."""
    return Law(case).for_adjoint(_adjoint(solved))


def _adjoint(solved: Solved) -> Values:
    def values(indices: Sequence[Array]) -> Array:
        rows = [line.space.at(index) for line, index in zip(solved.lines, indices, strict=True)]
        return along(solved.fields["adjoint"], dict(enumerate(rows)))

    return values


def _shape(lines: Sequence[Line]) -> tuple[int, ...]:
    return tuple(line.space.size for line in lines)
