"""The exact eigenpairs of an operator that is not separable, from dense blocks. Not collective.

Along an axis on which a medium does not vary, that axis's own eigenvectors diagonalise the
operator. What is left is one block for each product of such eigenvectors, with a row for each
point of the other axes. A layered medium has many small blocks, and a general one has just one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import multiply_mode, triangular_factor
from fracmpi.verification.axis_basis import Bases
from fracmpi.verification.matrices import Matrix, along
from fracmpi.verification.spectra import decomposed


@dataclass(frozen=True, eq=False)
class Blocks:
    """Eigenpairs of an operator that is block diagonal on the eigenvectors of the `uniform` axes.

    Block b acts on the entries `places[b]` of a flattened array over space, and has the eigenpairs
    `eigenvalues[b]` and `vectors[b]`.
    """

    uniform: Mapping[int, Matrix]
    places: Array
    eigenvalues: Array
    vectors: Array
    points: int

    def analyse(self, array: Array) -> Array:
        """The coefficients of an array: a row for each eigenvalue, and a column for each time."""
        modes = along(array, {mode: vectors.T for mode, vectors in self.uniform.items()})
        by_block = self.vectors.transpose(0, 2, 1) @ modes.reshape(self.points, -1)[self.places]
        return by_block.reshape(self.places.size, -1)

    def synthesise(self, rows: Array, shape: tuple[int, ...]) -> Array:
        """The array of this `shape` that has the coefficients `rows`."""
        modes = np.zeros((self.points, rows.shape[1]))
        modes[self.places] = self.vectors @ rows.reshape(*self.places.shape, -1)
        return along(modes.reshape(shape), self.uniform)


def blocks_of_medium(
    space: Bases, links: Mapping[int, Array], free: Array, largest: int
) -> Blocks | None:
    """The eigenpairs of `sum_l R_l' diag(links[l]) R_l` on the `free` points.

    R_l comes from `space[l].links`. Gives None if a block would span more than `largest` points.
    """
    uniform = {
        mode: basis.ritz.vectors
        for mode, basis in enumerate(space)
        if all(np.all(array == array.take([0], mode)) for array in (free, *links.values()))
    }
    section = tuple(slice(1 if mode in uniform else None) for mode in range(free.ndim))
    inside, count = free[section], int(free[section].sum())
    if inside.size > largest:
        return None
    numbers = np.moveaxis(np.arange(free.size).reshape(free.shape), [*uniform], range(len(uniform)))
    places = numbers.reshape(-1, inside.size)[:, inside.ravel()]

    units, rows = np.zeros((*inside.shape, count)), [np.zeros((1, count))]
    units[inside], diagonals = np.eye(count), np.zeros(free.shape)
    for mode, conductivity in links.items():
        if mode in uniform:
            column = space[mode].ritz.eigenvalues[:, None]
            diagonals += multiply_mode(conductivity[section], column, mode)
        else:
            fluxes = multiply_mode(units, space[mode].links[0], mode)
            rows.append((np.sqrt(conductivity[section])[..., None] * fluxes).reshape(-1, count))
    shared = triangular_factor(np.vstack(rows))
    eigenvalues, vectors = np.empty(places.shape), np.empty((*places.shape, count))
    for block, diagonal in enumerate(diagonals.ravel()[places]):
        root = triangular_factor(np.vstack([shared, np.diag(np.sqrt(diagonal))]))
        pairs = decomposed(root)
        eigenvalues[block], vectors[block] = pairs.eigenvalues, pairs.vectors
    return Blocks(uniform, places, eigenvalues, vectors, free.size)
