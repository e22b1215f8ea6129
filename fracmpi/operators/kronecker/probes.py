"""Random probes for a residual, which are smoothed along each axis at many length scales.

The fibres along each axis have probes of their own, so that all the axes' count as independent.
The processes share out the probes for the work on the grid, and the core's rows for the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.stencil import Factors, Stencil
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.estimator import fibre_scale
from fracmpi.tensors.stacks import own_share

_COUNTS = 1, 8, 8, 12  # for each axis and scale, by the number of axes


def safety_factor(dimension: int) -> float:
    """By how much an estimate exceeds the root mean square of its samples."""
    count = dimension * _COUNTS[dimension - 1]
    return fibre_scale(count, dimension) * math.sqrt(count)


@dataclass(frozen=True, eq=False)
class SmoothedProbes:
    """`rows[l]` has the shape (this process's probes, other axes, scales, points of axis l).

    At scale s, they are normal numbers times `(1 + M_l/s)^-1`, which is s times `smoothers[l]`.
    """

    scales: Array
    smoothers: Sequence[Factors]
    rows: Sequence[Array]
    comm: Communicator

    @classmethod
    def draw(
        cls, stencils: Sequence[Stencil], scales: Array, seed: int, comm: Communicator
    ) -> "SmoothedProbes":
        """`stencils[l]` is `M_l`. The draw does not depend on the processes."""
        smoothers, rows = [stencil.shifted(-scales) for stencil in stencils], []
        own = comm.slice_of(range(_COUNTS[len(stencils) - 1]))
        for mode, stencil in enumerate(stencils):
            noise = np.empty((len(own), len(stencils) - 1, len(scales), stencil.axis.n))
            for number, each in zip(own, noise, strict=True):
                np.random.default_rng([seed, mode, number + 1]).standard_normal(out=each)
            noise *= scales[:, None]
            rows.append(smoothers[mode].solve(noise))
        return cls(scales, smoothers, rows, comm)

    @property
    def count(self) -> int:
        """The probes of all the processes, for each axis and scale."""
        return _COUNTS[len(self.rows) - 1]

    def gathered(self, own: Array) -> Array:
        """A product of all the probes, from that of this process's `rows`. Collective."""
        return self.comm.all_rows(own, self.count)

    def contracted(self, stack: Array, seen: Sequence[Array], scales: slice) -> list[Array]:
        """The fibres of a stack of Tucker tensors, in the coordinates of their factors. Collective.

        `seen[l]` is all the `rows[l]` times factor l. Each axis's fibres have the shape (this
        process's probes, scales, cores, coordinates).
        """
        mine, found = own_share(seen[0].shape[-1], self.comm), []
        lead = self.count, len(range(seen[0].shape[2])[scales])
        for mode, along in enumerate(seen):
            vectors = {
                other: own[:, mode - (mode > other), scales].reshape(math.prod(lead), -1)
                for other, own in enumerate(seen)
                if other != mode
            }
            vectors |= {0: vectors[0][:, mine]} if mode else {}
            fibres = np.zeros((math.prod(lead), len(stack), along.shape[-1]))
            if stack.size:
                fibres[..., slice(None) if mode else mine] = _contracted(stack, vectors)
            total = self.comm.sum(fibres).reshape(*lead, *fibres.shape[1:])
            found.append(total[own_share(self.count, self.comm)])
        return found

    def smoothed(self, fibres: Array, mode: int, scales: slice) -> Array:
        """Fibres on the grid, smoothed along their own axis too, with the scales second last."""
        return self.smoothers[mode][scales].solve(fibres.swapaxes(1, 2) * self.scales[scales, None])


def _contracted(stack: Array, vectors: dict[int, Array]) -> Array:
    """Entry k is the stack, contracted along each of these modes with row k of its `vectors`."""
    if not vectors:
        return stack
    # An outer mode goes first, as one large product without a copy.
    first = max(vectors) if max(vectors) == stack.ndim - 2 else min(vectors)
    rest = np.tensordot(vectors[first], stack, (1, first + 1))
    for mode in sorted(vectors.keys() - {first}, reverse=True):
        axis, rows = mode + 2 - (mode > first), vectors[mode]
        before, after = rest.shape[:axis], rest.shape[axis + 1 :]
        if after:
            rest = rows[:, None, None] @ rest.reshape(
                len(rows), -1, rows.shape[1], math.prod(after)
            )
        else:
            rest = rest.reshape(len(rows), -1, rows.shape[1]) @ rows[:, :, None]
        rest = rest.reshape(*before, *after)
    return rest
