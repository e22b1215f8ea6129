"""From a result to its measured errors, by the strongest route that its size allows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fracmpi.arrays import Array
from fracmpi.axes.grid import grid_of
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.results.field import tucker_of
from fracmpi.results.result import Result
from fracmpi.settings.case import ENTRY_SECTIONS
from fracmpi.settings.loading import load_placement
from fracmpi.targets.assemble import InMemory
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.choice import choose_modes
from fracmpi.verification.diagonal import exact_fields
from fracmpi.verification.distance import distance
from fracmpi.verification.faces import face_load
from fracmpi.verification.full_grid import corrected_fields
from fracmpi.verification.modes import Modes
from fracmpi.verification.nested import by_solving_again
from fracmpi.verification.original import Data, original
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.regions import disjoint, holes_of
from fracmpi.verification.residuals import least_errors
from fracmpi.verification.second_solve import solve_again
from fracmpi.verification.sums import Sum
from fracmpi.verification.verdict import Verification, by, relative

Fields = dict[str, Tucker]


def verify(
    result: Result,
    comm: Any = None,
    *,
    target: object = None,
    source: object = None,
    resample: str | None = None,
    extent: Sequence[Any] | None = None,
    fill: float | None = None,
    select: Mapping[Any, int] | None = None,
) -> Verification:
    """Measure the stored fields against the exact solution of the discrete problem. Collective.

    The other arguments are those that were given to `solve`, if any were.
    """
    case, job, grid = result.case, Job(as_communicator(comm)), grid_of(result.case)
    if case.time or case.has_bounds:
        raise InputError("verify has no route for a result with [time], bounds or sparsity")
    keys = {"resample": resample, "extent": extent, "fill": fill, "select": select}
    in_memory = InMemory({"target": target, "source": source}, load_placement(keys, len(grid)))
    with job.comm.failing_together():
        pencils = [
            Pencil.of(case.operator, axis, mode, case.uniform_conductivity)
            for mode, axis in enumerate(grid)
        ]
    given = {name: original(name, result, grid, in_memory, job) for name in ENTRY_SECTIONS}
    faces = {f: face_load(f, case, pencils, job) for f in case.face if f.value}
    load = [part for face in faces.values() for part in face.parts]
    data = Data(given["target"].parts, given["source"].parts, load)
    modes = choose_modes(result, pencils, data, job)
    stored = {name: tucker_of(field) for name, field in result.fields.items()}
    if not case.is_separable:
        loads = {face: datum.parts for face, datum in faces.items()}
        found = by_solving_again(case, pencils, stored, data, loads, job)
    elif not case.has_regions:
        found = _without_regions(modes, stored, data)
    elif modes.complete:
        found = _by_full_grid_solve(modes, stored, data)
    else:
        found = _by_second_solve(modes, stored, data)

    errors, notes = dict(found.errors), list(found.notes)
    for name, datum in (given | {f"face {f.side}": d for f, d in faces.items()}).items():
        if datum.excuse:
            errors |= {} if datum.error is None else {name: datum.error}
            notes.append(datum.excuse)
        elif name in stored:
            errors |= _errors(modes, stored, [(name, _outside_holes(modes, datum.parts))])
            if errors[name] > max(found.tolerance, result.error_estimate):
                notes.append(
                    f"The stored {name} differs from the input's. That is to be expected if a "
                    "data file has changed since the solve."
                )
    return job.comm.broadcast(replace(found, errors=errors, notes=tuple(notes)))


def _without_regions(modes: Modes, stored: Fields, data: Data) -> Verification:
    errors = _errors(modes, stored, exact_fields(modes, data, modes.coefficients(data.target)))
    if modes.complete:
        note = "Every mode of the grid was compared with the exact solution."
        return _found(modes, "all modes", errors, note)
    note = f"The errors are estimates, from the exact solution on {by(modes.shape)} modes."
    return _found(modes, "sampled modes", errors, note)


def _by_full_grid_solve(modes: Modes, stored: Fields, data: Data) -> Verification:
    exact, finished = corrected_fields(modes, stored, data)
    note = "The problem was solved again on the full grid, by conjugate gradients."
    if not finished:
        note += " They reached their iteration limit, so the true errors may be larger."
    errors = _errors(modes, stored, exact.items())
    return replace(_found(modes, "full-grid solve", errors, note), conclusive=finished)


def _by_second_solve(modes: Modes, stored: Fields, data: Data) -> Verification:
    comm, tolerance = modes.job.comm, modes.case.solver.tolerance
    sizes = {name: modes.exact_norm(tensor) for name, tensor in stored.items()}
    second = solve_again(modes, data, sizes, tolerance / 10)
    if second is None:
        excuse = "The regions or the data have too much detail for a second solve."
        return _by_residuals(modes, stored, data, excuse)

    def error(name: str) -> float:
        field = second.fields[name]
        return relative(distance(stored[name], field, second.spaces), norm(field))

    errors = dict(
        zip(second.fields, comm.share([partial(error, n) for n in second.fields]), strict=True)
    )
    bounds = comm.broadcast(second.bounds)
    note = (
        f"The problem was solved again with {by(second.fields['control'].shape)} unknowns. The "
        "figures are the distances from that solution, plus or minus a bound on its own error, "
        f"which comes from its residuals on {by(modes.shape)} exact modes."
    )
    found = replace(_found(modes, "second solve", errors, note), uncertainties=bounds)
    refuted = any(errors[name] - bounds[name] > tolerance for name in errors)
    if refuted or found.confirmed or max(bounds.values()) <= tolerance / 10:
        return found
    excuse = (
        f"A second solve found errors of up to {max(errors.values()):.1e}, but its own could be "
        f"bounded only by {max(bounds.values()):.1e}."
    )
    return _by_residuals(modes, stored, data, excuse)


def _by_residuals(modes: Modes, stored: Fields, data: Data, excuse: str) -> Verification:
    least, most = least_errors(modes, stored, data)
    note = (
        f"{excuse} So the equations were checked on {by(modes.shape)} modes. Each figure is the "
        "least error in the fields that can explain a residual: one above the tolerance shows "
        "that the result is wrong, but figures below it do not prove it right. The same residuals "
        f"bound the control's error by about {most:.1e}, which is usually far too cautious."
    )
    return replace(_found(modes, "sampled residuals", least, note), conclusive=False)


def _outside_holes(modes: Modes, parts: Sum) -> Array:
    """The coefficients of a sum that is set to zero in the holes. Collective."""
    total = modes.coefficients(parts)
    for hole in disjoint(holes_of(modes.case)):
        total -= modes.coefficients(parts, outer=hole)
    return total


def _errors(modes: Modes, stored: Fields, exact: Iterable[tuple[str, Array]]) -> dict[str, float]:
    errors = {}
    for name, coefficients in exact:
        error = modes.norm(modes.coefficients([(1.0, stored[name])]) - coefficients)
        # A sample can miss much of an oscillatory field, whose stored norm is known exactly.
        size = max(modes.norm(coefficients), modes.exact_norm(stored[name]) - error)
        errors[name] = relative(error, size)
    return errors


def _found(modes: Modes, route: str, errors: dict[str, float], note: str) -> Verification:
    return Verification(route, modes.case.solver.tolerance, errors, (note,))
