"""What the residuals of a steady, linear optimality system tell about errors, on exact modes.

    y = y0 + S u,    beta p = S M^-1 W M W (target - y),    C M (gamma u - beta p) = 0,    u = C u.

Here `S = beta A^-alpha`, y0 is the state for a zero control, C is the control region's indicator,
W is the root of the observation's weight, and M is the mass matrix. The residuals bound the errors
from above, which certifies a reference solution. And fields within a relative error e of the exact
ones can leave only so much of a residual, which bounds e from below and so can refute a result.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.exact_modes import Modes
from fracmpi.verification.index_boxes import (
    Box,
    boxes_of,
    disjoint,
    indicator,
    largest_weight,
    observed_boxes,
)
from fracmpi.verification.problem_data import ProblemData
from fracmpi.verification.reference_solve import Reference
from fracmpi.verification.term_sums import Sum
from fracmpi.verification.verdict import Figures, Verification, by, judged, relative, widened

_SAMPLING_MARGIN = 2.0  # on the norms of residuals, which are estimated from a sample of the modes


def reference_bounds(modes: Modes, solved: Reference, data: ProblemData) -> Figures:
    """Bounds on the relative errors of a reference solution's fields. Collective."""
    modes.job.observer.doing(f"bounding that solution's error on {by(modes.shape)} modes")
    u, y, p = map(solved.on_grid, ("control", "state", "adjoint"))
    in_state, in_adjoint = map(modes.norm, _residuals(modes, u, y, p, data))
    if modes.case.operator.discretization == "fem":  # otherwise `gamma u = beta C p` exactly
        in_adjoint += _gradient(modes, u, p)
    bounds = _error_bounds(modes, _SAMPLING_MARGIN * in_state, _SAMPLING_MARGIN * in_adjoint)
    return {name: relative(bounds[name], norm(own)) for name, own in solved.fields.items()}


def bound_gain(modes: Modes, stored: Mapping[str, Tucker]) -> float:
    """About what `reference_bounds` gives per unit of relative error in the equations' solves."""
    sizes = {name: modes.exact_norm(tensor) for name, tensor in stored.items()}
    gain, weight = float(_smoothing(modes).max()), largest_weight(modes.case)
    in_state = max(sizes["state"], gain * sizes["control"])
    bounds = _error_bounds(modes, in_state, gain * weight * max(sizes["state"], sizes["target"]))
    return max([1.0, *(bound / sizes[name] for name, bound in bounds.items() if sizes[name])])


def by_residuals(modes: Modes, stored: Mapping[str, Tucker], data: ProblemData) -> Verification:
    """For each equation, the least relative error that can explain its residual. Collective."""
    modes.job.observer.doing(f"checking the equations on {by(modes.shape)} modes")
    least, most = _least_errors(modes, stored, data)
    note = (
        f"So the equations were checked on {by(modes.shape)} modes. Each of their figures is the "
        "least error in the fields that can explain a residual: one above the tolerance shows "
        "that the result is wrong, but figures below it do not prove it right. The same residuals "
        f"bound the control's error by about {most:.1e}, which is usually far too cautious."
    )
    tolerance = modes.case.solver.tolerance
    found = Verification("sampled residuals", tolerance, least, (note,), conclusive=False)
    if not data.uncertainty:
        return found
    effects = _least_errors(modes, stored, data.uncertainty, of_data_alone=True)[0]
    return judged(widened(found, effects))


def _least_errors(
    modes: Modes, stored: Mapping[str, Tucker], data: ProblemData, of_data_alone: bool = False
) -> tuple[Figures, float]:
    """A lower bound on the relative error from each equation, and an upper one for the control.

    With `of_data_alone`, they are only what the `data` add to the residuals. Collective.
    """
    case, problem, s = modes.case, modes.case.problem, _smoothing(modes)
    kappa, norm_w = _indicator_norm(case), _weight_norm(case)
    fields = [stored[name] for name in ("control", "state", "adjoint")]
    size_u, size_y, size_p = map(modes.exact_norm, fields)
    u, y, p = (Tucker.zeros(case.grid.n) if of_data_alone else field for field in fields)
    state, adjoint = _residuals(modes, u, y, p, data)
    gradient, size_q = _gradient(modes, u, p), problem.beta * size_p
    boxes = disjoint(boxes_of(case.control_region, modes.grid))
    inside = sum(modes.coefficients([(1.0, u)], inner=box) for box in boxes)
    stray = modes.norm(modes.coefficients([(1.0, u)]) - inside)
    least = {
        "state equation": _least_error(modes, state, size_y, s * size_u),
        "adjoint equation": _least_error(modes, adjoint, size_q, norm_w**2 * s * size_y),
        "optimality condition": relative(gradient, kappa * (problem.gamma * size_u + size_q)),
        "control region": relative(stray, kappa * size_u),
    }
    norms = modes.norm(state) + s.max() * stray, gradient + modes.norm(adjoint)
    most = _error_bounds(modes, *norms)["control"] + (1 + kappa) * stray
    return least, relative(float(most), size_u)


