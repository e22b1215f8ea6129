"""What the residuals of the optimality system tell about the errors, on exact modes.

    y = y0 + S u,    beta p = S M^-1 W M W (target - y),    C M (gamma u - beta p) = 0,    u = C u.

Here `S = beta A^-alpha`, y0 is the state for a zero control, C is the control region's indicator,
W is the root of the observation's weight, and M is the mass matrix. Fields within a relative error
e of the exact ones can leave only so much of a residual, so that gives a lower bound on e.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.exact_modes import Modes
from fracmpi.verification.index_boxes import Box, boxes_of, disjoint, observed_boxes
from fracmpi.verification.original import Data
from fracmpi.verification.term_sums import Sum
from fracmpi.verification.verdict import Figures, relative


def least_errors(modes: Modes, stored: Mapping[str, Tucker], data: Data) -> tuple[Figures, float]:
    """Lower bounds by equation, and an upper bound for the control. Collective.

    A lower bound is the least relative error in the fields that can explain that equation's
    residual. The upper bound is the most that the control's relative error can be.
    """
    case, problem, s = modes.case, modes.case.problem, smoothing(modes)
    kappa, norm_w = _indicator_norm(case), _weight_norm(case)
    u, y, q = stored["control"], stored["state"], stored["adjoint"].scaled(problem.beta)
    size_u, size_y, size_q = map(modes.exact_norm, (u, y, q))
    controlled = disjoint(boxes_of(case.control_region, case))

    control, state = modes.coefficients([(1.0, u)]), modes.coefficients([(1.0, y)])
    state -= s * (control + modes.coefficients(data.source) / problem.beta)
    state -= modes.coefficients(data.load) / modes.rho
    adjoint = modes.coefficients([(1.0, q)]) - s * _observed(modes, [*data.target, (-1.0, y)])
    imbalances = (modes.coefficients([(problem.gamma, u), (-1.0, q)], outer=c) for c in controlled)
    gradient = modes.norm(sum(imbalances, np.zeros(modes.shape)))
    stray = modes.norm(control - sum(modes.coefficients([(1.0, u)], inner=c) for c in controlled))

    least = {
        "state equation": _least_error(modes, state, size_y, s * size_u),
        "adjoint equation": _least_error(modes, adjoint, size_q, norm_w**2 * s * size_y),
        "optimality condition": relative(gradient, kappa * (problem.gamma * size_u + size_q)),
        "control region": relative(stray, kappa * size_u),
    }
    residuals = modes.norm(state) + s.max() * stray, gradient + modes.norm(adjoint)
    most = error_bounds(modes, *residuals)["control"] + (1 + kappa) * stray
    return least, relative(float(most), size_u)


def error_bounds(modes: Modes, in_state: float, in_adjoint: float) -> Figures:
    """Bounds on the absolute errors of fields with `u = C u`, from the norms of their residuals.

    Those are `in_state` for the first equation, and `in_adjoint` for the next two. With
    `B = W S C`, the Hessian is `H = gamma + B'B`, so `|H^-1| <= 1/gamma` and
    `|B H^-1| <= 1/(2 sqrt(gamma))`.
    """
    case, problem, strongest = modes.case, modes.case.problem, smoothing(modes).max()
    norm_w, balance = _weight_norm(case), 1 / (2 * math.sqrt(problem.gamma))
    control = in_adjoint / problem.gamma + balance * norm_w * in_state
    state = float(strongest * control + in_state)
    observed = min(balance * in_adjoint + norm_w * in_state, norm_w * state)
    adjoint = float(norm_w * strongest * observed + in_adjoint)
    if not case.control_region:
        adjoint = min(adjoint, problem.gamma * control + in_adjoint)
    if not case.observation_region:
        state = min(state, observed)
    return {"control": control, "state": state, "adjoint": adjoint / problem.beta}


def smoothing(modes: Modes) -> Array:
    """The eigenvalues of S. With time, the horizon limits them, however slow a mode is."""
    problem, time = modes.case.problem, modes.case.time
    rates = modes.rho**problem.alpha
    return problem.beta / (np.maximum(rates, time.end**-time.order / 2) if time else rates)


def largest_weight(case: Case) -> float:
    return max((region.weight for region in case.observation_region), default=1.0)


def _weight_norm(case: Case) -> float:
    return _indicator_norm(case) * math.sqrt(largest_weight(case))


def _indicator_norm(case: Case) -> float:
    """Bounds the norm of an indicator, which is not an orthogonal projection for elements."""
    return math.sqrt(3) ** len(case.grid.n) if case.operator.discretization == "fem" else 1.0


def _observed(modes: Modes, parts: Sum) -> Array:
    """The coefficients of `M^-1 W M W` times a sum. Collective."""
    total = np.zeros(modes.shape)
    for (left, outer), (right, inner) in itertools.product(observed_boxes(modes.case), repeat=2):
        if outer is inner or _coupled(modes, outer, inner):
            total += left * right * modes.coefficients(parts, outer, inner)
    return total


def _coupled(modes: Modes, outer: Box, inner: Box) -> bool:
    """Whether the mass matrix joins any point of one box to the other, which is disjoint."""
    if modes.case.operator.discretization != "fem":
        return False
    for axis, rows, columns in zip(modes.axes, outer, inner, strict=True):
        indicator = np.zeros(axis.pencil.n)
        indicator[columns] = 1.0
        if not axis.pencil.mass(indicator)[rows].any():
            return False
    return True


def _least_error(modes: Modes, residual: Array, size: float, other_size: Array) -> float:
    """The residual is `size a + other_size b` in each mode, for errors a and b of norm <= e."""
    if not size and not other_size.any():
        return relative(modes.norm(residual), 0.0)
    return modes.norm(residual / np.hypot(size, other_size)) / math.sqrt(2)
