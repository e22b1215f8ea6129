"""Solving the optimality system of `regions.py` on dense arrays, by conjugate gradients.

The arrays hold either the values on the full grid, or coordinates in a subspace of each axis.
"""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import norm
from fracmpi.verification.modes import operator_eigenvalues
from fracmpi.verification.regions import boxes_of
from fracmpi.verification.window import ALL, Coordinates, Window

_WORK = 2**33  # iterations times unknowns
_STEPS_WITH_HELP = 100


class Optimality:
    """Controls are arrays on the window `controlled`, and targets on the window `observed`.

    `uncontrolled` is always the state for a zero control, by its coefficients. During a solve,
    each process transforms to and from its own slab of the eigenvectors.
    """

    def __init__(self, case: Case, axes: Sequence[Coordinates], job: Job) -> None:
        comm, self._observer = job.comm, job.observer
        self.rho = operator_eigenvalues(case, [axis.eigenvalues for axis in axes])
        self.controlled = Window(axes, boxes_of(case.control_region, case))
        self.observed = Window(axes, boxes_of(case.observation_region, case))
        self._problem, self._comm = case.problem, comm
        self._smoothing = case.problem.beta * self.rho**-case.problem.alpha
        self._team = comm if comm.size <= len(self.rho) else Communicator()
        mine = self._team.slice_of(range(len(self.rho)))
        self._slab = slice(mine.start, mine.stop)
        self._diagonal_inverse = 1 / (case.problem.gamma + self._smoothing[self._slab] ** 2)
        observed = np.zeros(self.rho.shape, bool)
        observed[np.ix_(*self.observed.rows)] = self.observed.mask
        self._both = self.controlled.mask & observed[np.ix_(*self.controlled.rows)]

    def fields(self, control: Array, target: Array, uncontrolled: Array) -> dict[str, Array]:
        """The coefficients of a control, of its state and of its adjoint. Not collective."""
        coefficients = self.controlled.analyse(self.controlled.mass(control), ALL)
        state = uncontrolled + self._smoothing * coefficients
        adjoint = self._smoothing * self.misfit(target, state) / self._problem.beta
        return {"control": coefficients, "state": state, "adjoint": adjoint}

    def misfit(self, target: Array, state: Array) -> Array:
        """The coefficients of `W (target - y)`, from those of y. Not collective."""
        return self._weighted(target - self.observed.synthesise(state, ALL), ALL)

    def residual(
        self, control: Array, target: Array | float = 0.0, uncontrolled: Array | None = None
    ) -> Array:
        """`C M (beta p - gamma u)`, which is minus the objective's gradient. Collective."""
        controlled, slab, s = self.controlled, self._slab, self._smoothing[self._slab]
        state = s * controlled.analyse(controlled.mass(control), slab)
        if uncontrolled is not None:
            state += uncontrolled[slab]
        misfit = target - self._team.sum(self.observed.synthesise(state, slab))
        response = self._team.sum(controlled.synthesise(s * self._weighted(misfit, slab), slab))
        return controlled.mask * controlled.mass(response - self._problem.gamma * control)

    def correction(
        self, residual: Array, allowed: float, precondition: Function | None = None
    ) -> tuple[Array, bool]:
        """The change of control that lowers a residual's norm to `allowed`, rounding aside.

        Also says whether that took no more than the limit of steps. A better preconditioner than
        the usual one may be given, and need not be exactly linear. Collective.
        """
        steps = _STEPS_WITH_HELP if precondition else np.clip(_WORK // self.rho.size, 500, 20_000)
        scale = norm(residual) or 1.0  # so that no inner product overflows
        residual, total = residual / scale, np.zeros_like(residual)
        direction, change, curvature = np.zeros_like(total), np.zeros_like(total), 1.0
        for number in range(1, steps + 1):
            self._observer.reached(f"step {number}, with {residual.size:,} unknowns")
            if self._comm.broadcast(norm(residual) <= max(allowed / scale, EPSILON)):
                return scale * total, True
            preconditioned = (precondition or self._preconditioned)(residual)
            direction = preconditioned + np.vdot(preconditioned, change) / curvature * direction
            change = self.residual(direction)
            curvature = -float(np.vdot(direction, change))
            step = np.vdot(direction, residual) / curvature
            total += step * direction
            residual += step * change
        return scale * total, False

    def _preconditioned(self, residual: Array) -> Array:
        """The Hessian is near `gamma + S^2` where the control is observed, and gamma elsewhere."""
        window, slab = self.controlled, self._slab
        coefficients = self._diagonal_inverse * window.analyse(self._both * residual, slab)
        inverted = self._team.sum(window.synthesise(coefficients, slab))
        return np.where(self._both, inverted, residual / self._problem.gamma)

    def _weighted(self, values: Array, slab: slice) -> Array:
        mask = self.observed.mask
        return self.observed.analyse(mask * self.observed.mass(mask * values), slab)
