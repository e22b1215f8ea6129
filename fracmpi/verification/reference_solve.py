"""The reference solution of any problem, on dense arrays over some `Bases`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, Face
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.axis_basis import AxisBasis, Bases, constant_on, sizes_of
from fracmpi.verification.conjugate import Unfinished
from fracmpi.verification.dual_newton import optimum
from fracmpi.verification.heterogeneous import Medium
from fracmpi.verification.lattice import Lattice
from fracmpi.verification.matrices import along
from fracmpi.verification.newton_step import Hessian
from fracmpi.verification.problem_data import ProblemData
from fracmpi.verification.single_modes import Scheme, steady_fields
from fracmpi.verification.state_equation import Eigenvalues, Operator, Separable, StateEquation
from fracmpi.verification.term_sums import project_sum
from fracmpi.verification.verdict import relative

_FINEST = 1e-13  # the accuracy beyond which iterations would only meet rounding
_MOST_MARCHED = 2**22  # modes times steps; more spare the optimiser, but each array outgrows 34 MB


class Reference(NamedTuple):
    """A solution's `fields`, as dense arrays over `bases`, sought to a relative `accuracy`.

    `remainder` estimates the relative error that the iterations left, within those bases.
    """

    bases: Bases
    accuracy: float
    fields: dict[str, Array]
    remainder: float

    def on_grid(self, name: str) -> Terms:
        """A field at the grid's points."""
        tensor = Tucker(self.fields[name], tuple(basis.columns for basis in self.bases))
        return Mapped(tensor, [basis.polynomials.basis for basis in self.bases])


def solve_on(
    bases: Bases,
    case: Case,
    data: ProblemData,
    guess: Terms | None,
    accuracy: float,
    coarse: Bases,
    job: Job,
) -> Reference | None:
    """The solution to about a relative `accuracy`, or None if an iteration reaches its limit.

    The optimiser starts from a `guess` of the state. The subspace `coarse`, if any, speeds it up
    for a problem without bounds. Collective; one process iterates.
    """
    project = partial(project_sum, bases=[basis.matrix for basis in bases], job=job)
    arrays = {"target": project(data.target), "source": project([*data.source, *data.initial])}
    faces = {face: project(load) for face, load in data.faces.items()}
    if guess and _is_optimised(case, bases):
        arrays["state"] = project([(1.0, guess)])

    def attempt(accuracy: float) -> tuple[dict[str, Array], float]:
        operator = _operator(case, bases, accuracy := max(accuracy, _FINEST))
        given = _in_medium(case, bases, operator, arrays, faces)
        if not _is_optimised(case, bases):
            return _by_functions(case, bases, operator, given, accuracy)
        helper = None
        if coarse:
            helper = Hessian(case, coarse, _operator(case, coarse, accuracy), job.observer)
        return optimum(Hessian(case, bases, operator, job.observer, helper), given, accuracy)

    def solve() -> Reference | None:
        found = None
        with suppress(Unfinished):
            found = Reference(bases, accuracy, *attempt(accuracy))
            # Where terms cancel, the operator itself has to be more accurate, unless it is exact.
            if found.remainder > 3 * accuracy and not case.is_separable:
                arrays.update(found.fields)
                found = Reference(bases, accuracy, *attempt(accuracy**2 / found.remainder))
        return found

    return job.comm.on_root(solve)


def _is_optimised(case: Case, bases: Bases) -> bool:
    """Whether the fields come from the optimiser, and not from functions of A.

    Those functions exist for a steady integral operator too, but cost more than its linear systems.
    In time they march through every step, which is too slow for very many modes.
    """
    modes = math.prod(sizes_of(bases[: case.dimension])) * case.is_separable
    is_long = bool(case.time and modes * case.time.steps > _MOST_MARCHED)
    is_steady_integral = case.operator.fractional == "integral" and not case.time
    return case.problem.kind == "control" and (
        case.has_regions or case.has_bounds or is_steady_integral or is_long
    )


def _operator(case: Case, bases: Bases, accuracy: float) -> Operator:
    space = bases[: case.dimension]
    if case.is_separable:
        return Separable(case, space)
    return Medium(case, space) if case.has_medium else Lattice(case, space, accuracy / 100)


def _in_medium(
    case: Case,
    bases: Bases,
    operator: Operator,
    arrays: Mapping[str, Array],
    faces: Mapping[Face, Array],
) -> dict[str, Array]:
    """The `arrays`, set to zero in the holes, and one more for the loads of all the "faces"."""
    over_time = (..., None) if case.time else (...,)
    given = {**arrays, "faces": np.zeros(arrays["target"].shape)}
    for face, load in faces.items():
        if case.is_continuous:
            load = _from_ramp(load, face, bases[face.axis], operator)
        gain = operator.at_face(face)[over_time] if isinstance(operator, Medium) else 1.0
        given["faces"] += gain * load
    for array in given.values() if case.hole else ():
        array *= operator.free[over_time]
    return given


def _from_ramp(ramp: Array, face: Face, basis: AxisBasis, operator: Operator) -> Array:
    """On panels, the load of the face values in a `ramp`, or for a `Separable`, their lift."""
    twice_the_mean = 2 * constant_on([basis])[None] / basis.pencil.n**0.5
    values = along(ramp, {face.axis: twice_the_mean})
    if isinstance(operator, Separable):
        return operator.lift(face, values)
    across = basis.matrix.T @ basis.pencil.face_load(face.end)
    return along(values, {face.axis: across[:, None]})


def _by_functions(
    case: Case, bases: Bases, operator: Operator, given: Mapping[str, Array], accuracy: float
) -> tuple[dict[str, Array], float]:
    """Without regions or bounds, each field is a function of A times each datum."""
    equation, problem = StateEquation(case, bases, operator), case.problem
    if problem.kind == "equation":
        parts = equation.uncontrolled(given["target"] + given["source"], given["faces"], accuracy)
        return {"solution": parts[0] + parts[1]}, accuracy * _cancellation(parts)
    scheme = Scheme(case.time) if case.time else None
    in_time = bases[-1].at(np.arange(scheme.steps)) if scheme else np.eye(1)

    def fields_for(datum: str, eigenvalues: Eigenvalues, rows: Array) -> list[Array]:
        mu = eigenvalues.mu
        rows = eigenvalues.of_faces * rows if datum == "faces" else rows
        rows = rows @ in_time.T
        target, load = (rows, 0 * rows) if datum == "target" else (0 * rows, rows)
        if not scheme:
            return list(steady_fields(problem, mu, target, load).values())
        return [field @ in_time for field in scheme.fields(case, mu, target, load).values()]

    windows = equation.loads, equation.fields
    by_datum = [
        operator.functions(partial(fields_for, datum), given[datum], accuracy, *windows)
        for datum in ("target", "source", "faces")
        if datum == "target" or given[datum].any()
    ]
    by_field = dict(zip(("control", "state", "adjoint"), zip(*by_datum, strict=True), strict=True))
    fields = {name: sum(own[1:], own[0]) for name, own in by_field.items()}
    return fields, accuracy * max(map(_cancellation, by_field.values()))


def _cancellation(parts: Sequence[Array]) -> float:
    """By how much relative errors grow when these parts are added up."""
    return relative(sum(map(norm, parts)), norm(sum(parts[1:], parts[0])))
