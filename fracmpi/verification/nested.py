"""The routes for a medium or the integral operator, whose eigenvectors are not known.

A small grid is solved in full. A large one is solved in ever richer subspaces, and the changes
from one to the next show how far the last can be trusted.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, Face
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.distance import distance
from fracmpi.verification.ladder import FINEST, ladders
from fracmpi.verification.line_solve import Solved, solve_on
from fracmpi.verification.lines import Line, cuts_of
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.sums import Sum
from fracmpi.verification.verdict import Verification, by, relative

FULL_GRID_POINTS, MOST_UNKNOWNS = 2**21, 3 * 2**21

_LONGEST = 1024  # of an axis with every point, which is diagonalised
_FIRST_FLOOR, _STRIDE = 200.0, 5.0  # in tolerances; and from one floor to the next
_CHEAP = 2**16  # unknowns, up to which the figures are sharpened after the verdict is clear
_CAUTION = 3.0  # times the uncertainty, before a rough figure may refute a result

Figures = dict[str, float]


def by_solving_again(
    case: Case,
    pencils: Sequence[Pencil],
    stored: Mapping[str, Tucker],
    data: Data,
    loads: Mapping[Face, Sum],
    job: Job,
) -> Verification:
    """`loads` are the faces' parts of `data.load`, as they would be with no medium. Collective."""
    start = [(1.0, stored["control"])] if "control" in stored else []
    sums: dict[str | Face, Sum] = {"target": data.target, "source": data.source, "control": start}
    sums.update(loads.items())
    tolerance, comm = case.solver.tolerance, job.comm
    note = "No second solution could be found within the limits on its size and its iterations."
    found = Verification("nested solves", tolerance, {}, (note,), conclusive=False)
    previous, changes = None, list[Figures]()
    for lines in _spaces(case, pencils, data, job):
        if (solved := solve_on(lines, case, sums, job)) is None:
            break
        if _shape(lines) == case.grid.n:
            note = "The problem was solved again on the full grid."
            slacks = dict.fromkeys(solved.fields, solved.slack)
            errors = _distances(stored, solved, job)
            return _judged(
                Verification("full-grid solve", tolerance, errors, (note,), slacks), True
            )
        if previous:
            changes.append(comm.on_root(partial(_changes, previous, solved)))
        previous = solved
        if len(changes) < 2:
            continue
        before, last = changes[-2:]
        settled = all(last[name] <= max(before[name] / 2, solved.slack) for name in last)
        # A single change can be small by accident.
        weight = 1 / (2 * _STRIDE) if settled else 1.0
        spreads = {name: max(last[name], weight * before[name]) + solved.slack for name in last}
        note = (
            f"The problem was solved again in {len(changes) + 1} ever richer spaces, the last with "
            f"{by(_shape(lines))} unknowns. Its own error is estimated, not bounded: it is taken "
            "to be the change from the space before."
        )
        errors = _distances(stored, solved, job)
        found = _judged(Verification("nested solves", tolerance, errors, (note,), spreads), settled)
        decided = found.confirmed or not found.passed
        sharp = _cost(case, _shape(lines)) > _CHEAP or max(spreads.values()) <= tolerance / 5
        if settled and ((decided and sharp) or max(last.values()) <= solved.slack):
            break
    return found


def _judged(found: Verification, settled: bool) -> Verification:
    """Figures that are too uncertain for a verdict give way to the least errors that fit them."""
    spreads = found.uncertainties
    least = {name: max(0.0, e - _CAUTION * spreads[name]) for name, e in found.errors.items()}
    refuted = max(least.values()) > found.tolerance
    if settled and (refuted or found.confirmed or max(spreads.values()) <= found.tolerance / 10):
        return found
    note = (
        f"It differs from the result by up to {max(found.errors.values()):.1e}, but is itself "
        f"uncertain by {max(spreads.values()):.1e}{'' if settled else ' or more'}. Each figure is "
        f"the difference less {_CAUTION:g} times the uncertainty: one above the tolerance shows "
        "that the result is wrong, but figures below it do not prove it right."
    )
    notes = (*found.notes, note)
    return replace(found, errors=least, notes=notes, uncertainties={}, conclusive=False)


def _spaces(case: Case, pencils: Sequence[Pencil], data: Data, job: Job) -> Iterator[list[Line]]:
    """The full grid if it is small; else nested subspaces, while they fit. Collective."""
    if max(case.grid.n) <= _LONGEST and _cost(case, case.grid.n) <= FULL_GRID_POINTS:
        cuts = [cuts_of(case, pencil.axis, mode) for mode, pencil in enumerate(pencils)]
        tasks = [partial(Line.of_every_point, *pair) for pair in zip(pencils, cuts, strict=True)]
        yield job.comm.share(tasks)
        return
    axes = ladders(case, pencils, data, job)
    floor, shape = min(0.1, _FIRST_FLOOR * case.solver.tolerance), None
    while axes and floor > FINEST:
        lines = job.comm.share([partial(ladder.rung, floor) for ladder in axes])
        if _cost(case, _shape(lines)) > MOST_UNKNOWNS:
            return
        if _shape(lines) != shape:
            yield lines
        floor, shape = floor / _STRIDE, _shape(lines)


def _cost(case: Case, shape: Sequence[int]) -> float:
    """The unknowns, which count for more on long axes, and where solves are nested three deep."""
    nesting = 4 if case.has_medium and case.has_regions else 1
    return math.prod(shape) * max(sum(shape) / 512, 1.0) * nesting


def _distances(stored: Mapping[str, Tucker], solved: Solved, job: Job) -> Figures:
    spaces = [line.space for line in solved.lines]

    def error(name: str) -> float:
        on_ritz = multiply_modes(solved.fields[name], [s.coordinates.vectors.T for s in spaces])
        return relative(distance(stored[name], on_ritz, spaces), norm(on_ritz))

    errors = job.comm.share([partial(error, name) for name in solved.fields])
    return dict(zip(solved.fields, errors, strict=True))


def _changes(old: Solved, new: Solved) -> Figures:
    pairs = zip(new.lines, old.lines, strict=True)
    up = [fine.space.columns.T @ coarse.space.columns for fine, coarse in pairs]
    return {
        name: relative(norm(field - multiply_modes(old.fields[name], up)), norm(field))
        for name, field in new.fields.items()
    }


def _shape(lines: Sequence[Line]) -> tuple[int, ...]:
    return tuple(line.space.size for line in lines)
