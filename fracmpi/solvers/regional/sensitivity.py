"""How errors in the optimality condition reach the control, the state and the adjoint.

With `B = O S C`, the Hessian is `K = gamma + B'B`. The bounds follow from `|K^-1| <= 1/gamma`, and
from `|B K^-1| <= s/(gamma + s^2) <= 1/(2 sqrt(gamma))` for each singular value s of B.
"""

import math
from dataclasses import dataclass

from fracmpi.axes.regions import Regions
from fracmpi.settings.case import ProblemSettings

FIELDS = ("control", "state", "adjoint")


@dataclass(frozen=True)
class Sensitivity:
    """For each field, the most that an error of norm 1 can change it by.

    The error may be in the `target`, in the gradient (the `residual`), in a solve for the `state`,
    in a solve for the `response`, which is beta times the adjoint, or in the `source` over beta.
    """

    target: dict[str, float]
    residual: dict[str, float]
    state: dict[str, float]
    response: dict[str, float]
    source: dict[str, float]
    mask_gain: float

    @property
    def by_cause(self) -> dict[str, dict[str, float]]:
        return {
            cause: getattr(self, cause)
            for cause in ("residual", "target", "state", "response", "source")
        }

    @classmethod
    def of(
        cls, gain: float, problem: ProblemSettings, regions: Regions, mask_gain: float
    ) -> "Sensitivity":
        """`gain` bounds the norm of S, and `mask_gain` those of C and O."""
        beta, gamma, strongest = problem.beta, problem.gamma, mask_gain * gain
        worst = min(strongest, math.sqrt(gamma))  # of the singular values of B
        seen = worst / (gamma + worst**2)
        residual = {"control": 1 / gamma, "state": gain / gamma, "adjoint": strongest * seen / beta}
        target = {
            "control": mask_gain * seen,
            "state": strongest * seen,
            "adjoint": mask_gain * strongest / beta,
        }
        state = target | {"state": target["state"] + 1}
        response = residual | {"adjoint": residual["adjoint"] + 1 / beta}
        if regions.observation is None:  # the state is B times the control
            residual["state"] = response["state"] = seen
            target["state"], state["state"] = min(target["state"], 1), 1
        if (
            regions.control is None and not problem.has_bounds
        ):  # the adjoint is gamma/beta times the control
            target["adjoint"] = state["adjoint"] = gamma / beta * target["control"]
            residual["adjoint"] = response["adjoint"] = 1 / beta
        source = {name: gain * state[name] for name in FIELDS}
        return cls(target, residual, state, response, source, mask_gain)
