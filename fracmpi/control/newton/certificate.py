"""Bounds on the errors of a bounded control, its state and its adjoint.

The control is the proximal map of an argument v. Its state y and the adjoint p of a misfit m are
computed afresh, apart from the bases. The control is then optimal but for two residuals:

    "target":    O (target - y) - m,  by which the target would have to differ;
    "residual":  C' p - gamma v,  by which the gradient would.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.adaptive.budget import Budget, Error
from fracmpi.axes.coordinates import as_values
from fracmpi.control.newton.dual import Dual, Point
from fracmpi.control.newton.quadrature_error import AxisMajorant, QuadratureError, unresolved
from fracmpi.control.newton.splitting import WHOLE_GRID
from fracmpi.control.newton.state_and_adjoint import Allowed, StateAndAdjoint
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import ZERO_SCALE

# Of the error that a cycle aims for. Together they exceed it, as they seldom fall on one field.
# They are tuned on the bounded benchmarks: a cause gets more where lowering it costs more.
SHARES = {"nodes": 0.48, "detail": 0.09, "compression": 0.24, "state": 0.31, "bases": 0.25}
_ADJOINT_SHARE = 0.033
_CHEAP_AIM = 1e-3  # down to which a finer check costs little
_FAINT = 3e-2  # of an aim, what need not be told apart
_NEARLY_ZERO = 1e-2  # of the argument
_NOISE = 1e-11  # of the argument, below which no solve could show a control
_PEAK_OF_ERROR = 30.0  # over its root mean square


@dataclass(frozen=True, eq=False)
class Certificate:
    """The `budget` for one `point` of a `dual`. Without a `quadrature`, the control is zero.

    `peak` is a place where the control is not zero, if it nearly is everywhere. An error within
    the tolerance times `zero_margin` leaves no doubt that a sparse control is zero.
    """

    dual: Dual
    point: Point
    fields: StateAndAdjoint
    budget: Budget
    quadrature: QuadratureError | None = None
    peak: tuple[float, ...] | None = None
    zero_margin: float = math.inf

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        majorants: Sequence[AxisMajorant],
        bounds_error: float,
        aims: tuple[float, float],
        last: "Certificate | None",
    ) -> "Certificate":
        """A certificate that can confirm the first of the `aims`, and lead on to the second.

        The tensors of the bounds are within `bounds_error` of the exact ones. Collective.
        """
        gains, norms, argument = dual.sensitivities, point.norms(), point.argument.norm()
        is_faint = dual.job.comm.broadcast(norms["control"] <= _NEARLY_ZERO * argument)
        if_zero = _sizes_of_zero(dual, argument, last.zero_margin if last else math.inf)

        def budget_for(norms: dict[str, float]) -> Budget:
            return Budget(norms, {name: size for name, size in if_zero.items() if not norms[name]})

        seems_zero = is_faint and not (last and last.peak)
        expected = budget_for(norms | if_zero if seems_zero else norms)
        fields = StateAndAdjoint.of(
            dual, point, majorants, _allowed(aims, expected, dual), last.fields if last else None
        )
        of_bounds = gains.source | {"control": gains.source["control"] + 1}
        norms = norms | fields.norms()
        budget = (
            dual.charged(budget_for(norms), fields.errors)
            .charged("compression", Error(fields.compression.error), gains.state)
            .charged("bounds", Error(rounding=bounds_error), of_bounds)
        )
        peak, margin = _peak_or_margin(dual, point, budget) if is_faint else (None, math.inf)
        if is_faint and peak is None:
            # What the nodes show of a control is then an error, as if a bound had moved by it.
            budget = budget.charged("bounds", Error(point.control.norm, bounds_error), of_bounds)
            sizes = budget_for(norms | _sizes_of_zero(dual, argument, margin))
            return cls(
                dual, point, fields, replace(sizes, causes=budget.causes), zero_margin=margin
            )
        quadrature = QuadratureError.of(
            dual, point, majorants, _FAINT * aims[0] / budget.weight(gains.state)
        )
        detail = math.hypot(*map(norm, map(unresolved, dual.rules, quadrature.details, majorants)))
        budget = (
            replace(budget, norms=norms | {"control": min(norms["control"], quadrature.norm)})
            .charged("nodes", Error(quadrature.error), gains.state)
            .charged("detail", Error(detail), gains.state)
        )
        return cls(dual, point, fields, budget, quadrature, peak)


def _peak_or_margin(
    dual: Dual, point: Point, budget: Budget
) -> tuple[tuple[float, ...] | None, float]:
    """A place where the argument makes a control, if there is one; and the `zero_margin`.

    Sparsity leaves a margin below its threshold, which the argument's error must not bridge.
    A bound of zero leaves none where the argument fades away. There a control counts only if
    it is larger than that error could make it. On a small grid the solve goes on to decide.
    """
    values = as_values(dual.bases.tensor_of(point.argument), dual.bounds.grid)
    control = replace(dual.proximal, argument=values)
    pull, place = dual.job.comm.on_root(lambda: dual.penalty.largest_feasible(control))
    extents = [axis.extent for axis in dual.bounds.grid] + [*control.shape[len(dual.bounds.grid) :]]
    root = math.sqrt(math.prod(extents))  # turns a root mean square into a norm
    # No control damps the argument's error, which is up to `2 sqrt(condition)` times a control's.
    # That is in norm, and its peak is higher.
    excess, size = 2 * math.sqrt(dual.condition) * _PEAK_OF_ERROR, point.argument.norm()
    margin = abs(control.threshold - pull) * root / (excess * dual.penalty.tolerance)
    if control.threshold:
        return (place, math.inf) if pull > control.threshold else (None, margin)
    error = budget.error("adjoint") + budget.rounding("adjoint") + budget["residual"].size
    doubt = min(_PEAK_OF_ERROR * error / dual.gamma, _NEARLY_ZERO * size)
    if dual.job.comm.broadcast(pull > doubt / root):
        return place, math.inf
    can_tell = root**2 <= WHOLE_GRID and pull * root > _NOISE * size
    return None, margin if dual.job.comm.broadcast(can_tell) else math.inf


def _sizes_of_zero(dual: Dual, argument: float, zero_margin: float) -> dict[str, float]:
    """What errors are relative to, in a control of zero and in a state that is then zero too."""
    sizes = {"control": min(ZERO_SCALE * argument, zero_margin)}
    return sizes if dual.source else sizes | {"state": dual.galerkin.norm * sizes["control"]}


def _allowed(aims: tuple[float, float], expected: Budget, dual: Dual) -> Allowed:
    present, aim = aims
    adjoint = _ADJOINT_SHARE * aim / expected.weight(dual.sensitivities.adjoint)
    if dual.is_mild and aim < _CHEAP_AIM:  # the bases need only the state's smooth part
        aim = min(present**0.7 * aim**0.3, _CHEAP_AIM)
    in_state = aim / expected.weight(dual.sensitivities.state)
    return Allowed(SHARES["compression"] * in_state, SHARES["state"] * in_state, adjoint)
