"""The part of one axis's piecewise polynomials that a problem needs, found by growing it.

Functions of the operator are approximated there through its Ritz pairs: the eigenpairs of the
operator restricted to the subspace.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from fracmpi.arrays import Array, Function
from fracmpi.tensors.linalg import left_singular, norm
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise
from fracmpi.verification.spectra import decomposed, whole_spectrum
from fracmpi.verification.sums import Matrix
from fracmpi.verification.window import Coordinates

_SKETCH = 48  # directions of the error that are looked at in one step
_GREED = 3.0  # a step adds the directions within this factor of the strongest
_PATIENCE = 6  # steps that fail to halve the error, before rounding is taken to be the cause

Lacking = list[tuple[Array, Array]]  # for each block: directions, and their sizes


@dataclass(frozen=True, eq=False)
class Demand:
    """Column k of `fibres` is to be multiplied by a function of the axis's operator.

    `multipliers(lam)[i, k]` is that function at `lam[i]`. The fibres are given by their
    coefficients on the Ritz vectors, and scaled so that an error of norm 1 is allowed.
    """

    fibres: Array
    multipliers: Function


@dataclass(frozen=True, eq=False)
class Subspace:
    """`blocks[i]` has orthonormal columns, in the polynomials between the i-th pair of cuts.

    So the subspace holds every region's indicator times any of its vectors. `coordinates` has the
    Ritz pairs, in the basis of those columns.
    """

    whole: Piecewise
    blocks: Sequence[Array]
    coordinates: Coordinates

    @classmethod
    def spanned_by(cls, whole: Piecewise, blocks: Sequence[Array]) -> "Subspace":
        columns = scipy.linalg.block_diag(*blocks)
        mass = None if whole.mass is None else columns.T @ (whole.mass @ columns)
        ritz = decomposed(whole.root @ columns, mass, whole.pencil.singular)
        places = np.repeat(whole.places[_starts(blocks)], [block.shape[1] for block in blocks])
        return cls(whole, blocks, Coordinates(places, ritz.eigenvalues, ritz.vectors, mass))

    @classmethod
    def of_constants(cls, whole: Piecewise, cuts: Array) -> "Subspace":
        ones = whole.basis.T @ np.ones((whole.pencil.n, 1))
        pieces = np.split(ones, np.searchsorted(whole.places, cuts[1:-1]))
        return cls.spanned_by(whole, [piece / norm(piece) for piece in pieces])

    @classmethod
    def of_every_point(cls, pencil: Pencil) -> "Subspace":
        """The whole axis, which cannot grow. Its matrices are sparse, or are fast transforms."""
        whole = Piecewise(pencil, range(pencil.n + 1), 1)
        return cls(whole, [whole.basis], Coordinates.of_points(pencil, whole_spectrum(pencil)))

    @cached_property
    def columns(self) -> Matrix:
        """The basis, in terms of the polynomials."""
        return scipy.linalg.block_diag(*self.blocks) if len(self.blocks) > 1 else self.blocks[0]

    @property
    def size(self) -> int:
        return sum(block.shape[1] for block in self.blocks)

    @property
    def basis(self) -> Matrix:
        """The basis's values on the axis, as columns."""
        return aslinearoperator(self.whole.basis) @ aslinearoperator(self.columns)

    def at(self, indices: Array) -> Matrix:
        """The basis's values at some points of the axis, as rows."""
        return self.whole.basis[indices] @ self.columns

    @property
    def ritz_vectors(self) -> Matrix:
        """Their values on the axis, as columns."""
        return self.basis @ aslinearoperator(self.coordinates.vectors)

    @property
    def duals(self) -> Matrix:
        """M times the Ritz vectors. Inner products with these are a vector's coefficients."""
        mass = self.whole.pencil.mass(scipy.sparse.eye_array(self.whole.pencil.n))
        return aslinearoperator(mass) @ self.ritz_vectors

    def lacking(self, vectors: Array) -> Lacking:
        """What it lacks of `vectors`, which are in the polynomials."""
        pieces = zip(self.blocks, np.split(vectors, _starts(self.blocks)[1:]), strict=True)
        return [left_singular(_outside(block, piece)) for block, piece in pieces]

    def holding(self, lacking: Lacking, floor: float, greed: float = math.inf) -> "Subspace":
        """Grown by the `lacking` directions.

        Left out are those weaker than `floor`, or than the strongest over `greed`.
        """
        floor = max(floor, max(values[0] for _, values in lacking) / greed)
        blocks = []
        for block, (directions, values) in zip(self.blocks, lacking, strict=True):
            count = min(np.count_nonzero(values > floor), len(block) - block.shape[1])
            both, _ = np.linalg.qr(np.hstack([block, directions[:, :count]]))
            blocks.append(np.hstack([block, both[:, block.shape[1] :]]))
        return Subspace.spanned_by(self.whole, blocks)

    def meeting(self, demands: Sequence[Demand], generator: np.random.Generator) -> "Subspace":
        """Grown until its Ritz pairs serve the demands as those of all the polynomials do."""
        fine = self.whole.spectrum

        def multipliers(eigenvalues: Array) -> Array:
            return np.hstack([demand.multipliers(eigenvalues) for demand in demands])

        start = self._ritz_on_fine_modes()
        fibres = np.hstack([demand.fibres for demand in demands])
        images = multipliers(fine.eigenvalues) * (start @ fibres)
        mixes = generator.standard_normal((fibres.shape[1], _SKETCH)) / math.sqrt(_SKETCH)
        wanted = images @ mixes
        space, ritz, sizes = self, start, []
        while True:
            found = multipliers(space.coordinates.eigenvalues) * (ritz.T @ start @ fibres)
            error = wanted - ritz @ (found @ mixes)
            sizes.append(norm(error))
            stalled = len(sizes) > _PATIENCE and sizes[-1] > sizes[-1 - _PATIENCE] / 2
            if sizes[-1] <= 1 or stalled or space.size == len(ritz):
                return space
            space = space.holding(space.lacking(fine.vectors @ error), 0.0, _GREED)
            ritz = space._ritz_on_fine_modes()

    def _ritz_on_fine_modes(self) -> Array:
        vectors, mass = self.columns @ self.coordinates.vectors, self.whole.mass
        return self.whole.spectrum.analyse(vectors if mass is None else mass @ vectors)


def _starts(blocks: Sequence[Array]) -> Array:
    return np.cumsum([0, *map(len, blocks[:-1])])


def _outside(basis: Array, vectors: Array) -> Array:
    for _ in range(2):  # the second pass removes the rounding errors of the first
        vectors = vectors - basis @ (basis.T @ vectors)
    return vectors
