"""How errors in the optimality condition reach the control, the state and the adjoint.

With the control map C and the observation map O, let `B = O S C`. The Hessian is `K = gamma + B'B`.
The bounds follow from `|K^-1| <= 1/gamma`, and from `|B K^-1| <= s/(gamma + s^2)` for each singular
value s of B. A proximal map moves no two arguments further apart and keeps their order, so they
hold with bounds and sparsity too.
"""

from dataclasses import dataclass

from fracmpi.control.maps import Map
from fracmpi.control.penalty import Penalty
from fracmpi.equations.interface import control_gain

FIELDS = ("control", "state", "adjoint")


@dataclass(frozen=True)
class Sensitivities:
    """For each field, the most that an error of norm 1 can change it by.

    The error may be in the `target`, in the gradient (the `residual`), in a solve for the `state`
    or for the `adjoint`, or in the `source` over beta. The adjoint is `S' O'` times the misfit.
    """

    target: dict[str, float]
    residual: dict[str, float]
    state: dict[str, float]
    adjoint: dict[str, float]
    source: dict[str, float]

    @classmethod
    def of(cls, norm: float, control: Map, observation: Map, penalty: Penalty) -> "Sensitivities":
        """`norm` bounds that of S."""
        gamma, seeing, moving = penalty.gamma, observation.norm, norm * control.norm
        seen = control_gain(seeing * moving, gamma)
        residual = {"control": 1 / gamma, "state": moving / gamma, "adjoint": norm * seeing * seen}
        target = {
            "control": seeing * seen,
            "state": seeing * moving * seen,
            "adjoint": norm * seeing**2,
        }
        state = target | {"state": target["state"] + 1}
        adjoint = {name: control.norm * own for name, own in residual.items()}
        adjoint["adjoint"] += 1
        if observation.is_identity:  # the state is B times the control
            residual["state"], adjoint["state"] = seen, control.norm * seen
            target["state"], state["state"] = min(target["state"], 1), 1
        if control.is_identity and not penalty.bounds:  # the adjoint is gamma times the control
            target["adjoint"] = state["adjoint"] = gamma * target["control"]
            residual["adjoint"] = adjoint["adjoint"] = 1
        return cls(target, residual, state, adjoint, {name: norm * state[name] for name in FIELDS})
