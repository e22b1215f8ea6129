"""From a result to its measured errors, by the strongest route that its size allows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.case import DATA_SECTIONS
from fracmpi.settings.geometry import grid_of
from fracmpi.targets.assemble import InMemory
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.choice import choose_modes
from fracmpi.verification.diagonal import exact_fields
from fracmpi.verification.distance import distance
from fracmpi.verification.full_grid import corrected_fields
from fracmpi.verification.given import Given
from fracmpi.verification.in_time import norms_in_time
from fracmpi.verification.krylov import Unfinished
from fracmpi.verification.law import bound_errors
from fracmpi.verification.measuring import field_errors, relative_error, with_data, with_doubts
from fracmpi.verification.modes import Modes
from fracmpi.verification.nested import by_solving_again
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.residuals import least_errors
from fracmpi.verification.second_solve import solve_again
from fracmpi.verification.verdict import Verification, by, relative

Fields = dict[str, Tucker]


def measure(result: Result, in_memory: InMemory, job: Job) -> Verification:
    """The stored fields' distances from the exact solution of the discrete problem. Collective."""
    case = result.case
    with job.comm.failing_together():
        pencils = [
            Pencil.of(case.operator, axis, mode, case.uniform_conductivity)
            for mode, axis in enumerate(grid_of(case))
        ]
    job.observer.doing("evaluating the data again")
    given = Given.of(result, pencils, in_memory, job)
    forms = {name: field.tensor for name, field in result.fields.items()}
    stored = {name: f.argument if isinstance(f, Projected) else f for name, f in forms.items()}
    job.observer.doing("finding the modes of the operator")
    modes = choose_modes(case, stored, pencils, given.data, job)
    try:
        found = _by_best_route(modes, forms, stored, given)
        if any(given.doubts.sums) and found.errors:
            found = with_doubts(found, modes, forms, given.doubts)
    except Unfinished:
        note = "The problem in time of some modes was not solved within the limit of iterations."
        found = replace(_found(modes, "none", {}, note), conclusive=False)
    job.observer.doing("comparing the stored data with the original")
    if isinstance(control := forms.get("control"), Projected):
        bounds = job.comm.on_root(partial(bound_errors, case, control))
        found = replace(found, errors=found.errors | bounds)
    found = with_data(found, modes, stored, given.by_name, result.error_estimate)
    return job.comm.broadcast(found)


def _by_best_route(
    modes: Modes, forms: Mapping[str, Form], stored: Fields, given: Given
) -> Verification:
    case, data = modes.case, given.data
    if case.has_bounds or not case.is_separable or (case.time and case.has_regions):
        pencils = [axis.pencil for axis in modes.axes]
        pencils += [Pencil.of_steps(case.time)] if case.time else []
        loads = {face: load.parts for face, load in given.faces.items()}
        return by_solving_again(case, pencils, forms, data, loads, modes.job)
    if not case.has_regions:
        modes.job.observer.doing(f"comparing with the exact solution on {by(modes.shape)} modes")
        return _without_regions(modes, stored, data)
    modes.job.observer.doing("solving again by conjugate gradients")
    return (_by_full_grid_solve if modes.complete else _by_second_solve)(modes, stored, data)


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
    modes.job.observer.doing(f"checking the equations on {by(modes.shape)} modes")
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
