"""From a result to its measured errors, by the strongest route that its size allows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.geometry import grid_of
from fracmpi.targets.assemble import InMemory
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.bounded_control import bound_errors
from fracmpi.verification.conjugate import Unfinished
from fracmpi.verification.exact_modes import Modes, is_linear_and_separable
from fracmpi.verification.measuring import field_errors, with_data, with_doubts
from fracmpi.verification.mode_sample import choose_modes
from fracmpi.verification.nested import by_solving_again
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.problem_data import Given
from fracmpi.verification.residuals import least_errors
from fracmpi.verification.verdict import Verification, by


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
        found = Verification("none", case.solver.tolerance, {}, (note,), conclusive=False)
    job.observer.doing("comparing the stored data with the original")
    if isinstance(control := forms.get("control"), Projected):
        bounds = job.comm.on_root(partial(bound_errors, case, control))
        found = replace(found, errors=found.errors | bounds)
    found = with_data(found, modes, stored, given.by_name, result.error_estimate)
    return job.comm.broadcast(found)


def _by_best_route(
    modes: Modes, forms: Mapping[str, Form], stored: Mapping[str, Tucker], given: Given
) -> Verification:
    case, observer, tolerance = modes.case, modes.job.observer, modes.case.solver.tolerance
    if case.is_separable and not (case.has_regions or case.has_bounds):
        observer.doing(f"comparing with the exact solution on {by(modes.shape)} modes")
        errors = field_errors(modes, stored, given.data)
        if modes.complete:
            note = "Every mode of the grid was compared with the exact solution."
            return Verification("all modes", tolerance, errors, (note,))
        note = f"The errors are estimates, from the exact solution on {by(modes.shape)} modes."
        return Verification("sampled modes", tolerance, errors, (note,))

    found = by_solving_again(modes, forms, given)
    if found.conclusive or not found.passed or not is_linear_and_separable(case):
        return found
    observer.doing(f"checking the equations on {by(modes.shape)} modes")
    least, most = least_errors(modes, stored, given.data)
    note = (
        f"So the equations were checked on {by(modes.shape)} modes. Each of their figures is the "
        "least error in the fields that can explain a residual: one above the tolerance shows "
        "that the result is wrong, but figures below it do not prove it right. The same residuals "
        f"bound the control's error by about {most:.1e}, which is usually far too cautious."
    )
    notes = (" ".join([*found.notes, note]),)
    return Verification(
        "sampled residuals", tolerance, found.errors | least, notes, conclusive=False
    )
