"""From a result to its measured errors, by the strongest route that its size allows."""

from collections.abc import Iterable
from dataclasses import replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import grid_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.choice import choose_modes
from fracmpi.verification.diagonal import exact_fields
from fracmpi.verification.full_grid import corrected_fields
from fracmpi.verification.modes import Modes, Sum
from fracmpi.verification.original import reference_target
from fracmpi.verification.residuals import error_bounds
from fracmpi.verification.verdict import Verification, relative

Fields = dict[str, Tucker]

_OTHER_TARGET = (
    "The stored target differs from the input's. That is to be expected if a data file has changed "
    "since the solve."
)


def verify(
    result: Result, comm: Communicator | None = None, *, target: object = None
) -> Verification:
    """Measure the stored fields against the exact solution of the discrete problem. Collective.

    `target` is the object that was given to `solve`, if one was.
    """
    job, grid = Job(comm or Communicator()), grid_of(result.case)
    reference = reference_target(result, grid, target, job)
    modes = choose_modes(result, grid, reference.parts, job)
    stored = {name: field.tensor for name, field in result.fields.items()}
    coefficients = modes.coefficients(reference.parts)
    if not result.case.has_regions:
        found = _without_regions(modes, stored, coefficients)
    elif modes.complete:
        found = _by_full_grid_solve(modes, stored, coefficients)
    else:
        found = _by_residuals(modes, stored, reference.parts)

    errors, notes = dict(found.errors), list(found.notes)
    if reference.excuse:
        errors |= {} if reference.error is None else {"target": reference.error}
        notes.append(reference.excuse)
    else:
        errors |= _errors(modes, stored, [("target", coefficients)])
        if errors["target"] > max(found.tolerance, result.error_estimate):
            notes.append(_OTHER_TARGET)
    return job.comm.broadcast(replace(found, errors=errors, notes=tuple(notes)))


def _without_regions(modes: Modes, stored: Fields, target: Array) -> Verification:
    errors = _errors(modes, stored, exact_fields(modes.case.problem, modes.rho, target))
    if modes.complete:
        note = "Every mode of the grid was compared with the exact solution."
        return _found(modes, "all modes", errors, note)
    note = f"The errors are estimates, from the exact solution on {_count(modes)} modes."
    return _found(modes, "sampled modes", errors, note)


def _by_full_grid_solve(modes: Modes, stored: Fields, target: Array) -> Verification:
    exact, finished = modes.job.comm.on_root(lambda: corrected_fields(modes, stored, target))
    note = "The problem was solved again on the full grid, by conjugate gradients."
    if not finished:
        note += " They reached their iteration limit, so the true errors may be larger."
    return _found(modes, "full-grid solve", _errors(modes, stored, exact.items()), note)


def _by_residuals(modes: Modes, stored: Fields, target: Sum) -> Verification:
    least, most = error_bounds(modes, stored, target)
    note = (
        f"The equations were checked on {_count(modes)} modes. Each figure is the least error in "
        "the fields that can explain a residual: one above the tolerance shows that the result "
        "is wrong, but figures below it do not prove it right. The same residuals bound the "
        f"control's error by about {most:.1e}, which is usually far too cautious."
    )
    return _found(modes, "sampled residuals", least, note)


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


def _count(modes: Modes) -> str:
    return " x ".join(map(str, modes.shape))
