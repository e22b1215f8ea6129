"""All that drives a result's problem, read or evaluated again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fracmpi.axes.grid import GridAxis
from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.case import DATA_SECTIONS, Case, Face
from fracmpi.settings.data_formulas import face_formula
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.targets.assemble import InMemory
from fracmpi.targets.sampled import SampledSummand
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.original import Original, error_at_fresh_points, original
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.single_modes import Scheme
from fracmpi.verification.term_sums import Sum

_FACE_ACCURACY = 1e-4  # in tolerances, of a formula that has to be compressed; it sets the rank


@dataclass(frozen=True, eq=False)
class ProblemData:
    """The data of a problem as sums of terms, on the axes of space and then any time.

    Attributes:
        target: The target. If only the final state is observed, it is zero before the last step.
        source: The source.
        initial: The source that has the effect of the initial value.
        faces: For each face that has a value, its load b. The lift solves `A lift = b`. On panels,
            the axis's `carrier` takes the place of the load across the face.
        uncertainty: If any datum is interpolated, these data less those from fewer points.
    """

    target: Sum
    source: Sum
    initial: Sum
    faces: dict[Face, Sum]
    uncertainty: "ProblemData | None" = None

    @property
    def load(self) -> Sum:
        """The load of all the faces together."""
        return [part for parts in self.faces.values() for part in parts]

    @property
    def sums(self) -> list[Sum]:
        return [self.target, self.source, self.initial, self.load]

    def from_fewer_points(self) -> "ProblemData":
        """The data with each interpolation taken from half as many points along each axis."""
        assert self.uncertainty
        pairs = zip(self.sums[:3], self.uncertainty.sums, strict=False)
        target, source, initial = ([*own, *((-w, t) for w, t in less)] for own, less in pairs)
        return ProblemData(target, source, initial, self.faces)


def read_data(
    result: Result, pencils: Sequence[Pencil], in_memory: InMemory, job: Job
) -> tuple[ProblemData, dict[str, Original]]:
    """The data of a result's input or `in_memory`, and each datum by its row's name. Collective."""
    case, grid = result.case, tuple(pencil.axis for pencil in pencils)
    sections = {name: original(name, result, grid, in_memory, job) for name in DATA_SECTIONS}
    faces = {face: _face_load(face, case, pencils, job) for face in case.face if face.value}
    if case.time:
        sections["initial"] = sections["initial"].times(Scheme(case.time).initial_load)
        faces = {face: load.times(np.ones(case.time.steps)) for face, load in faces.items()}
    originals = sections | {f"face {face.side}": load for face, load in faces.items()}
    if case.observes_final:
        sections["target"] = sections["target"].at_the_end()
    changes = {name: own.uncertainty for name, own in sections.items()}
    uncertainty = ProblemData(**changes, faces={}, uncertainty=None)
    data = ProblemData(
        **{name: own.parts for name, own in sections.items()},
        faces={face: load.parts for face, load in faces.items()},
        uncertainty=uncertainty if any(changes.values()) else None,
    )
    return data, originals


def _face_load(face: Face, case: Case, pencils: Sequence[Pencil], job: Job) -> Original:
    """The load that a face's value puts on the points beside it, with no medium. Collective."""
    formula = face_formula(face, case)
    varies = [name in formula.names for name in AXIS_NAMES[: len(pencils)]]
    # The value is evaluated with one point on each other axis, and then spread along those.
    grid = tuple(p.axis if v else GridAxis(1) for p, v in zip(pencils, varies, strict=True))
    values = SampledSummand(formula.finite, grid, formula)
    spreads = [
        scipy.sparse.eye_array(p.n, format="csr") if v else np.array(p.axis.roots)[:, None]
        for p, v in zip(pencils, varies, strict=True)
    ]
    spreads[face.axis] = pencils[face.axis].carrier(face.end)[:, None]

    if sum(varies) <= 1:
        with job.comm.failing_together():
            line = values.sample(np.ix_(*map(np.arange, values.shape))).reshape(-1, 1)
        factors = tuple(line if v else spread for spread, v in zip(spreads, varies, strict=True))
        return Original([(1.0, Canonical(np.ones(1) if any(varies) else line[0], factors))])
    if values.exact():
        return Original([(1.0, Mapped(values, spreads))])
    accuracy = Accuracy(relative=_FACE_ACCURACY * case.solver.tolerance)
    fitted = values.compress(accuracy, job, f"face {face.side}").tensor
    factors = tuple(spread @ f for spread, f in zip(spreads, fitted.factors, strict=True))
    note = (
        f"The value on the face {face.side} cannot be evaluated at every point, so it was "
        "compressed anew; that was compared with the formula at fresh random points."
    )
    error = error_at_fresh_points(fitted, [(1.0, values)], job)
    return Original([(1.0, Tucker(fitted.core, factors))], note, error)
