"""A bounded control in Tucker form, at the least rank that the operator's damping allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import panels_of
from fracmpi.control.newton.at_nodes import Nodes, as_rough_as
from fracmpi.control.newton.dual import Dual, Point
from fracmpi.control.newton.quadrature_error import AxisMajorant
from fracmpi.tensors.linalg import leading_directions, outside, unfold
from fracmpi.tensors.sketching import find_ranges
from fracmpi.tensors.slab import Slices, chunk_of_slices
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.terms import order_of_owners
from fracmpi.tensors.truncation import Accuracy, exact_sum, hosvd
from fracmpi.tensors.tucker import Tucker

_FIRST_DAMPING = 0.05  # a guess of how much S shrinks what compression drops, beside its gain
_SPARE_RANK = 70  # of the control, over the bases
_ROUGHER = 2.0  # S damps what the ranges miss this much more than what is dropped within them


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
        majorants: Sequence[AxisMajorant],
        allowed: float,
        last: "Compression | None",
    ) -> "Compression":
        """Compress to about `allowed`, if the damping is as it was `last` time. Collective."""
        job, gain = dual.job, dual.galerkin.norm
        damping = last.damping if last else _FIRST_DAMPING * gain
        if dual.bases.complete:
            return cls(dual.bases.tensor_of(point.control.load), 0.0, damping)
        argument, rounding = as_rough_as(allowed / gain / 10, point.argument, point.control)
        terms, rank = _cubics(dual.nodes, argument), max(dual.bases.shape) + _SPARE_RANK
        accuracy = Accuracy(absolute=allowed / damping)
        ranges = find_ranges([terms], accuracy.scaled(_ROUGHER).allowed, job, rank)
        wide = ranges.projected([terms], job)
        small = hosvd(replace(wide, error=wide.error / _ROUGHER), accuracy, job)
        # Most of what is dropped lies in the wide ranges, and is known exactly.
        unfoldings = (unfold(wide.tensor.core, mode) for mode in range(len(terms.shape)))
        tasks = [partial(leading_directions, own, small.error / 10) for own in unfoldings]
        factors, error = [], 0.0
        for mode, (vectors, sizes) in enumerate(job.comm.share(tasks)):
            kept, rule = small.tensor.factors[mode], dual.rules[mode]
            known = outside(kept, ranges.bases[mode] @ (vectors * sizes))
            beyond = outside(ranges.bases[mode], ranges.fibres[mode])
            dropped = np.hstack([known, beyond])
            error = math.hypot(error, majorants[mode].of_cubics(rule, dropped, job.comm))
            factors.append(rule.prolong(kept))
        damping = job.comm.broadcast(
            min(error / small.error, gain) if error and small.error else damping
        )
        tensor = Tucker(small.tensor.core, tuple(factors))
        if panels_of(dual.bounds.grid):  # which hold only a part of the rules' cubics
            tensor = exact_sum([tensor], job)
        return cls(tensor, error + gain * rounding, damping)


def _cubics(nodes: Nodes, argument: Sliced) -> Slices:
    """The coefficients of the control's cubics: a slice for each node of the first axis.

    Each process gets the `argument` only at the nodes that a pass will ask it for. Collective.
    """
    shape, comm = tuple(rule.size for rule in nodes.rules), argument.comm
    chunk, precision = chunk_of_slices(shape), argument.slab.dtype
    order = order_of_owners(shape[0], chunk, comm)
    own, spread = order[comm.slice_of(range(shape[0]))], nodes.spread(argument, order).slab
    first, *others = np.ix_(*(np.sqrt(rule.weights, dtype=precision) for rule in nodes.rules))

    def values(rows: slice) -> Array:
        start, wanted = np.searchsorted(own, rows.start), range(rows.start, rows.stop)
        control = nodes.control_at(wanted, spread[start : start + len(wanted)])
        control *= first[rows]
        control *= math.prod(others)
        return control

    return Slices(shape, values, chunk, precision)
