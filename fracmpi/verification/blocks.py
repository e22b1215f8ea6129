"""The exact eigenpairs of a medium's operator, from small dense blocks. Not collective.

Along an axis on which the medium does not vary, that axis's own eigenvectors diagonalise the
operator. What is left is one block for each product of such eigenvectors, with a row for each
point of the other axes. A layered medium has many small blocks, and a general one has just one.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import multiply_mode, triangular_factor
from fracmpi.verification.lines import Line
from fracmpi.verification.spectra import ListedSpectrum, decomposed
from fracmpi.verification.window import along


class Blocks:
    """The operator `sum_l root_l' diag(links[l]) root_l`, on the points that are `free`.

    `size` is the number of points, free or not, that one block spans.
    """

    def __init__(self, lines: Sequence[Line], links: Mapping[int, Array], free: Array) -> None:
        self._lines, self._links, self._shape = lines, links, free.shape
        self._uniform = [
            mode
            for mode in range(free.ndim)
            if all(np.all(array == array.take([0], mode)) for array in (free, *links.values()))
        ]
        self._section = tuple(slice(1 if m in self._uniform else None) for m in range(free.ndim))
        self._free = free[self._section]
        self.size = self._free.size

    @property
    def eigenvalues(self) -> Array:
        """A row for each block."""
        return self._spectra.eigenvalues

    def scaled(self, values: Array, factors: Array) -> Array:
        """`values`, with each eigenvector's coefficient multiplied by its entry of `factors`."""
        axes = {mode: self._lines[mode].space.coordinates.vectors for mode in self._uniform}
        modes = along(values, {mode: vectors.T for mode, vectors in axes.items()})
        coefficients = modes.ravel()[self._places][:, None] @ self._spectra.vectors
        coefficients = factors[..., None] * coefficients.transpose(0, 2, 1)
        scaled = np.zeros(values.size)
        scaled[self._places] = (self._spectra.vectors @ coefficients)[..., 0]
        return along(scaled.reshape(values.shape), axes)

    @cached_property
    def _places(self) -> Array:
        """For each block, where its free points lie in a flattened array."""
        numbers = np.arange(math.prod(self._shape)).reshape(self._shape)
        by_block = np.moveaxis(numbers, self._uniform, range(len(self._uniform)))
        return by_block.reshape(-1, self.size)[:, self._free.ravel()]

    @cached_property
    def _spectra(self) -> ListedSpectrum:
        """The eigenpairs of all the blocks, stacked along a first axis."""
        free, count = self._free, int(self._free.sum())
        units, rows = np.zeros((*free.shape, count)), [np.zeros((1, count))]
        units[free] = np.eye(count)
        diagonals = np.zeros(self._shape)
        for mode, links in self._links.items():
            line, conductivity = self._lines[mode], links[self._section]
            if mode in self._uniform:
                column = line.space.coordinates.eigenvalues[:, None]
                diagonals += multiply_mode(conductivity, column, mode)
            else:
                fluxes = multiply_mode(units, line.root, mode)
                rows.append((np.sqrt(conductivity)[..., None] * fluxes).reshape(-1, count))
        shared = triangular_factor(np.vstack(rows))
        eigenvalues, vectors = np.empty(self._places.shape), np.empty((*self._places.shape, count))
        for block, diagonal in enumerate(diagonals.ravel()[self._places]):
            root = triangular_factor(np.vstack([shared, np.diag(np.sqrt(diagonal))]))
            pairs = decomposed(root, None, False)
            eigenvalues[block], vectors[block] = pairs.eigenvalues, pairs.vectors
        return ListedSpectrum(eigenvalues, vectors)
