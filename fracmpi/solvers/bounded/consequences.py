"""The state and the adjoint of a bounded control, computed apart from the bases that found it.

The control has a high rank. It is compressed as far as the operator's damping allows, and the state
equation is solved for that tensor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.solvers.bounded.survey import AxisDamping
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.states.images import as_tensor, holding, image
from fracmpi.states.masks import Mask
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker, mode_weights

_FIRST_DAMPING = 0.05  # a guess of how much S shrinks what compression drops, beside its gain
_SPARE_RANK = 40  # of the control, over the bases
_PROBES, _DIRECTIONS = 8, 48
_INDIRECT = 0.1  # the weight of directions that lower a residual without being its own


@dataclass(frozen=True)
class Allowed:
    """The errors in the state from the `compression` and from its solve, and in the `response`."""

    compression: float
    state: float
    response: float


@dataclass(frozen=True, eq=False)
class Consequences:
    """`response` is beta times the adjoint, and `misfit` the norm of `O (target - state)`.

    `causes` are named as in `Sensitivity`. S multiplied the compression's error by `damping`.
    """

    state: Tucker
    response: Tucker
    misfit: float
    causes: dict[str, Defect]
    damping: float

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        dampings: Sequence[AxisDamping],
        allowed: Allowed,
        last: "Consequences | None",
    ) -> "Consequences":
        """Collective."""
        equation, goal, job = dual.equation, dual.goal, dual.job
        damping = last.damping if last else _FIRST_DAMPING * equation.gain
        control, compression, damping = _compressed(
            dual, point, dampings, allowed.compression, damping
        )
        load = exact_sum([control, goal.source], job) if goal.source else control
        state, in_state = image(equation, load, allowed.state)

        # With a small gamma, an adjoint would amplify what the point's misfit lacks of this one
        # far more than a target does. So the adjoint is then the point's own.
        misfit, wide, unseen = _misfit(dual, state, allowed.state / 10)
        used = as_tensor(misfit, wide) if dual.is_mild else as_tensor(point.misfit, dual.bases)
        response, in_response = image(equation.transposed(), used, allowed.response)
        residual, wider, lost = _residual(dual, point, response, allowed.response / 3)
        shortfall = 0.0 if dual.is_mild else misfit.plus(-1, point.misfit.on(misfit.rows)).norm()

        size, lacking = residual.norm(), _directions(as_tensor(misfit, wide), dual)
        own, helping = _directions(as_tensor(residual, wider), dual), _directions(control, dual)
        if dual.is_mild:
            own, lacking = _joined(own, _INDIRECT * size, lacking, helping), []
        causes = {
            "compression": Defect(compression),
            "state": in_state,
            "response": replace(in_response, size=in_response.size + lost),
            "residual": Defect(size, directions=own),
            "target": Defect(
                unseen + shortfall,
                ROUNDING * norm(goal.target.core),
                lacking and _joined(lacking, shortfall / 2, helping),
            ),
        }
        return cls(state, response, misfit.norm(), causes, damping)


def _misfit(dual: Dual, state: Tucker, allowed: float) -> tuple[Sliced, Bases, float]:
    """`O (target - state)`, on bases of its own, and what those miss of it."""
    bases, target = dual.bases, dual.goal.target
    if dual.is_mild and not bases.complete:  # it need not be compared with the point's
        bases = Bases.smallest([each.axis for each in bases.axes], bases.comm)
    bases, missed = holding(bases, [target, state], allowed)
    observed = Mask.of(dual.regions.observation, bases)
    wanted, reached = (bases.core_of(each, observed.rows) for each in (target, state))
    return observed(wanted.plus(-1, reached)), bases, missed


def _residual(
    dual: Dual, point: Point, response: Tucker, allowed: float
) -> tuple[Sliced, Bases, float]:
    """`C (response - gamma argument)`, on wider bases, and what those miss of it."""
    bases, missed = holding(dual.bases, [response], allowed)
    controlled = Mask.of(dual.regions.control, bases)
    gradient = controlled(bases.core_of(response, controlled.rows))
    return gradient.plus(-dual.gamma, point.argument.on(controlled.rows)), bases, missed


def _compressed(
    dual: Dual, point: Point, dampings: Sequence[AxisDamping], allowed: float, damping: float
) -> tuple[Tucker, float, float]:
    """The control, the error that compressing it causes in the state, and the new `damping`."""
    if dual.bases.complete:
        return as_tensor(point.control.load, dual.bases), 0.0, damping
    comm, rank = dual.job.comm, max(dual.bases.shape) + _SPARE_RANK
    control, missed = dual.nodes.compressed(point.argument, allowed / damping, rank, _PROBES)
    pairs = zip(dampings, missed, strict=True)
    error = math.hypot(*(norm(comm.by_columns(each.damp, own)) for each, own in pairs))
    if error and control.error:
        damping = comm.broadcast(min(error / control.error, dual.equation.gain))
    return control.tensor, error, damping


def _directions(tensor: Tucker, dual: Dual) -> list[Array]:
    """For each axis, the leading columns that stand for what the bases miss of a tensor."""
    bases = dual.bases
    if bases.complete:
        return []

    def along(mode: int) -> Array:
        columns, weights = bases.axes[mode].columns, mode_weights(tensor, mode)
        inside = columns.T @ tensor.factors[mode] @ weights
        mixes = np.linalg.eigh(weights.T @ weights - inside.T @ inside)[1][:, -_DIRECTIONS:]
        return tensor.factors[mode] @ (weights @ mixes) - columns @ (inside @ mixes)

    return dual.job.comm.share([partial(along, mode) for mode in range(len(bases.axes))])


def _joined(own: Sequence[Array], size: float, *others: Sequence[Array]) -> list[Array]:
    """The directions `own`, and each of the `others` scaled to `size`."""
    scaled = [
        [size / (max(map(norm, each)) or 1.0) * part for part in each] for each in others if each
    ]
    return [*map(np.hstack, zip(own, *scaled, strict=True))]
