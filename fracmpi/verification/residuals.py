"""The last resort for regions on a large grid: the stored fields' residuals, on sampled modes.

A residual is not an error. It gives a lower bound, because fields within a relative error e
of the exact ones can leave only so much of it, and a looser upper bound.
"""

import math

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.diagonal import uncontrolled_state
from fracmpi.verification.modes import Modes
from fracmpi.verification.original import Data
from fracmpi.verification.regions import (
    boxes_of,
    disjoint,
    gradient_norm,
    mask_gain,
    observed_coefficients,
    smoothing,
)
from fracmpi.verification.verdict import relative


def least_errors(
    modes: Modes, stored: dict[str, Tucker], data: Data
) -> tuple[dict[str, float], float]:
    """Lower bounds by equation, and an upper bound for the control. Collective.

    A lower bound is the least relative error in the fields that can explain that equation's
    residual. The upper bound is the most that the control's relative error can be.
    """
    problem, kappa, s = modes.case.problem, mask_gain(modes.case), smoothing(modes)
    u, y, q = stored["control"], stored["state"], stored["adjoint"].scaled(problem.beta)
    size_u, size_y, size_q = map(modes.exact_norm, (u, y, q))
    controlled = disjoint(boxes_of(modes.case.control_region, modes.case))

    control = modes.coefficients([(1.0, u)])
    uncontrolled = uncontrolled_state(problem, modes.rho, data, modes.coefficients)
    state = modes.coefficients([(1.0, y)]) - uncontrolled - s * control
    adjoint = modes.coefficients([(1.0, q)]) - s * observed_coefficients(
        modes, [*data.target, (-1.0, y)]
    )
    gradient = gradient_norm(modes, [(problem.gamma, u), (-1.0, q)])
    stray = modes.norm(control - sum(modes.coefficients([(1.0, u)], inner=c) for c in controlled))

    least = {
        "state equation": _least_error(modes, state, size_y, s * size_u),
        "adjoint equation": _least_error(modes, adjoint, size_q, kappa**2 * s * size_y),
        "optimality condition": relative(gradient, kappa * (problem.gamma * size_u + size_q)),
        "control region": relative(stray, kappa * size_u),
    }
    # The Hessian H is at least gamma, and |H^-1 S O| is at most 1/(2 sqrt(gamma)).
    most = (gradient + modes.norm(adjoint)) / problem.gamma + (1 + kappa) * stray
    most += kappa * (modes.norm(state) + s.max() * stray) / (2 * math.sqrt(problem.gamma))
    return least, relative(float(most), size_u)


def _least_error(modes: Modes, residual: Array, size: float, other_size: Array) -> float:
    """The residual is `size a + other_size b` in each mode, for errors a and b of norm <= e."""
    if not size and not other_size.any():
        return relative(modes.norm(residual), 0.0)
    return modes.norm(residual / np.hypot(size, other_size)) / math.sqrt(2)
