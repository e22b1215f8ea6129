"""The problem with regions in given subspaces, and a bound on the error of its solution."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.diagonal import uncontrolled_state
from fracmpi.verification.growth import Application, grown_spaces
from fracmpi.verification.modes import Modes
from fracmpi.verification.optimality import Optimality
from fracmpi.verification.original import Data
from fracmpi.verification.regions import (
    Defects,
    allowed_defects,
    error_bounds,
    gradient_norm,
    mask_gain,
    observed_coefficients,
    smoothing,
)
from fracmpi.verification.subspace import Subspace
from fracmpi.verification.sums import Sum, project_sum
from fracmpi.verification.verdict import relative

_SAMPLING_MARGIN = 2.0  # on norms that are estimated from sampled modes
_COARSE_REDUCTION = 0.1  # of the residual, by the coarse solve in one step


class Galerkin:
    """The solution in some subspaces. `fields` has each field's coefficients on their Ritz vectors.

    Conjugate gradients go on from the `previous` solution until they leave a relative error of
    `accuracy`; `finished` says if they got there. A `coarse` solution's subspaces, which lie in
    these, speed them up. Making one is collective.
    """

    def __init__(
        self,
        modes: Modes,
        data: Data,
        spaces: Sequence[Subspace],
        previous: "Galerkin | None" = None,
        accuracy: float = 1e-2,
        coarse: "Galerkin | None" = None,
    ) -> None:
        self.modes, self.data, self.spaces = modes, data, spaces
        case, job = modes.case, modes.job
        self.system = system = Optimality(case, [space.coordinates for space in spaces], job)
        bases = [space.basis for space in spaces]
        self.target = project_sum(data.target, system.observed.bases(bases), job)
        uncontrolled = uncontrolled_state(case.problem, system.rho, data, self._coefficients)
        control = np.zeros(system.controlled.mask.shape)
        if previous:
            control += system.controlled.mask * multiply_modes(
                previous.control, self._from(previous)
            )
        residual = system.residual(control, self.target, uncontrolled)
        allowed = previous.allowed(accuracy).adjoint / mask_gain(case) / 2 if previous else 0.0
        precondition = self._two_level(coarse) if coarse else None
        change, self.finished = system.correction(
            residual, allowed or accuracy * norm(residual), precondition
        )
        self.control: Array = control + change
        self.residual = norm(system.residual(self.control, self.target, uncontrolled))
        self.fields = system.fields(self.control, self.target, uncontrolled)

    def allowed(self, accuracy: float) -> Defects:
        """The defects that would leave these fields with this relative error."""
        sizes = {name: norm(field) for name, field in self.fields.items()}
        return allowed_defects(self.modes, sizes, accuracy)

    def grown(self, accuracy: float) -> list[Subspace]:
        """Subspaces in which powers of A act on these fields accurately enough. Collective."""
        problem, allowed = self.modes.case.problem, self.allowed(accuracy / _SAMPLING_MARGIN)
        driving = problem.beta * self.fields["control"] + self._coefficients(self.data.source)
        misfit = problem.beta * self.system.misfit(self.target, self.fields["state"])
        applications = [
            Application(problem.alpha, driving, allowed.state),
            Application(1.0, self._coefficients(self.data.load), allowed.state),
            Application(problem.alpha, misfit, allowed.adjoint),
        ]
        return grown_spaces(self.modes, self.spaces, applications)

    @cached_property
    def bounds(self) -> dict[str, float]:
        """Each field's largest relative error, from the defects on the exact modes. Collective."""
        modes, problem, s = self.modes, self.modes.case.problem, smoothing(self.modes)
        u, y, p = (self._on_grid(name) for name in ("control", "state", "adjoint"))
        state = uncontrolled_state(problem, modes.rho, self.data, modes.coefficients)
        state += s * modes.coefficients([(1.0, u)]) - modes.coefficients([(1.0, y)])
        adjoint = s * observed_coefficients(modes, [*self.data.target, (-1.0, y)])
        adjoint -= modes.coefficients([(problem.beta, p)])
        gradient = self.residual
        if modes.case.operator.discretization == "fem":  # M leads out of the subspaces
            gradient = gradient_norm(modes, [(problem.gamma, u), (-problem.beta, p)])
        norms = modes.norm(state), modes.norm(adjoint) + gradient
        defects = Defects(*(_SAMPLING_MARGIN * value for value in norms))
        bounds = error_bounds(modes, defects)
        return {name: relative(bounds[name], norm(field)) for name, field in self.fields.items()}

    def _from(self, smaller: "Galerkin") -> list[Array]:
        """For each axis, the matrix that takes a control's coordinates there to those here."""
        rows = zip(self.system.controlled.rows, smaller.system.controlled.rows, strict=True)
        return [
            new.columns[:, new_rows].T @ old.columns[:, old_rows]
            for new, old, (new_rows, old_rows) in zip(
                self.spaces, smaller.spaces, rows, strict=True
            )
        ]

    def _two_level(self, coarse: "Galerkin") -> Function:
        """What the coarse subspaces lack is so rough that the Hessian is nearly `gamma M` on it."""
        up, gamma = self._from(coarse), self.modes.case.problem.gamma
        down, mask = [matrix.T for matrix in up], self.system.controlled.mask

        def precondition(residual: Array) -> Array:
            smooth = coarse.system.controlled.mask * multiply_modes(residual, down)
            solved, _ = coarse.system.correction(smooth, _COARSE_REDUCTION * norm(smooth))
            gain = multiply_modes(solved - coarse._without_mass(smooth) / gamma, up)
            return mask * (self._without_mass(residual) / gamma + gain)

        return precondition

    def _without_mass(self, load: Array) -> Array:
        """`M^-1 load`."""
        masses = [s.coordinates.mass for s in self.spaces if s.coordinates.mass is not None]
        return multiply_modes(load, [*map(np.linalg.inv, masses)]) if masses else load

    def _on_grid(self, name: str) -> Mapped:
        ritz = tuple(space.columns @ space.coordinates.vectors for space in self.spaces)
        return Mapped(Tucker(self.fields[name], ritz), [space.whole.basis for space in self.spaces])

    def _coefficients(self, parts: Sum) -> Array:
        return project_sum(parts, [space.duals for space in self.spaces], self.modes.job)
