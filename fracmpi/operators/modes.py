"""The few modes on which a state equation responds most strongly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.interval_modes import IntervalModes
from fracmpi.axes.stencil import Stencil
from fracmpi.tensors.linalg import orthonormal_basis

_MODES_PER_AXIS = 24  # of those that `lowest_modes` finds, the accurate ones


@dataclass(frozen=True, eq=False)
class Modes:
    """Mode k is the product over the axes l of `vectors[l][:, indices[l][k]]`.

    S multiplies it by `sizes[k]`, of which the first is largest, and any other mode by at most
    `rest`. If S also mixes the modes, the sparse matrix `coupling` says how.
    """

    vectors: Sequence[Array]
    indices: tuple[Array, ...]
    sizes: Array
    rest: float
    coupling: Any = None

    @classmethod
    def of_stencils(
        cls,
        function: Function,
        pairs: Sequence[tuple[Array, Array]],
        count: int,
        least: float,
    ) -> "Modes":
        """`Modes.of` on the grid's points, from each axis's `lowest_modes`."""
        spectra, vectors = zip(*pairs, strict=True)
        modes = cls.of(function, spectra, count, least, _MODES_PER_AXIS)
        return replace(modes, vectors=[*map(np.matmul, vectors, modes.vectors)])

    @classmethod
    def of(
        cls,
        function: Function,
        spectra: Sequence[Array],
        count: int,
        least: float,
        per_axis: int | None,
    ) -> "Modes":
        """The `strongest_modes` of a falling `function` of a sum of diagonal matrices."""
        lowest = [np.argsort(spectrum, kind="stable")[: per_axis or count] for spectrum in spectra]
        sums, indices = _least_sums([*map(np.take, spectra, lowest)], count + 1)
        sizes = function(sums)
        kept = int(np.clip(np.sum(sizes >= least), 1, count))
        indices = tuple(index[:kept] for index in indices)
        left_out = [*sums[kept:]]
        for spectrum, order in zip(spectra, lowest, strict=True):
            left_out += [*(sums[0] - spectrum.min() + np.sort(spectrum)[len(order) :])]
        vectors = [
            np.eye(len(spectrum))[:, order[: index.max() + 1]]
            for spectrum, order, index in zip(spectra, lowest, indices, strict=True)
        ]
        rest = function(np.array(min(left_out))) if left_out else 0.0
        return cls(vectors, indices, sizes[:kept], float(rest))


def lowest_modes(stencil: Stencil) -> tuple[Array, Array]:
    """Roughly the first eigenpairs, from cosines that two solves have fitted to the ends."""
    n, roots = stencil.axis.n, stencil.axis.roots
    places = (np.cumsum(roots**2) - roots**2 / 2) * np.pi / stencil.axis.extent
    cosines = roots * np.cos(np.outer(range(min(n, 3 * _MODES_PER_AXIS // 2)), places))
    factors = stencil.shifted(-stencil.eigenvalue_range[0])
    span = orthonormal_basis(factors.solve(orthonormal_basis(factors.solve(cosines).T).T).T)
    modes = IntervalModes.of(stencil.fluxes, [range(n)], [span])
    values, mixing = modes.eigenpairs()
    return values, modes.spans[0] @ mixing


def _least_sums(values: Sequence[Array], count: int) -> tuple[Array, tuple[Array, ...]]:
    """The `count` least sums of one entry from each array, ascending, and their indices."""
    indices: list[Array] = []
    sums = np.zeros(1)
    for own in values:
        table = np.add.outer(sums, own)
        best = np.argsort(table, axis=None, kind="stable")[:count]
        earlier, latest = np.unravel_index(best, table.shape)
        sums, indices = table[earlier, latest], [*(index[earlier] for index in indices), latest]
    return sums, tuple(indices)
