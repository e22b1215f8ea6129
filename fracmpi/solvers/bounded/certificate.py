"""Bounds on the errors of a bounded control, its state and its adjoint.

The control is the law applied to an argument v. Its state y and the adjoint p of a misfit m are
computed afresh, apart from the bases. The control is then optimal but for two residuals:

    "target":    O (target - y) - m,  by which the target would have to differ;
    "residual":  C (beta p - gamma v),  by which the gradient would.

The law moves no two arguments further apart, and keeps their order. That is all that the gains of
`regional.sensitivity` rest on, so they hold here too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.solvers.bounded.consequences import Allowed, Consequences
from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.solvers.bounded.survey import AxisDamping, Survey, unresolved
from fracmpi.solvers.bounded.zero import largest_feasible_argument
from fracmpi.solvers.regional.bound import ErrorBound, Gains, weights_of
from fracmpi.solvers.regional.sensitivity import Sensitivity
from fracmpi.states.equation import Defect
from fracmpi.states.images import as_tensor
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import ZERO_SCALE

# Of the error that a cycle aims for.
SHARES = {"nodes": 0.3, "detail": 0.08, "compression": 0.22, "state": 0.28, "bases": 0.3}
_RULES = ("nodes", "detail")
_CHEAP_AIM = 1e-3  # down to which a finer check costs little
_RESPONSE_SHARE = 0.03
_FAINT = 3e-2  # of an aim, what need not be told apart

_NEARLY_ZERO = 1e-2  # of the argument
_PEAK_OF_ERROR = 30.0  # over its root mean square


def gains_of(sensitivity: Sensitivity) -> Gains:
    of_state = dict.fromkeys((*_RULES, "compression"), sensitivity.state)
    limits = sensitivity.source | {"control": sensitivity.source["control"] + 1}
    return sensitivity.by_cause | of_state | {"limits": limits}


@dataclass(frozen=True, eq=False)
class Certificate(ErrorBound):
    """The bound for one `point` of a `dual`. Without a `survey`, the control is zero.

    `peak` is a place where the control is not zero, if it nearly is everywhere. An error within
    the tolerance times `zero_margin` leaves no doubt that a sparse control is zero.
    """

    dual: Dual
    point: Point
    fields: Consequences
    survey: Survey | None
    peak: tuple[int, ...] | None
    zero_margin: float = math.inf

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        dampings: Sequence[AxisDamping],
        limits_error: float,
        aims: tuple[float, float],
        last: "Certificate | None",
    ) -> "Certificate":
        """It is accurate enough to confirm the first of the `aims`, and to lead on to the second.

        Collective.
        """
        gains, norms = gains_of(dual.goal.sensitivity), norms_of(dual, point)
        argument = point.argument.norm()
        is_faint = dual.job.comm.broadcast(norms["control"] <= _NEARLY_ZERO * argument)
        if_zero = _sizes_of_zero(dual, argument, last.zero_margin if last else math.inf)

        def weights(norms: dict[str, float]) -> dict[str, float]:
            return weights_of(
                gains, {n: size or if_zero.get(n) or 1.0 for n, size in norms.items()}
            )

        expected = weights(norms | if_zero if is_faint and not (last and last.peak) else norms)
        allowed = _allowed(aims, expected, dual.is_mild)
        fields = Consequences.of(dual, point, dampings, allowed, last.fields if last else None)
        norms |= fields.norms(dual.goal.beta)
        causes = fields.causes | {"limits": Defect(rounding=limits_error)}
        found = cls(gains, norms, causes, weights(norms), dual, point, fields, None, None)
        peak, zero_margin = found._peak_or_margin() if is_faint else (None, math.inf)
        if is_faint and peak is None:
            # What the nodes show of a control is then an error, as if a bound had moved by it.
            causes = causes | {"limits": Defect(point.control.norm, limits_error)}
            norms = norms | _sizes_of_zero(dual, argument, zero_margin)
            return replace(
                found, norms=norms, causes=causes, weights=weights(norms), zero_margin=zero_margin
            )

        survey = Survey.of(dual, point, dampings, _FAINT * aims[0] / found.weights["nodes"])
        detail = math.hypot(*map(norm, map(unresolved, dual.rules, survey.details, dampings)))
        causes = causes | {"nodes": Defect(survey.error), "detail": Defect(detail)}
        norms = norms | {"control": min(norms["control"], survey.norm)}
        return replace(found, norms=norms, causes=causes, survey=survey, peak=peak)

    @property
    def from_rules(self) -> float:
        """The part of `bound` that finer rules would remove."""
        return sum(self.part(cause) for cause in _RULES if cause in self.causes)

    @property
    def from_bases(self) -> float:
        """The part of `bound` that larger bases would remove."""
        return sum(self.part(cause) for cause, each in self.causes.items() if each.directions)

    def _peak_or_margin(self) -> tuple[tuple[int, ...] | None, float]:
        """A place where the argument makes a control, if there is one; and the `zero_margin`.

        Sparsity leaves a margin below its threshold, which the argument's error must not bridge.
        A bound of zero leaves none where the argument fades away. There a control counts only if
        it is larger than that error could make it.
        """
        dual, argument = self.dual, self.point.argument
        control = replace(dual.law, argument=as_tensor(argument, dual.bases))
        pull, place = dual.job.comm.on_root(lambda: largest_feasible_argument(control, dual.limits))
        root = math.sqrt(math.prod(control.shape))  # turns a root mean square into a norm
        if control.threshold:
            if pull > control.threshold:
                return place, math.inf
            # No control damps the argument's error, which is up to `2 sqrt(condition)` times a
            # control's. That is in norm, and its peak is higher.
            excess = 2 * math.sqrt(dual.condition) * _PEAK_OF_ERROR
            return None, (control.threshold - pull) * root / (excess * dual.limits.tolerance)
        error = (self.error("adjoint") + self.rounding("adjoint")) * dual.goal.beta
        error = (error + self.causes["residual"].size) / dual.gamma
        doubt = min(_PEAK_OF_ERROR * error, _NEARLY_ZERO * argument.norm())
        return place if pull > doubt / root else None, math.inf


def _sizes_of_zero(dual: Dual, argument: float, zero_margin: float) -> dict[str, float]:
    """What errors are relative to, in a control of zero and in a state that is then zero too."""
    sizes = {"control": min(ZERO_SCALE * argument, zero_margin)}
    return sizes if dual.goal.source else sizes | {"state": dual.equation.gain * sizes["control"]}


def _allowed(aims: tuple[float, float], weights: dict[str, float], is_mild: bool) -> Allowed:
    present, aim = aims
    response = _RESPONSE_SHARE * aim / weights["response"]
    if is_mild and aim < _CHEAP_AIM:  # the bases need only the state's smooth part
        aim = min(present**0.7 * aim**0.3, _CHEAP_AIM)
    in_state = aim / weights["state"]
    return Allowed(SHARES["compression"] * in_state, SHARES["state"] * in_state, response)


def norms_of(dual: Dual, point: Point) -> dict[str, float]:
    """Collective."""
    adjoint = point.response.norm() / dual.goal.beta
    return {"control": point.control.norm, "state": point.state.norm(), "adjoint": adjoint}
