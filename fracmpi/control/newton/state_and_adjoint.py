"""The state and the adjoint of a bounded control, computed apart from the bases that found it.

The control has a high rank. It is compressed as far as the operator's damping allows, and the state
equation is solved for that tensor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Error
from fracmpi.adaptive.ranks import as_tensor
from fracmpi.arrays import ROUNDING, Array
from fracmpi.control.maps import Map
from fracmpi.control.newton.compressed_control import Compression
from fracmpi.control.newton.dual import Dual, Point
from fracmpi.control.newton.quadrature_error import AxisMajorant
from fracmpi.control.problem import adjoint_source
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker, mode_weights

_DIRECTIONS = 12  # of a load, that are offered to the bases
_INDIRECT = 0.1  # the weight of directions that lower a residual without being its own


class Allowed(NamedTuple):
    """The errors in the state from the `compression` and from its solve, and in the `adjoint`."""

    compression: float
    state: float
    adjoint: float


@dataclass(frozen=True, eq=False)
class StateAndAdjoint:
    """`misfit` is the norm of `O (target - state)`, and `errors` are named as in `Sensitivities`.

    The state and the adjoint are accurate to about `rtol` of their bounds.
    The largest rank allowed may have `capped` the control or the state.
    """

    state: Tucker
    adjoint: Tucker
    misfit: float
    errors: dict[str, Error]
    compression: Compression
    rtol: float
    capped: bool

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        majorants: Sequence[AxisMajorant],
        allowed: Allowed,
        last: "StateAndAdjoint | None",
    ) -> "StateAndAdjoint":
        """Collective."""
        galerkin, bases, job = dual.galerkin, dual.bases, dual.job
        compression = Compression.of(
            dual, point, majorants, allowed.compression, last.compression if last else None
        )
        control = compression.tensor
        load = exact_sum([control, dual.source], job) if dual.source else control
        state, in_state = galerkin.image(load, allowed.state, point.state)
        difference = exact_sum([dual.target, state.scaled(-1)], job)
        smallest = Bases.smallest([each.axis for each in bases.axes], job.comm)
        source, misfit, unseen = adjoint_source(
            dual.observation, smallest, difference, allowed.state / 10
        )
        dropped = 0.0
        in_target = Error(unseen, ROUNDING * norm(dual.target.core))
        if not dual.is_mild:
            # With a small gamma, an adjoint would amplify what the point's misfit lacks of the true
            # one far more than a target does. So the adjoint is then the point's own.
            core = dual.adjoint_load_of(point.misfit)
            source, dropped = as_tensor(core, bases, allowed.adjoint / galerkin.norm / 5)
            shortfall = _distance(difference, point.misfit, dual.observation, dual)
            in_target = _helped(shortfall, 0.5, [load], dual).plus(rounding=in_target.rounding)
        adjoint, in_adjoint = galerkin.transposed().image(source, allowed.adjoint, point.adjoint)
        residual = _distance(adjoint, point.argument.scaled(dual.gamma), dual.control, dual)
        if dual.is_mild:
            residual = _helped(residual, _INDIRECT, [source, load], dual)
        errors = {
            "state": in_state,
            "adjoint": in_adjoint.plus(galerkin.norm * dropped),
            "residual": residual,
            "target": in_target,
        }
        pairs = (allowed.state, norm(load.core)), (allowed.adjoint, norm(source.core))
        rtol = min((error / (galerkin.norm * size) for error, size in pairs if size), default=1.0)
        capped = not bases.complete and max(*control.ranks, *state.ranks) == job.max_rank
        return cls(state, adjoint, misfit, errors, compression, rtol, capped)

    def norms(self) -> dict[str, float]:
        return {"state": norm(self.state.core), "adjoint": norm(self.adjoint.core)}


def _distance(tensor: Tucker, vector: Sliced, through: Map, dual: Dual) -> Error:
    """Between a vector on the bases, and what a map makes of a tensor."""
    bases, projected = dual.bases, through.on(dual.bases)
    inside = projected.restrict(bases.core_of(tensor, projected.rows)).plus(-1, vector).norm()
    if bases.complete:
        return Error(inside)
    missed = dual.outside(through.directions(tensor, bases))
    return Error(math.hypot(inside, *map(norm, missed)), directions=lambda: missed)


def _helped(residual: Error, share: float, loads: Sequence[Tucker], dual: Dual) -> Error:
    """A residual, plus the directions that the bases miss of `loads`, at a `share` of its size.

    They are what leaves a residual inside the bases.
    """
    if not (lacking := residual.directions):
        return residual

    def along(mode: int, known: Array) -> Array:
        columns, parts = dual.bases.axes[mode].columns, [known]
        for load in loads:
            weights = mode_weights(load, mode)
            inside = columns.T @ load.factors[mode] @ weights
            mixes = np.linalg.eigh(weights.T @ weights - inside.T @ inside)[1][:, -_DIRECTIONS:]
            missed = load.factors[mode] @ (weights @ mixes) - columns @ (inside @ mixes)
            if (size := norm(missed)) > ROUNDING * norm(weights):
                parts.append(missed * (share * residual.size / size))
        return np.hstack(parts)

    def directions() -> Directions:
        return dual.job.comm.share([partial(along, *pair) for pair in enumerate(lacking())])

    return replace(residual, directions=directions)
