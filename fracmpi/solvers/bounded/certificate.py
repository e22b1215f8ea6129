"""Bounds on the errors of a bounded control, its state and its adjoint.

The law moves no two arguments further apart, and keeps their order. That is all that the gains of
`regional.sensitivity` rest on, so they hold here too. The residual acts as an error in the target,
and whatever the load misses of the control as one in the state.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.solvers.bounded.survey import AxisDamping, Survey, unresolved
from fracmpi.solvers.regional.bound import ErrorBound, Gains, weights_of
from fracmpi.solvers.regional.sensitivity import Sensitivity
from fracmpi.states.equation import Defect
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.peaks import peak_of_tucker
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.tucker import Tucker

POINTWISE = ("nodes", "detail", "compression")  # the causes that larger bases do not remove
_FIRST_DAMPING = 0.1

# A control of zero has no relative error. Its tolerance applies to this share of its argument.
_ZERO_SCALE = 1e-3
_NEARLY_ZERO = 1e-2  # of the argument
_PEAK_OF_ERROR = 30.0  # over its root mean square


def gains_of(sensitivity: Sensitivity) -> Gains:
    of_state = dict.fromkeys(POINTWISE, sensitivity.state)
    limits = sensitivity.source | {"control": sensitivity.source["control"] + 1}
    return sensitivity.by_cause | of_state | {"residual": sensitivity.target, "limits": limits}


@dataclass(frozen=True, eq=False)
class Certificate(ErrorBound):
    """The bound for one `point` of a `dual`. Without a `survey`, the control is zero.

    `peak` is a place where the control is not zero, if it nearly is everywhere.
    """

    dual: Dual
    point: Point
    survey: Survey | None
    peak: tuple[int, ...] | None

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        dampings: Sequence[AxisDamping],
        limits_error: float,
        resolution: float,
        damping: float | None,
    ) -> "Certificate":
        """Relative errors below `resolution` need not be told apart. Collective.

        The `point` must be the last thing that the equation solved for.
        """
        equation, gains = dual.equation, gains_of(dual.goal.sensitivity)
        norms = norms_of(dual, point)
        zero = _ZERO_SCALE * point.argument.norm()
        if_zero = norms | {"control": zero, "state": norms["state"] or equation.gain * zero}
        weights = weights_of(gains, {name: norms[name] or if_zero[name] or 1.0 for name in norms})
        transposed, damping = equation.transposed(), damping or _FIRST_DAMPING * equation.gain
        causes = {
            "residual": Defect(point.residual.norm()),
            "limits": Defect(rounding=limits_error),
            **dual.goal.defects(dual.observed, dual.bases),
            "response": transposed.defect(point.misfit, point.response, resolution / weights["response"]),
        }
        found, peak = cls(gains, norms, causes, weights, dual, point, None, None), None
        allowed = resolution / weights["state"]
        is_faint = dual.job.comm.broadcast(norms["control"] * _ZERO_SCALE <= _NEARLY_ZERO * zero)
        if is_faint and (peak := found._certain_peak()) is None:
            causes["state"] = equation.defect(point.load, point.state, allowed)
            return found._without_control(if_zero)
        survey = Survey.of(dual, point, dampings, allowed, damping)
        detail = math.hypot(*map(norm, map(unresolved, dual.rules, survey.details, dampings)))
        causes["state"] = survey.defect
        causes |= {name: Defect(size) for name, size in zip(POINTWISE, (survey.nodes, detail, survey.compression), strict=True)}
        norms["control"] = min(norms["control"], survey.norm)
        return replace(found, survey=survey, peak=peak)

    @property
    def from_rules(self) -> float:
        """The part of `bound` that finer rules would remove."""
        return sum(self.part(cause) for cause in POINTWISE if cause in self.causes)

    @property
    def from_defects(self) -> float:
        return super().from_defects - self.from_rules

    def _certain_peak(self) -> tuple[int, ...] | None:
        """A place where the argument makes a control, by more than its own error could."""
        dual, argument = self.dual, self.point.argument
        tensor = Tucker(argument.whole(), dual.bases.factors(argument.rows))
        error = (self.error("adjoint") + self.rounding("adjoint")) * dual.goal.beta / dual.gamma
        doubt = min(_PEAK_OF_ERROR * error, _NEARLY_ZERO * argument.norm())
        # Only the bounds' signs decide whether there is a control, so their sizes must not cap it.
        unbounded = replace(dual.law.mapped(lambda bound: bound.scaled(1e30)), argument=tensor)

        lower, upper = dual.law.lower, dual.law.upper
        rising = filter(None, (tensor, tensor.scaled(-1), lower, upper and upper.scaled(-1)))

        def has_control(place: tuple[int, ...]) -> bool:
            value = unbounded.on_rows(lambda mode, factor: factor[[place[mode]]]).full().item()
            return abs(value) > doubt / math.sqrt(math.prod(tensor.shape))

        return dual.job.comm.on_root(
            lambda: next(filter(has_control, map(peak_of_tucker, rising)), None)
        )

    def _without_control(self, norms: dict[str, float]) -> "Certificate":
        """What the nodes show of a control is then only an error in the source."""
        if not self.dual.goal.source:
            norms = norms | {"state": self.dual.equation.gain * norms["control"]}
        source = self.causes.get("source", Defect())
        source = replace(source, size=source.size + self.point.control.norm)
        weights = weights_of(self.gains, {name: size or 1.0 for name, size in norms.items()})
        return replace(self, norms=norms, causes=self.causes | {"source": source}, weights=weights)


def norms_of(dual: Dual, point: Point) -> dict[str, float]:
    """Collective."""
    adjoint = point.response.norm() / dual.goal.beta
    return {"control": point.control.norm, "state": point.state.norm(), "adjoint": adjoint}
