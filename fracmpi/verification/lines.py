"""A subspace of one axis, in a basis that behaves like an uneven grid.

Between two faces of the boxes, the basis diagonalises the coordinate, so each vector has a place.
A box's indicator is then exactly a mask, and a formula is taken at those places, as in Gauss
quadrature. Where the subspace has every point, the places are the points and nothing is lost.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.grid import GridAxis
from fracmpi.settings.case import BOX_SECTIONS, Case
from fracmpi.settings.section import Region
from fracmpi.tensors.linalg import orthonormal_basis
from fracmpi.verification.conductivity import abrupt_changes
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise
from fracmpi.verification.subspace import Subspace
from fracmpi.verification.window import along


@dataclass(frozen=True, eq=False)
class Line:
    """The basis of `space` lies at `points`.

    `nodes` are the indices of the points at which to evaluate what is not smooth.
    """

    space: Subspace
    points: Array
    cuts: Array
    nodes: Array

    @classmethod
    def of(cls, whole: Piecewise, blocks: Sequence[Array], cuts: Array) -> "Line":
        """`blocks` are as in a `Subspace`."""
        axis = whole.pencil.axis
        starts, turned, points = np.searchsorted(whole.places, cuts), [], []
        for i, block in enumerate(blocks):
            values = whole.basis[cuts[i] : cuts[i + 1], starts[i] : starts[i + 1]] @ block
            rotation, places = _localised(values)
            turned.append(block @ rotation)
            points.append(axis.at(cuts[i] + places))
        space = Subspace.spanned_by(whole, turned)
        return cls(space, np.concatenate(points), cuts, np.arange(axis.n))

    @classmethod
    def of_every_point(cls, pencil: Pencil, cuts: Array) -> "Line":
        return cls(Subspace.of_every_point(pencil), pencil.axis.points, cuts, np.arange(pencil.n))

    @property
    def axis(self) -> GridAxis:
        return self.space.whole.pencil.axis

    @property
    def root(self) -> Array:
        """The pencil's K is `root' root` in this basis. Each row is a link."""
        return self._gaps_and_root[1]

    @property
    def midpoints(self) -> Array:
        """Where each link lies."""
        gaps, axis = self._gaps_and_root[0], self.axis
        return axis.at(np.where((gaps == 0) & (axis.boundary == "periodic"), axis.n, gaps) - 0.5)

    @property
    def films(self) -> Array:
        """For each link, a Robin face's resistance over the rest, which a medium changes."""
        films = np.zeros(len(self.root))
        for wall, film in zip((0, -1), self.space.whole.pencil.films, strict=True):
            if film:
                films[wall] = film
        return films

    @cached_property
    def _gaps_and_root(self) -> tuple[Array, Array]:
        """Found only when asked for, because they are dear and a separable operator needs none."""
        return _links(self.space.whole, self.space.columns @ np.eye(self.space.size), self.cuts)


class Masses:
    """The mass matrix M on dense arrays over some lines. It is false where M is the identity."""

    def __init__(self, lines: Sequence[Line]) -> None:
        axes = enumerate(line.space.coordinates for line in lines)
        with_mass = {mode: axis for mode, axis in axes if axis.mass is not None}
        self._matrices = {mode: axis.mass for mode, axis in with_mass.items()}
        self._inverses = {mode: axis.vectors @ axis.vectors.T for mode, axis in with_mass.items()}

    def __bool__(self) -> bool:
        return bool(self._matrices)

    def times(self, array: Array) -> Array:
        return along(array, self._matrices)

    def solve(self, array: Array) -> Array:
        return along(array, self._inverses)


def cuts_of(case: Case, axis: GridAxis, mode: int) -> Array:
    """0, n, and the indices where a box or the observed time ends, or a medium changes abruptly."""
    if mode == len(case.grid.n):
        return np.unique([0, axis.n - case.observes_final, axis.n])
    boxes = (box for section in BOX_SECTIONS for box in getattr(case, section))
    sides = (axis.within(box.lower[mode], box.upper[mode]) for box in boxes)
    ends = (end for side in sides for end in (side.start, side.stop))
    return np.unique([0, axis.n, *ends, *abrupt_changes(case, mode)])


def covered(boxes: Sequence[Region], lines: Sequence[Line], places: Sequence[Array]) -> Array:
    """Which products of these coordinates lie in any of the closed boxes."""
    inside = np.zeros([len(x) for x in places], bool)
    for box in boxes:
        sides = map(_between, (line.axis for line in lines), places, box.lower, box.upper)
        inside |= reduce(np.logical_and.outer, sides)
    return inside


def _between(axis: GridAxis, x: Array, lower: float, upper: float) -> Array:
    slack = min(ROUNDING * max(abs(axis.lower), abs(axis.upper)), 1e-6 * axis.spacing)
    return (lower - slack <= x) & (x <= upper + slack)


def _links(whole: Piecewise, columns: Array, cuts: Array) -> tuple[Array, Array]:
    """The links' places among the pencil's gaps, and `root`. A gap at a cut is a link by itself."""
    pencil = whole.pencil
    differences, weights = pencil.differences @ whole.basis, np.sqrt(pencil.conductance)[:, None]
    gaps, rows = [np.zeros(0)], [columns[:0]]
    for a, b in itertools.pairwise(np.unique(np.append(cuts, cuts + 1).clip(0, len(weights)))):
        fluxes = weights[a:b] * (differences[a:b] @ columns)
        if (reached := fluxes.any(axis=0)).any():
            basis = orthonormal_basis(fluxes[:, reached])
            rotation, places = _localised(basis)
            gaps.append(a + places)
            rows.append(rotation.T @ (basis.T @ fluxes))
    return np.concatenate(gaps), np.vstack(rows)


def _localised(basis: Array) -> tuple[Array, Array]:
    """The rotation of orthonormal columns that diagonalises the row number, and its values."""
    rows = np.arange(len(basis), dtype=float)
    if len(basis) == basis.shape[1]:
        return basis.T, rows
    places, rotation = np.linalg.eigh(basis.T @ (rows[:, None] * basis))
    return rotation, places.clip(0, rows[-1])