def _residuals(
    modes: Modes, u: Terms, y: Terms, p: Terms, data: ProblemData
) -> tuple[Array, Array]:
    """The coefficients of the residuals of the state and the adjoint equation. Collective."""
    beta, s = modes.case.problem.beta, _smoothing(modes)
    state = modes.coefficients([(1.0, y)]) - modes.coefficients(data.load) / modes.rho
    state -= s * (modes.coefficients([(1.0, u)]) + modes.coefficients(data.source) / beta)
    return state, modes.coefficients([(beta, p)]) - s * _observed(modes, [*data.target, (-1.0, y)])


def _gradient(modes: Modes, u: Terms, p: Terms) -> float:
    """The norm of `M^-1 C M (gamma u - beta p)`. Collective."""
    case = modes.case
    imbalance = [(case.problem.gamma, u), (-case.problem.beta, p)]
    boxes = disjoint(boxes_of(case.control_region, modes.grid))
    parts = (modes.coefficients(imbalance, outer=box) for box in boxes)
    return modes.norm(sum(parts, np.zeros(modes.shape)))


def _error_bounds(modes: Modes, in_state: float, in_adjoint: float) -> Figures:
    """Bounds on the absolute errors of fields with `u = C u`, from the norms of their residuals.

    Those are `in_state` for the first equation, and `in_adjoint` for the next two. With
    `B = W S C`, the Hessian is `H = gamma + B'B`, so `|H^-1| <= 1/gamma` and
    `|B H^-1| <= 1/(2 sqrt(gamma))`.
    """
    case, problem, largest_gain = modes.case, modes.case.problem, _smoothing(modes).max()
    norm_w, balance = _weight_norm(case), 1 / (2 * math.sqrt(problem.gamma))
    control = in_adjoint / problem.gamma + balance * norm_w * in_state
    state = float(largest_gain * control + in_state)
    observed = min(balance * in_adjoint + norm_w * in_state, norm_w * state)
    adjoint = float(norm_w * largest_gain * observed + in_adjoint)
    if not case.control_region:
        adjoint = min(adjoint, problem.gamma * control + in_adjoint)
    if not case.observation_region:
        state = min(state, observed)
    return {"control": control, "state": state, "adjoint": adjoint / problem.beta}


def _smoothing(modes: Modes) -> Array:
    """The eigenvalues of S."""
    return modes.case.problem.beta / modes.rho**modes.case.problem.alpha


def _weight_norm(case: Case) -> float:
    return _indicator_norm(case) * math.sqrt(largest_weight(case))


def _indicator_norm(case: Case) -> float:
    """Bounds the norm of an indicator, which is not an orthogonal projection for elements."""
    return math.sqrt(3) ** case.dimension if case.operator.discretization == "fem" else 1.0


def _observed(modes: Modes, parts: Sum) -> Array:
    """The coefficients of `M^-1 W M W` times a sum. Collective."""
    total, boxes = np.zeros(modes.shape), observed_boxes(modes.case, modes.grid)
    for (left, outer), (right, inner) in itertools.product(boxes, repeat=2):
        if outer is inner or _coupled(modes, outer, inner):
            total += left * right * modes.coefficients(parts, outer, inner)
    return total


def _coupled(modes: Modes, outer: Box, inner: Box) -> bool:
    """Whether the mass matrix joins any point of one box to the other, which is disjoint."""
    if modes.case.operator.discretization != "fem":
        return False
    sides = zip((axis.pencil for axis in modes.axes), outer, inner, strict=True)
    return all(p.mass(indicator(p.n, side).diagonal())[rows].any() for p, rows, side in sides)


def _least_error(modes: Modes, residual: Array, size: float, other_size: Array) -> float:
    """The least e such that the residual is `size a + other_size b`, with |a| and |b| <= e."""
    if not size and not other_size.any():
        return relative(modes.norm(residual), 0.0)
    return modes.norm(residual / np.hypot(size, other_size)) / math.sqrt(2)
