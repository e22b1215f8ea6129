"""From a result to its measured errors, by the strongest route that its size allows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fracmpi.axes.grid import grid_of
from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.results.result import Result
from fracmpi.settings.case import DATA_SECTIONS
from fracmpi.settings.loading import load_placement
from fracmpi.targets.assemble import InMemory
from fracmpi.tensors.entries import Form
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.choice import choose_modes
from fracmpi.verification.diagonal import exact_fields
from fracmpi.verification.distance import distance
from fracmpi.verification.faces import face_load
from fracmpi.verification.full_grid import corrected_fields
from fracmpi.verification.in_time import norms_in_time
from fracmpi.verification.law import Points, bound_errors, stored_control
from fracmpi.verification.measuring import datum_error, effects, field_errors, relative_error
from fracmpi.verification.modes import Modes
from fracmpi.verification.nested import by_solving_again
from fracmpi.verification.original import Data, Original, original
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.residuals import least_errors
from fracmpi.verification.second_solve import solve_again
from fracmpi.verification.stepping import Scheme
from fracmpi.verification.verdict import Verification, by, judged, relative

Fields = dict[str, Tucker]


def verify(
    result: Result,
    comm: Any = None,
    *,
    target: object = None,
    source: object = None,
    initial: object = None,
    resample: str | None = None,
    extent: Sequence[Any] | None = None,
    fill: float | None = None,
    select: Mapping[Any, int] | None = None,
) -> Verification:
    """Measure the stored fields against the exact solution of the discrete problem. Collective.

    The other arguments are those that were given to `solve`, if any were.
    """
    case, job = result.case, Job(as_communicator(comm))
    keys = {"resample": resample, "extent": extent, "fill": fill, "select": select}
    placement = load_placement(keys, len(case.grid.n), case.time is not None)
    in_memory = InMemory({"target": target, "source": source, "initial": initial}, placement)
    with job.comm.failing_together():
        pencils = [
            Pencil.of(case.operator, axis, mode, case.uniform_conductivity)
            for mode, axis in enumerate(grid_of(case))
        ]
    given = {name: original(name, result, in_memory, job) for name in DATA_SECTIONS}
    faces = {f: face_load(f, case, pencils, job) for f in case.face if f.value}
    if case.time:
        given["initial"] = given["initial"].times(Scheme(case.time).initial_load)
        faces = {face: load.times(np.ones(case.time.steps)) for face, load in faces.items()}
    acting = given | ({"target": given["target"].at_the_end()} if case.observes_final else {})
    load = [part for face in faces.values() for part in face.parts]
    data = Data(**{name: datum.parts for name, datum in acting.items()}, load=load)
    forms = {name: field.tensor for name, field in result.fields.items()}
    stored = {name: f.argument if isinstance(f, Projected) else f for name, f in forms.items()}
    modes = choose_modes(case, stored, pencils, data, job)
    if case.has_bounds or not case.is_separable or (case.time and case.has_regions):
        loads = {face: datum.parts for face, datum in faces.items()}
        time = [Pencil.of_steps(case.time)] if case.time else []
        found = by_solving_again(case, [*pencils, *time], forms, data, loads, job)
    elif not case.has_regions:
        found = _without_regions(modes, stored, data)
    elif modes.complete:
        found = _by_full_grid_solve(modes, stored, data)
    else:
        found = _by_second_solve(modes, stored, data)

    doubts = Data(**{name: datum.doubt for name, datum in acting.items()}, load=())
    if any(doubts.sums) and found.errors:
        found = _with_doubts(found, modes, forms, doubts)
    if isinstance(control := forms.get("control"), Projected):
        bounds = job.comm.on_root(partial(bound_errors, case, control))
        found = replace(found, errors=found.errors | bounds)
    data_by_name = given | {f"face {face.side}": datum for face, datum in faces.items()}
    return job.comm.broadcast(_with_data(found, modes, result, stored, data_by_name))


def _with_doubts(
    found: Verification, modes: Modes, forms: Mapping[str, Form], doubts: Data
) -> Verification:
    """With what the doubts about the data add to each uncertainty."""

    def size(form: Form) -> float:
        if isinstance(form, Projected):
            return Points(form).norm(stored_control(form))
        return modes.exact_norm(form)

    spreads = {
        name: relative(own, size(forms[name])) for name, own in effects(modes, doubts).items()
    }
    most = max(spreads.values())  # for an equation's residual, which involves several fields
    total = {n: found.uncertainties.get(n, 0.0) + spreads.get(n, most) for n in found.errors}
    return judged(replace(found, uncertainties=total))


def _with_data(
    found: Verification, modes: Modes, result: Result, stored: Fields, data: Mapping[str, Original]
) -> Verification:
    """With a figure for each datum, and the notes on it."""
    errors, notes = dict(found.errors), list(found.notes)
    for name, datum in data.items():
        notes += [datum.excuse] if datum.excuse else []
        if datum.error is not None:
            errors[name] = datum.error
        elif name in stored and not any(terms is stored[name] for _, terms in datum.parts):
            errors[name], smoothed = datum_error(modes, name, stored[name], datum)
            if smoothed:
                notes.append(f"The figure for the stored {name} is its error after smoothing.")
            if errors[name] > max(found.tolerance, result.error_estimate):
                notes.append(
                    f"The stored {name} differs from the input's. That is to be expected if a "
                    "data file has changed since the solve."
                )
    return replace(found, errors=errors, notes=tuple(notes))


def _without_regions(modes: Modes, stored: Fields, data: Data) -> Verification:
    if modes.case.time:
        solved = {name: tensor for name, tensor in stored.items() if name not in DATA_SECTIONS}
        norms = norms_in_time(modes, data, solved)
        errors = {n: relative_error(modes, stored[n], *own.tolist()) for n, own in norms.items()}
    else:
        errors = field_errors(modes, stored, exact_fields(modes, data))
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
    errors = field_errors(modes, stored, exact.items())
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


def _found(modes: Modes, route: str, errors: dict[str, float], note: str) -> Verification:
    return Verification(route, modes.case.solver.tolerance, errors, (note,))
