"""The problem with regions on the full grid: conjugate gradients correct the stored control."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from fracmpi.arrays import EPSILON, Array
from fracmpi.settings.case import Region
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.modes import Modes
from fracmpi.verification.regions import boxes_of, mask_gain, smoothing

_WORK = 2**33  # iterations times points


def corrected_fields(
    modes: Modes, stored: dict[str, Tucker], target: Array
) -> tuple[dict[str, Array], bool]:
    """The coefficients of the exact fields, given the target's on all modes. Not collective.

    Also says whether the residual fell far enough to bound each field's remaining error by a
    hundredth of the tolerance, rounding aside.
    """
    system, scale = _System(modes), norm(target) or 1.0
    target, shape = target / scale, modes.shape
    control = system.controlled * stored["control"].full() / scale
    residual = -system.gradient(control, target)
    hessian = LinearOperator(
        (control.size,) * 2, lambda u: system.gradient(u.reshape(shape), 0.0).ravel(), dtype=float
    )
    correction, unfinished = cg(
        hessian,
        residual.ravel(),
        rtol=EPSILON,
        atol=_allowed_residual(modes, stored) / scale,
        maxiter=int(np.clip(_WORK // control.size, 500, 20_000)),
    )
    fields = system.fields(control + correction.reshape(shape), target)
    return {name: scale * field for name, field in fields.items()}, not unfinished


def _allowed_residual(modes: Modes, stored: dict[str, Tucker]) -> float:
    """A residual r leaves at most `|r| / gamma` in the control, which S and W pass on."""
    problem, kappa, strongest = modes.case.problem, mask_gain(modes), float(smoothing(modes).max())
    gains = {"control": 1.0, "state": strongest, "adjoint": (kappa * strongest) ** 2 / problem.beta}
    smallest = min(modes.exact_norm(stored[name]) / gain for name, gain in gains.items())
    return modes.case.solver.tolerance / 100 * smallest * problem.gamma / kappa


class _System:
    def __init__(self, modes: Modes) -> None:
        self.modes, self.problem, self.smoothing = modes, modes.case.problem, smoothing(modes)
        self.controlled = self._indicator(modes.case.control_region)
        self.observed = self._indicator(modes.case.observation_region)

    def fields(self, control: Array, target: Array | float) -> dict[str, Array]:
        """Coefficients, for a control given by its values."""
        coefficients = self._analyse(self._mass(control))
        state = self.smoothing * coefficients
        misfit = self.observed * self._synthesise(target - state)
        adjoint = self.smoothing * self._analyse(self.observed * self._mass(misfit))
        return {"control": coefficients, "state": state, "adjoint": adjoint / self.problem.beta}

    def gradient(self, control: Array, target: Array | float) -> Array:
        """`C M (gamma u - beta p)`: the objective's gradient in the control's values."""
        adjoint = self._synthesise(self.fields(control, target)["adjoint"])
        imbalance = self.problem.gamma * control - self.problem.beta * adjoint
        return self.controlled * self._mass(imbalance)

    def _indicator(self, regions: Sequence[Region]) -> Array:
        inside = np.zeros(self.modes.shape, bool)
        for box in boxes_of(regions, self.modes):
            inside[box] = True
        return inside

    def _mass(self, values: Array) -> Array:
        return _along_each_axis(values, [axis.pencil.mass for axis in self.modes.axes])

    def _analyse(self, load: Array) -> Array:
        return _along_each_axis(load, [axis.spectrum.analyse for axis in self.modes.axes])

    def _synthesise(self, array: Array) -> Array:
        return _along_each_axis(array, [axis.spectrum.synthesise for axis in self.modes.axes])


def _along_each_axis(array: Array, actions: Sequence[Callable[[Array], Array]]) -> Array:
    """Each transposition brings the next axis to the front, and the last restores the order."""
    shape = array.shape
    for n, action in zip(shape, actions, strict=True):
        array = action(array.reshape(n, math.prod(shape) // n)).T
    return array.reshape(shape)
