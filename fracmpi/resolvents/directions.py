"""Which directions of an error are worth a place in the bases.

The error counts in the energy norm, where a fibre v that varies across the other axes at the
scale s weighs `|slope of v|^2 + s |v|^2`. No one inner product suits every s, but the geometric
mean of the two terms does: it is `sqrt(s)` times the squared norm of `M^(1/4) v`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.interval_modes import stacked
from fracmpi.kronecker.local import LocalBasis
from fracmpi.kronecker.operator import Likeness
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import (
    leading_directions,
    left_singular,
    norm,
    triangular_factor,
)

STRIDE = 1e-2  # the most that one set of directions can be expected to lower an error by
_FAINTEST = 1e-5  # of what lies outside a basis
_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class ErrorFibres:
    """This process's part of an error's fibres along each axis. Fibre k belongs to `scales[k]`."""

    likeness: Likeness
    bases: Sequence[LocalBasis]
    fibres: Sequence[Array]
    scales: Array

    def directions(self, comm: Communicator) -> list[Array]:
        """For each axis, columns outside its basis. Collective, and uses up the fibres.

        On each interval they are orthogonal, and each is as long as its share of the error.
        """
        likeness, tasks, costs = self.likeness, [], []
        on_interval = partial(_on_interval, scales=self.scales, power=likeness.power)
        for mode, intervals in enumerate(likeness.intervals):
            columns = comm.sum(self.fibres[mode]).reshape(len(self.scales), -1).T
            for own, span in zip(intervals, self.bases[mode].modes.spans, strict=True):
                links = likeness.stencils[mode].conductance[own.start + 1 : own.stop]
                tasks.append(partial(on_interval, span, columns[own.start : own.stop], links))
                costs.append(len(own))
        found = iter(comm.share(tasks, costs))
        return [stacked([next(found) for _ in own]) for own in likeness.intervals]


def _on_interval(span: Array, fibres: Array, links: Array, scales: Array, power: float) -> Array:
    outside = fibres - span @ (span.T @ fibres)
    floor = max(_FAINTEST * norm(outside), _NOISE * norm(fibres))
    mixes, sizes = leading_directions(outside.T, floor)
    count = min(int(np.sum(sizes > floor)), len(span) - span.shape[1])
    if not count:
        return span[:, :0]
    fresh = outside @ (mixes[:, :count] / sizes[:count])

    joint = np.hstack([span, fresh])
    slopes = np.sqrt(links)[:, None] * np.diff(joint, axis=0)
    energies, modes = np.linalg.eigh(slopes.T @ slopes)
    root = (modes * (np.abs(energies) + scales.min()) ** (power / 4)).T
    # In these coordinates that norm is Euclidean, and the span takes the first ones.
    triangle = triangular_factor(root)[-count:, -count:]
    vectors, sizes = left_singular(triangle @ (fresh.T @ outside) * scales ** (-power / 4))
    return fresh @ (np.linalg.qr(np.linalg.solve(triangle, vectors))[0] * sizes)
