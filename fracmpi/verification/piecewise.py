"""A generous space for one long axis: polynomials on segments that shrink towards rough places.

Functions of the operator leave a vector smooth wherever the vector and the coefficient are. So
the fields are rough only at the walls, at the regions' faces, and where the data or the
coefficient is. On a segment that is half its length away from all such places, each further
degree gains a factor of 2 + sqrt(3).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import panels_of
from fracmpi.tensors.linalg import norm, orthonormal_basis, triangular_factor
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import Spectrum, restricted

MOST_POLYNOMIALS = 3072  # on an axis, whose dense decomposition has a cubic cost


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Up to `order` orthonormal polynomials on each segment between two `edges`.

    Matrices and vectors are in that basis, unless stated.
    """

    pencil: Pencil
    edges: Sequence[int]
    order: int

    @cached_property
    def basis(self) -> scipy.sparse.csr_array:
        """The polynomials' values on the axis, as columns."""
        if len(self.edges) > self.pencil.n:  # each point is a segment
            return scipy.sparse.eye_array(self.pencil.n, format="csr")
        blocks = [_polynomials(b - a, self.order) for a, b in itertools.pairwise(self.edges)]
        return _block_diagonal(blocks)

    @cached_property
    def places(self) -> Array:
        """For each polynomial, a point of its segment. They increase."""
        segments = itertools.pairwise(self.edges)
        return np.concatenate([np.arange(a, min(b, a + self.order)) for a, b in segments])

    @cached_property
    def mass(self) -> scipy.sparse.csr_array | None:
        return self.basis.T @ self.pencil.mass(self.basis) if self.pencil.elements else None

    @cached_property
    def root(self) -> scipy.sparse.csr_array:
        """A matrix R with `K = R'R`. It has a few rows for each segment, and one for each edge."""
        weights = scipy.sparse.diags_array(np.sqrt(self.pencil.conductance))
        fluxes = scipy.sparse.csr_array(weights @ (self.pencil.differences @ self.basis))
        if not self.pencil.axis.is_uniform:
            return fluxes
        blocks = []
        for a, b in itertools.pairwise(self.edges):
            first, last = np.searchsorted(self.places, [a, b])
            inner = fluxes[a + 1 : b, first:last].toarray()
            blocks.append(triangular_factor(inner) if len(inner) else np.zeros((1, 1)))
        between = fluxes[[edge for edge in self.edges if edge < fluxes.shape[0]]]
        return scipy.sparse.csr_array(scipy.sparse.vstack([_block_diagonal(blocks), between]))

    @cached_property
    def spectrum(self) -> Spectrum:
        mass = None if self.mass is None else self.mass.toarray()
        return restricted(self.pencil, self.root.toarray(), mass)

    def face_load(self, end: int) -> Array:
        """On panels, the pencil's `face_load` on the eigenvectors.

        A film's load is so large that their rounding would spoil it. So it is taken as K times the
        `carrier`, less the load that the carrier's slope causes. On a ring, the loads at the two
        ends are then a source and a dipole.
        """
        pencil, spectrum = self.pencil, self.spectrum
        if (pencil.axis.ends[end], end) in (("neumann", end), ("periodic", 0)):
            return spectrum.analyse(pencil.face_load(end))
        fluxes = pencil.conductance * (pencil.differences @ (ramp := pencil.carrier(end)))
        fluxes[:: panels_of((pencil.axis,))[0].order] = 0.0
        inner = spectrum.analyse(pencil.differences.T @ fluxes)
        return np.asarray(spectrum.eigenvalues * spectrum.analyse(ramp) - inner)

    def ritz(self, columns: Array, mass: Array | None) -> Spectrum:
        """The eigenpairs in the span of `columns`, whose mass matrix is `mass`.

        In a tiny panel, even the columns' rounding errors have much energy. So on panels it is
        `K/(1 + K/cap)` that is restricted, and its eigenvalues are mapped back.
        """
        if self.pencil.axis.is_uniform:
            return restricted(self.pencil, self.root @ columns, mass)
        cap, lam = self.pencil.half_wave_eigenvalue / EPSILON, self.spectrum.eigenvalues[:, None]
        root = np.sqrt(lam / (1 + lam / cap)) * self.spectrum.analyse(columns)
        soft = restricted(self.pencil, root, None)
        shares = np.maximum(1 - soft.eigenvalues / cap, EPSILON)
        return Spectrum(soft.eigenvalues / shares, soft.vectors)


def graded(
    pencil: Pencil, cuts: Array, data: Array, accuracy: float, fewest: int = 0
) -> Piecewise | None:
    """The polynomials for an axis with these `cuts`, or None if they would be too many.

    They aim at this relative `accuracy`, for data whose fibres are like the columns of `data` (of
    norm 1). Segments are so short that the axis has at least `fewest` polynomials, or every point.
    """
    if not pencil.axis.is_uniform:  # its panels are graded already
        return Piecewise(pencil, range(pencil.n + 1), 1)
    inner = np.pad(pencil.conductance[1 : pencil.n], (1, 0), constant_values=pencil.conductance[0])
    inner[0] = inner[min(1, pencil.n - 1)]  # a Robin wall's conductance is no rough coefficient
    features = np.column_stack([data, inner / norm(inner), 1 / inner / norm(1 / inner)])
    order = int(np.clip(math.log(accuracy) / math.log(2 - math.sqrt(3)) - 3, 6, 20))
    edges, size, longest = [0], 0, order * pencil.n // fewest if fewest else pencil.n
    while edges[-1] < pencil.n and size <= MOST_POLYNOMIALS:
        length = _longest_segment(edges[-1], cuts, features, order, accuracy, longest)
        edges.append(edges[-1] + length)
        size += min(length, order)
    return Piecewise(pencil, edges, order) if size <= MOST_POLYNOMIALS else None


def _longest_segment(
    start: int, cuts: Array, features: Array, order: int, aim: float, longest: int
) -> int:
    """The most points from `start` that, widened by half each way, meet nothing rough or cut."""
    after = np.searchsorted(cuts, start, side="right")
    room = min(2 * (start - cuts[after - 1]), 2 * (cuts[after] - start) // 3, longest)
    length = min(order, cuts[after] - start)
    while (longer := min(3 * length // 2 + 1, room)) > length:
        window = features[start - longer // 2 : start + longer + longer // 2]
        # A fit over twice the segment is far less accurate than one over the segment itself.
        polynomials = _polynomials(len(window), order + order // 2)
        if norm(window - polynomials @ (polynomials.T @ window)) > aim:
            break
        length = longer
    return int(length)


def _block_diagonal(blocks: Sequence[Array]) -> scipy.sparse.csr_array:
    # If all the blocks are dense, the type of the result depends on SciPy's version.
    return scipy.sparse.block_diag([scipy.sparse.coo_array(blocks[0]), *blocks[1:]], format="csr")


@lru_cache(maxsize=32)
def _polynomials(length: int, order: int) -> Array:
    if length <= order:
        return np.eye(length)
    points = np.linspace(-1, 1, length)
    return orthonormal_basis(np.polynomial.legendre.legvander(points, order - 1))
