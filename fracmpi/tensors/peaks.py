"""Finding the largest entry of a tensor that is too large to evaluate in full."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.projected import compact
from fracmpi.tensors.tucker import Tucker, entries_of

Entries = Callable[[Sequence[Array]], Array]
"""Gives the entries at every combination of some indices along each mode."""

_SURVEYED = 2**21
_STARTS, _SWEEPS = 8, 4
_ON_LINES, _FEWEST_LINES = 2**20, 16  # entries, and the whole lines that they make up


def peak_of(entries: Entries, shape: Sequence[int], hints: Sequence[Array]) -> tuple[int, ...]:
    """Where the largest entry is, as far as a search can tell. Not collective.

    It evaluates a subgrid that holds the indices `hints`, and climbs along whole lines from the
    best places there. Of a small tensor it evaluates every entry.
    """
    side = max(shape) if math.prod(shape) <= _SURVEYED else int(_SURVEYED ** (1 / len(shape)))
    chosen = [
        np.union1d(np.linspace(0, n - 1, min(n, side)).round(), hint[:side]).astype(int)
        for n, hint in zip(shape, hints, strict=True)
    ]
    values = entries(chosen)
    is_whole = values.size == math.prod(shape)
    # The best of each of a few parts, so that they do not all lie on one hill.
    parts = np.array_split(np.arange(values.size), 1 if is_whole else _STARTS)
    bests = (part[np.argmax(values.flat[part[0] : part[-1] + 1])] for part in parts)
    starts = ([*map(np.take, chosen, np.unravel_index(best, values.shape))] for best in bests)
    return max(_climbed(entries, shape, start) for start in starts)[1]


def peak_on_lines(entries: Entries, shape: Sequence[int], mode: int) -> tuple[int, ...]:
    """Where the largest entry is on some evenly spread lines along `mode`. Not collective.

    Unlike a subgrid, they meet any wide sheet across them, however thin it is.
    """
    side = round(max(_ON_LINES / shape[mode], _FEWEST_LINES) ** (1 / max(len(shape) - 1, 1)))
    chosen = [np.unique(((np.arange(side) + 0.5) * n / side).astype(int)) for n in shape]
    chosen[mode] = np.arange(shape[mode])
    values = entries(chosen)
    return tuple(map(int, map(np.take, chosen, np.unravel_index(values.argmax(), values.shape))))


def peak_of_tucker(tensor: Tucker) -> tuple[int, ...]:
    """`peak_of`, with hints from the places where the factors' columns peak."""
    tensor = compact(tensor) if tensor.core.any() else Tucker.zeros([1] * tensor.core.ndim)
    return peak_of(partial(entries_of, tensor), tensor.shape, hints_of([tensor]))


def largest_entry(tensor: Tucker) -> float:
    """The entry at `peak_of_tucker`."""
    return entries_of(tensor, [*np.transpose([peak_of_tucker(tensor)])]).item()


def positive_part(tensor: Tucker) -> Tucker | None:
    """A tensor of rank one that equals `max(tensor, 0)` on the lines through its peak, if any."""
    place = [*np.transpose([peak_of_tucker(tensor)])]
    if (peak := entries_of(tensor, place)).item() <= 0:
        return None
    lines = ([*place[:m], np.arange(n), *place[m + 1 :]] for m, n in enumerate(tensor.shape))
    factors = (entries_of(tensor, line).reshape(-1, 1).clip(0) / peak.item() for line in lines)
    return Tucker(peak, tuple(factors))


def hints_of(tensors: Sequence[Tucker]) -> list[Array]:
    """For each mode, the indices at which the factors' columns peak."""
    by_mode = zip(*(tensor.factors for tensor in tensors), strict=True)
    return [np.concatenate([np.abs(f).argmax(axis=0) for f in factors]) for factors in by_mode]


def _climbed(
    entries: Entries, shape: Sequence[int], start: Sequence[Array]
) -> tuple[float, tuple[int, ...]]:
    place = [*map(int, start)]
    for mode in [*range(len(shape))] * _SWEEPS:
        indices = [np.array([index]) for index in place]
        indices[mode] = np.arange(shape[mode])
        line = entries(indices).ravel()
        place[mode] = int(np.argmax(line))
    return float(line.max()), tuple(place)
