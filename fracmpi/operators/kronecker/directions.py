"""Which directions of an error are worth a place in the bases.

The error counts in the energy norm, where a fibre v that varies across the other axes at the
scale s weighs `|slope of v|^2 + s |v|^2`. No one inner product suits every s, but the geometric
mean of the two terms does: it is `sqrt(s)` times the squared norm of `M^(1/4) v`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.differences import Differences
from fracmpi.axes.interval_modes import stacked
from fracmpi.operators.kronecker.interface import Equivalent
from fracmpi.operators.kronecker.local import LocalBasis
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import complement, left_singular, norm, outside, triangular_factor

REDUCTION = 1e-2  # the most that one set of directions can be expected to multiply an error by
_FAINTEST = 1e-9  # of what lies outside a basis. What is dropped is rough, so has much energy
_NOISE = 1e-12


def lacking(
    equivalent: Equivalent,
    bases: Sequence[LocalBasis],
    fibres: Sequence[Array],
    scales: Array,
    comm: Communicator,
) -> list[Array]:
    """For each axis, columns outside its basis, from an error's `fibres` along it. Collective.

    Those have the shape (probes, `scales`, points). On each interval the columns are orthogonal,
    and each is as long as its share of the error.
    """
    scales, tasks, costs = np.tile(scales, len(fibres[0])), [], []
    on_interval = partial(_on_interval, scales=scales, power=equivalent.power)
    for mode, intervals in enumerate(equivalent.intervals):
        columns = fibres[mode].reshape(len(scales), -1).T
        for own, span in zip(intervals, bases[mode].modes.spans, strict=True):
            fluxes = equivalent.stencils[mode].fluxes.within(own)
            tasks.append(partial(on_interval, span, columns[own.start : own.stop], fluxes))
            costs.append(len(own))
    found = iter(comm.share(tasks, costs))
    return [stacked([next(found) for _ in own]) for own in equivalent.intervals]


def _on_interval(
    span: Array, fibres: Array, fluxes: Differences, scales: Array, power: float
) -> Array:
    rest = outside(span, fibres)
    floor = max(_FAINTEST * norm(rest), _NOISE * norm(fibres))
    fresh, _ = complement(span, rest, floor, lambda sizes: sum(sizes > floor))
    if not (count := fresh.shape[1]):
        return fresh

    slopes = fluxes.times(np.hstack([span, fresh]))
    energies, modes = np.linalg.eigh(slopes.T @ slopes)
    root = (modes * (np.abs(energies) + scales.min()) ** (power / 4)).T
    # In these coordinates that norm is Euclidean, and the span takes the first ones.
    triangle = triangular_factor(root)[-count:, -count:]
    vectors, sizes = left_singular(triangle @ (fresh.T @ rest) * scales ** (-power / 4))
    return fresh @ (np.linalg.qr(np.linalg.solve(triangle, vectors))[0] * sizes)
