"""From a result to its measured errors, by the strongest route that its size allows."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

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
from fracmpi.verification.mode_errors import by_exact_modes, with_data
from fracmpi.verification.mode_sample import choose_modes
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.problem_data import ProblemData, read_data
from fracmpi.verification.residuals import by_residuals
from fracmpi.verification.solving_again import by_finer_meshes, by_solving_again
from fracmpi.verification.verdict import Verification, undecided


def measure(result: Result, in_memory: InMemory, job: Job) -> Verification:
    """The stored fields' distances from the exact solution of the input's problem. Collective."""
    case, forms = result.case, {name: field.tensor for name, field in result.fields.items()}
    stored = {name: f.argument if isinstance(f, Projected) else f for name, f in forms.items()}
    if broken := {name: math.inf for name, form in forms.items() if not _is_finite(form)}:
        note = "The result holds numbers that are not finite."
        return Verification("none", case.solver.tolerance, broken, (note,))
    if case.is_continuous:
        return job.comm.broadcast(by_finer_meshes(result, in_memory, job))
    with job.comm.failing_together():
        pencils = [
            Pencil.of(case.operator, axis, mode, case.uniform_conductivity)
            for mode, axis in enumerate(grid_of(case))
        ]
    job.observer.doing("evaluating the data again")
    data, originals = read_data(result, pencils, in_memory, job)
    job.observer.doing("finding the modes of the operator")
    modes = choose_modes(case, stored, pencils, data, job)
    try:
        found = _by_best_route(modes, result, stored, data)
    except Unfinished:
        note = "The problem in time of some modes was not solved within the limit of iterations."
        found = undecided(case.solver.tolerance, note)
    job.observer.doing("comparing the stored data with the original")
    if isinstance(control := forms.get("control"), Projected):
        bounds = job.comm.on_root(partial(bound_errors, case, modes.grid, control))
        found = replace(found, errors=found.errors | bounds)
    found = with_data(found, modes, stored, originals, result.error_estimate)
    return job.comm.broadcast(found)


def _by_best_route(
    modes: Modes, result: Result, stored: Mapping[str, Tucker], data: ProblemData
) -> Verification:
    """The errors by the best route that fits. In `stored`, a bounded control is its argument."""
    case = modes.case
    if case.is_separable and not (case.has_regions or case.has_bounds):
        return by_exact_modes(modes, stored, data)
    found = by_solving_again(modes, result, data)
    if found.conclusive or not found.passed or not is_linear_and_separable(case):
        return found
    least = by_residuals(modes, stored, data)
    notes = (" ".join([*found.notes, *least.notes]),)
    return replace(least, errors=found.errors | least.errors, notes=notes)


def _is_finite(form: Form) -> bool:
    if isinstance(form, Projected):
        parts = (part for part in (form.argument, form.lower, form.upper) if part)
        return math.isfinite(form.threshold) and all(map(_is_finite, parts))
    return all(np.isfinite(array).all() for array in (form.core, *form.factors))
