"""Cutting a long axis into pieces on which the response to a load is a polynomial.

A piece is kept only if the coefficient and the loads are polynomials on a window of twice its
length around it, and no end or cut lies in that window. Otherwise it is halved. This one rule
grades the pieces towards every rough place, also one that falls exactly between two of them.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracmpi.arrays import Array
from fracmpi.axes.frame import Frame, polynomials
from fracmpi.axes.stencil import Stencil

Pieces = dict[int, Array]  # for each length, where the pieces of that length start

_LONGEST = 2**14
_CLEARANCE = 32  # points beside a cut, over which the ringing of finite elements dies out
_TYPICAL_COUNT = 1024  # of the short pieces, which share the tolerance equally
_POINTS_PER_BATCH = 2**15


def smooth_pieces(
    stencil: Stencil,
    intervals: Sequence[range],
    loads: Array,
    order: int,
    tolerance: float,
    stop_if_asked: Callable[[], None],
) -> Pieces:
    """Pieces on which polynomials of `order` terms hold `loads` `(k, n)` to about `tolerance`.

    They also hold the reciprocal of the coefficient, to that relative error.
    """
    n, pieces = stencil.axis.n, {}
    cuts = [interval.start for interval in intervals] + [n]
    length = min(_LONGEST, 2 ** (n.bit_length() - 4))
    starts = np.arange(0, n, length)
    while length >= 2 * order:
        stop_if_asked()
        margin = max(length // 2, _CLEARANCE)
        around = np.searchsorted(cuts, [starts - margin, starts + length + margin], side="right")
        kept = around[0] == around[1]
        for batch in batches(np.flatnonzero(kept), length):
            windows = starts[batch] - length // 2
            kept[batch] = _are_smooth(stencil, loads, windows, 2 * length, order, tolerance)
        pieces[length], length = starts[kept], length // 2
        starts = _halves(starts[~kept], length)
        starts = starts[starts < n]
    return pieces


def halved(pieces: Pieces, order: int) -> Pieces:
    """Each piece cut in two, or into single points if it is short."""
    halves = {length // 2: _halves(starts, length // 2) for length, starts in pieces.items()}
    return {length: starts for length, starts in halves.items() if length >= 2 * order}


def frame_of(pieces: Pieces, n: int, order: int) -> Frame:
    """The frame of these pieces, and of single points elsewhere on an axis of `n`."""
    is_edge = np.ones(n + 1, bool)
    for length, starts in pieces.items():
        for start in starts.tolist():
            is_edge[start + 1 : start + length] = False
    return Frame(np.flatnonzero(is_edge), order)


def batches(items: Array, length: int) -> list[Array]:
    """Runs of `items` of `length` points each, short enough for work on one to stay in cache."""
    count = max(_POINTS_PER_BATCH // length, 1)
    return [items[i : i + count] for i in range(0, len(items), count)]


def _halves(starts: Array, half: int) -> Array:
    return np.add.outer(starts, [0, half]).ravel()


def _are_smooth(
    stencil: Stencil, loads: Array, starts: Array, length: int, order: int, tolerance: float
) -> Array:
    rows = polynomials(length, order)

    def rough_part(values: Array) -> Array:
        flat = values.reshape(-1, length)
        return (flat - (flat @ rows.T) @ rows).reshape(values.shape)

    conductance = sliding_window_view(stencil.conductance[1:], length)[starts]
    in_coefficient = np.mean((rough_part(1 / conductance) * conductance) ** 2, axis=1)
    in_loads = rough_part(sliding_window_view(loads, length, axis=1)[:, starts])
    share = max(length / stencil.axis.n, 1 / _TYPICAL_COUNT)
    # The response sums over a coefficient's noise, so it needs fewer digits than a load does.
    return (in_coefficient <= max(tolerance, 1e-12) ** 2) & (
        np.einsum("kpi,kpi->p", in_loads, in_loads) <= share * tolerance**2
    )
