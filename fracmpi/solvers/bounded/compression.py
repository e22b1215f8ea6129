"""A bounded control in Tucker form, at the least rank that the operator's damping allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.solvers.bounded.dual import Dual, Point
from fracmpi.solvers.bounded.nodes import Nodes, as_rough_as
from fracmpi.solvers.bounded.survey import AxisDamping
from fracmpi.states.images import as_tensor
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.slab import Slab, chunk_of_slices
from fracmpi.tensors.terms import accumulate
from fracmpi.tensors.truncation import Accuracy, truncate
from fracmpi.tensors.tucker import Tucker

_FIRST_DAMPING = 0.05  # a guess of how much S shrinks what compression drops, beside its gain
_SPARE_RANK = 40  # of the control, over the bases
_PROBES, _MOST_CORRECTION = 8, 3.0


@dataclass(frozen=True, eq=False)
class Compression:
    """The control as a `tensor`. S times what that drops has the norm `error`.

    That is `damping` times the norm of what it drops.
    """

    tensor: Tucker
    error: float
    damping: float

    @classmethod
    def of(
        cls,
        dual: Dual,
        point: Point,
        dampings: Sequence[AxisDamping],
        allowed: float,
        last: "Compression | None",
    ) -> "Compression":
        """Its error is about `allowed`, if the damping is as it was `last` time. Collective."""
        job, gain = dual.job, dual.equation.gain
        damping = last.damping if last else _FIRST_DAMPING * gain
        if dual.bases.complete:
            return cls(as_tensor(point.control.load, dual.bases), 0.0, damping)
        argument, rounding = as_rough_as(allowed / gain / 10, point.argument, point.control)
        terms, rank = _Cubics(dual.nodes, argument.whole()), max(dual.bases.shape) + _SPARE_RANK
        small = truncate([terms], Accuracy(absolute=allowed / damping), job, rank)

        generator = np.random.default_rng(job.fresh_seed())
        probes = [generator.standard_normal((size, _PROBES)) for size in terms.shape]
        shapes = [probe.shape for probe in probes]
        fibres = accumulate([terms], lambda block: block.sketch(probes), shapes, job)
        factors, error, seen = [], 0.0, 0.0
        axes = zip(dual.rules, dampings, small.tensor.factors, fibres, strict=True)
        for rule, each, kept, own in axes:
            factors.append(rule.lift(kept))
            dropped = rule.lift(own - kept @ (kept.T @ own)) / math.sqrt(_PROBES)
            error = math.hypot(error, norm(job.comm.by_columns(each.damp, dropped)))
            seen = math.hypot(seen, norm(dropped))
        # So few probes may make light of what was dropped, whose undamped norm is known.
        error *= min(max(small.error / seen, 1.0), _MOST_CORRECTION) if seen else 1.0
        damping = job.comm.broadcast(
            min(error / small.error, gain) if error and small.error else damping
        )
        return cls(Tucker(small.tensor.core, tuple(factors)), error + gain * rounding, damping)


@dataclass(frozen=True, eq=False)
class _Cubics:
    """As `Terms`, the coefficients of the control's cubics, for a whole core of the `argument`."""

    nodes: Nodes
    argument: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(rule.size for rule in self.nodes.rules)

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def chunk(self) -> int:
        return chunk_of_slices(self.shape)

    def block(self, terms: range) -> Slab:
        values = self.nodes.control_at(terms, self.argument)
        first, *others = (np.sqrt(rule.weights, dtype=values.dtype) for rule in self.nodes.rules)
        first, *others = np.ix_(first[terms.start : terms.stop], *others)
        values *= first
        values *= math.prod(others)
        return _InOwnPrecision(values, terms)


class _InOwnPrecision(Slab):
    def _transposed(self, matrices: Sequence[Array]) -> list[Array]:
        return [own.astype(self.values.dtype, copy=False) for own in super()._transposed(matrices)]
