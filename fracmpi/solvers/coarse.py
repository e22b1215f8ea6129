"""A preconditioner for problems with regions: an exact solve on the smoothest modes.

In `K = gamma I + C S O S C`, with `S = beta A^-alpha`, the large eigenvalues come from the few
modes on which S is large. Cutting S down to those leaves `gamma I` plus a matrix of low rank,
which Woodbury's formula inverts, whatever the regions are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.solvers.masks import Mask
from fracmpi.tensors.tucker import Tucker

_MODES = 1200  # the dense solve then costs about as much as one PCG step
_MOST_MODES = 4000
_CANDIDATES = 50_000
_WIDEST_SPREAD = 1e7  # Woodbury's formula loses its square to rounding


@dataclass(frozen=True, eq=False)
class CoarseSolve:
    """`K^-1 r` is about `C (r - correction) / level`."""

    bases: tuple[Array, ...]
    modes: tuple[Array, ...]
    hessian: Array
    capacitance: tuple[Array, Array]  # LU factors
    level: float

    @classmethod
    def of(
        cls,
        smoothing: Function,
        least: float,
        masks: tuple[Mask, Mask],
        spectra: Sequence[Array],
        rank: int | None,
    ) -> "CoarseSolve":
        """`masks` are `C' C` and `O' O`, and `least` bounds K from below. Not collective.

        At most `rank` modes per axis are used.
        """
        from scipy.linalg import lu_factor

        side = rank or math.ceil(_CANDIDATES ** (1 / len(spectra)))
        lowest = [np.argsort(spectrum, kind="stable")[: side + 1] for spectrum in spectra]
        sizes = smoothing(reduce(np.add.outer, map(np.take, spectra, lowest)))
        inside = sizes[(slice(side),) * sizes.ndim]
        count = int(np.clip(np.sum(inside**2 > least / 4), 1, _MOST_MODES if rank else _MODES))
        modes = np.unravel_index(np.argsort(-inside.ravel(), kind="stable")[:count], inside.shape)
        kept = sizes[modes]
        sizes[modes] = 0
        # Without this shift, what is cut off could make the spread worse than no preconditioner.
        level = max(least + float(sizes.max()) ** 2 / 2, kept[0] ** 2 / _WIDEST_SPREAD)

        bases = tuple(
            np.eye(len(spectrum))[:, order[: index.max() + 1]]
            for spectrum, order, index in zip(spectra, lowest, modes, strict=True)
        )
        control, observation = (_on_modes(mask, bases, modes) for mask in masks)
        hessian = kept[:, None] * observation * kept
        capacitance = lu_factor(level * np.eye(count) + hessian @ control)
        return cls(bases, modes, hessian, capacitance, level)

    def correction(self, masked: Sequence[Tucker]) -> Tucker:
        """From the terms of `C' r`. What truncation left outside C would be hugely amplified."""
        from scipy.linalg import lu_solve

        seen = np.sum([term.project(self.bases) for term in masked], axis=0)
        core = np.zeros_like(seen)
        core[self.modes] = lu_solve(
            self.capacitance, self.hessian @ seen[self.modes], check_finite=False
        )
        return Tucker(core, self.bases)


def _on_modes(mask: Mask, bases: Sequence[Array], modes: Sequence[Array]) -> Array:
    if not mask.products:
        return np.eye(len(modes[0]))
    total = np.zeros((len(modes[0]),) * 2)
    for product in mask.products:
        term = np.ones_like(total)
        for matrix, basis, index in zip(product, bases, modes, strict=True):
            term *= (basis.T @ matrix @ basis)[index].take(index, axis=1)
        total += term
    return total
