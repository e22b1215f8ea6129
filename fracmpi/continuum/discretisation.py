"""The error that panels of polynomials put into the data and the fields of a continuous problem."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.assembly.setup import Setup
from fracmpi.axes.coordinates import in_coordinates
from fracmpi.axes.grid import PanelAxis
from fracmpi.axes.mesh import Mesh
from fracmpi.axes.resolution import (
    PanelErrors,
    at_end,
    sizes_of_jumps,
    unresolved,
    worst_unresolved,
)
from fracmpi.continuum.coefficients import along_lines, least_on
from fracmpi.operators.interface import Side
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Face
from fracmpi.settings.data_formulas import bound_formulas, face_formula
from fracmpi.solving.attempts import Attempt
from fracmpi.solving.plan import Review
from fracmpi.solving.sized_data import SizedDatum
from fracmpi.tensors.linalg import column_norms, norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import leading_part
from fracmpi.tensors.truncation import Accuracy, exact_sum
from fracmpi.tensors.tucker import Tucker

_BESIDE_KINKS = 3.0  # coefficients fall slowly where a control meets its bounds
_WITH_FACES = ("state", "solution")  # the fields that take the faces' values


@dataclass(frozen=True, eq=False)
class Discretisation:
    """Estimates for a `setup` whose grid has these `meshes`. Data are in its coordinates."""

    setup: Setup
    meshes: Sequence[Mesh]

    @property
    def none(self) -> PanelErrors:
        return PanelErrors([np.zeros(mesh.panels.count) for mesh in self.meshes])

    def of_data(self, data: Iterable[tuple[SizedDatum, Tucker]]) -> PanelErrors:
        """Each panel's error in the `data`, times their sensitivities."""
        total = self.none
        for each, tensor in data:
            along = each.role.axis if isinstance(each.role, Side) else None  # a carrier is exact
            total += self._of_given(tensor, along).scaled(each.sensitivity)
        return total

    def of_attempt(self, attempt: Attempt) -> PanelErrors:
        """The relative error in any field that its smooth data and the coefficients cause."""
        data, operator = attempt.data, self.setup.equation.operator
        budget = Review(self.setup.method, data, attempt.answer, operator.rounding).budget
        weight = budget.weight(budget.causes["data"][1]) / (data.size or 1.0)
        pairs = zip(data.given, data.tensors, strict=True)
        errors = self.of_data((each, each.datum.smooth_part(own.tensor)) for each, own in pairs)
        return errors.scaled(weight) + self.of_coefficients().scaled(weight * data.size)

    def of_coefficients(self) -> PanelErrors:
        """The relative error of the operator's formulas, where most of a line's resistance lies."""
        found = [*self.none.axes]
        for mode, axis in self._axes:
            for values in along_lines(self.setup.case, self.setup.grid, mode):
                columns = axis.roots[:, None] / np.sqrt(values)
                columns *= 2 / column_norms(columns)
                found[mode] += worst_unresolved(columns, axis, self.meshes[mode].may_jump)
        return PanelErrors(found)

    def of_field(self, name: str, field: Tucker | Projected, job: Job) -> PanelErrors:
        """Each panel's error in one solved field, as a norm of its coordinates. Collective."""
        case, grid = self.setup.case, self.setup.grid
        errors = self._of_solved(name, in_coordinates(leading_part(field), grid), job)
        if isinstance(field, Projected):
            for key in (key for key, formula in bound_formulas(case).items() if formula.names):
                bound = exact_sum([in_coordinates(getattr(field, key), grid)], job)
                errors += self._of_given(bound)
        return errors.scaled(_BESIDE_KINKS if case.has_bounds else 1.0)

    def _of_given(self, tensor: Tucker, exact_along: int | None = None) -> PanelErrors:
        return PanelErrors(
            [
                unresolved(tensor, mode, axis, self.meshes[mode].may_jump) * (mode != exact_along)
                for mode, axis in self._axes
            ]
        )

    def _of_solved(self, name: str, tensor: Tucker, job: Job) -> PanelErrors:
        """A control may jump at its region's faces, but its layers show in the adjoint too."""
        faces = {(face.axis, face.end): face for face in self.setup.case.face if face.value}
        found = []
        for mode, axis in self._axes:
            may_jump = np.full(axis.panels.count + 1, name == "control")
            valued = [end for end in (0, 1) if (mode, end) in faces and name in _WITH_FACES]
            for end, kind in enumerate(axis.ends):
                may_jump[-end] |= kind in ("neumann", "robin") or end in valued
            found.append(errors := unresolved(tensor, mode, axis, may_jump))
            for end in valued:
                errors[-end] = max(errors[-end], self._at_face(tensor, faces[mode, end], axis, job))
        return PanelErrors(found)

    def _at_face(self, tensor: Tucker, face: Face, axis: PanelAxis, job: Job) -> float:
        """The error of a layer at a `face` with a value, were it too thin for the panel's nodes.

        Its height is what the field misses of the value, or else its thickness times its slope. A
        constant flux makes no layers of its own.
        """
        from fracmpi.targets.faces import CarriedValue  # which loads the sampler

        case, grid = self.setup.case, self.setup.grid
        formula, size = face_formula(face, case), sizes_of_jumps(axis)[-face.end]
        if face.kind != "dirichlet" and not formula.names:
            return 0.0
        carried = CarriedValue(formula, face.axis, axis.roots, grid)
        value = carried.compress(Accuracy(self.setup.tolerance), Job(job.comm), "").tensor
        steps = [np.ones((n, 1)) for n in tensor.shape[len(grid) :]]
        value = Tucker(-value.core[(..., *[None] * len(steps))], (*value.factors, *steps))
        parts = [value] if face.kind == "neumann" else [tensor, value]
        height = norm(exact_sum([at_end(x, face.axis, axis, face.end) for x in parts], job).core)
        if face.kind != "dirichlet":
            thickness = axis.panels.lengths[-face.end] / axis.panels.order**2
            gain = (face.transfer or 1.0) * thickness / least_on(face, case, grid)
            height *= gain if face.kind == "neumann" else min(gain, 1.0)
        return float(height * size)

    @property
    def _axes(self) -> Iterator[tuple[int, PanelAxis]]:
        return ((m, axis) for m, axis in enumerate(self.setup.grid) if isinstance(axis, PanelAxis))
