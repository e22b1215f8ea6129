"""Tridiagonal solves that lose no digits to the length of the axis.

A stencil's diagonal is nearly the sum of its neighbours, so storing it would round away a small
shift or a weak Robin end. So what is left over, the row's sum, is kept as a number of its own.
Eliminating every other point leaves such a matrix of half the size, and subtracts nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array


@dataclass(frozen=True, eq=False)
class _Halving:
    """Each odd point is `inverse * load + left * (its left neighbour) + right * (the other)`."""

    inverse: Array
    left: Array
    right: Array


@dataclass(frozen=True, eq=False)
class CyclicReduction:
    """The factors of a matrix, or of a stack of them. Points run along the last axis."""

    halvings: Sequence[_Halving]
    last_row_sum: Array

    @classmethod
    def of(cls, links: Array, row_sums: Array, ring: bool) -> "CyclicReduction":
        """Of `E' diag(links) E + diag(row_sums)`, where E takes differences. Overwrites both.

        Link i of the n + 1 joins the points i - 1 and i. The outer two hold the ends at zero, or in
        a ring are the same link.
        """
        if not ring:
            row_sums[..., 0] += links[..., 0]
            row_sums[..., -1] += links[..., -1]
            links[..., -1] = 0
        links, halvings = links[..., 1:], []
        while row_sums.shape[-1] > 1:
            before, after, lost = links[..., :-1:2], links[..., 1::2], row_sums[..., 1::2]
            inverse = 1 / (before + after + lost)
            halving = _Halving(inverse, before * inverse, after * inverse)
            halvings.append(halving)
            row_sums = _passed_to_even_points(row_sums, halving)
            unpaired = links[..., 2 * lost.shape[-1] :]
            links = np.concatenate([before * halving.right, unpaired], axis=-1)
        return cls(halvings, row_sums)

    def __getitem__(self, some: slice) -> "CyclicReduction":
        """The factors of some matrices of the stack."""
        halvings = [
            _Halving(*(part[some] for part in vars(each).values())) for each in self.halvings
        ]
        return CyclicReduction(halvings, self.last_row_sum[some])

    def solve(self, load: Array) -> Array:
        """The inverse times `load`, as accurate as a few roundings of each entry of it allow."""
        loads = [load]
        for halving in self.halvings:
            loads.append(_passed_to_even_points(loads[-1], halving))
        even = loads.pop() / self.last_row_sum
        for halving in reversed(self.halvings):
            load, count = loads.pop(), halving.left.shape[-1]
            odd = halving.inverse * load[..., 1::2]
            odd += halving.left * even[..., :count]
            odd += halving.right * np.roll(even, -1, axis=-1)[..., :count]
            both = np.empty((*even.shape[:-1], load.shape[-1]), even.dtype)
            both[..., ::2], both[..., 1::2] = even, odd
            even = both
        return even


def _passed_to_even_points(values: Array, halving: _Halving) -> Array:
    odd = values[..., 1::2]
    share, count = halving.left * odd, odd.shape[-1]
    even = np.empty((*share.shape[:-1], values.shape[-1] - count), share.dtype)
    np.add(values[..., : 2 * count : 2], share, out=even[..., :count])
    even[..., count:] = values[..., 2 * count :]
    np.multiply(halving.right, odd, out=share)
    even[..., 1:] += share[..., : even.shape[-1] - 1]
    if count == even.shape[-1]:
        even[..., 0] += share[..., -1]
    return even
