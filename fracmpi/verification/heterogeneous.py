"""The operator of a medium: inclusions, a conductivity formula and holes. Not collective."""

import math
from functools import cache, cached_property, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.settings.case import Case, Face
from fracmpi.tensors.linalg import multiply_mode, triangular_factor
from fracmpi.verification import iterative
from fracmpi.verification.axis_basis import Bases, constant_on
from fracmpi.verification.blocks import blocks_of_medium
from fracmpi.verification.conjugate import conjugate_gradients
from fracmpi.verification.cuts import background
from fracmpi.verification.spectra import Spectrum, decomposed, scale_modes

_BLOCK_ENTRIES = 2**27  # of the eigenvectors of all the blocks, which limits their memory


class Medium(iterative.IterativeOperator):
    """The operator `A = sum_l R_l' diag(c_l) R_l + shift`. R_l gives the fluxes along axis l."""

    exponent = 1.0

    def __init__(self, case: Case, space: Bases) -> None:
        super().__init__(case, space)
        self._shift = case.operator.shift
        self.is_state_operator = case.problem.alpha == 1 and case.problem.kind == "control"
        self._links = {m: _links(case, space, m) for m, b in enumerate(space) if len(b.links[0])}
        least = min((float(c.min()) for c in self._links.values()), default=1.0)
        most = max((float(c.max()) for c in self._links.values()), default=1.0)
        self._typical, self._contrast = math.sqrt(least * most), most / least
        self.highest = most * sum(basis.ritz.eigenvalues[-1] for basis in space) + self._shift
        if not self._shift and self.free.all() and all(basis.pencil.singular for basis in space):
            self.null = constant_on(space)
            waves = (value for basis in space for value in basis.ritz.eigenvalues[1:2])
            self._on_null = self._typical * min(waves, default=1.0)

        largest = iterative.DENSE_UNKNOWNS
        if self.free.size > largest:  # many small blocks repay their cost only in an optimisation
            optimising = case.has_bounds or case.has_regions
            largest = min(largest // 4, _BLOCK_ENTRIES // self.free.size) if optimising else 0
        self.blocks = blocks_of_medium(space, self._links, self.free, largest)
        if self.blocks:
            rho = self.blocks.eigenvalues
            rho += self._shift
            if self.null is not None and case.time:
                rho.flat[rho.argmin()] = 0.0
            elif rho.min() <= 0:
                raise InputError(
                    f"the operator is not positive: it has the eigenvalue {rho.min():.6g}"
                )

    def at_face(self, face: Face) -> Array:
        """What the medium multiplies the load of a face's value by."""
        if face.kind == "neumann":
            return np.ones(())
        return self._links[face.axis].take([-face.end], face.axis)

    def apply(self, values: Array) -> Array:
        return self._shifted(values, 0.0)

    def resolve(self, load: Array, shift: float, accuracy: float | None = None) -> Array:
        def inverse_eigenvalues(part: list[Spectrum]) -> Array:
            start = np.array(max(self._shift, 0.0) + shift)
            rho = reduce(np.add.outer, [self._typical * axis.eigenvalues for axis in part], start)
            if self.null is not None:
                rho.flat[0] = shift + self._on_null
            return 1 / rho

        def precondition(residual: Array) -> Array:
            terms = (scale_modes(residual, part, inverse_eigenvalues(part)) for part in self._parts)
            return reduce(np.add, terms)

        reduction = accuracy / (4 * self._contrast) if accuracy else 0.2 / self._contrast**0.25
        return conjugate_gradients(lambda x: self._shifted(x, shift), precondition, load, reduction)

    def _shifted(self, values: Array, shift: float) -> Array:
        total = (self._shift + shift) * values
        for mode, conductivity in self._links.items():
            root, _ = self.space[mode].links
            flux = multiply_mode(values, root, mode)
            flux *= conductivity
            total += multiply_mode(flux, root.T, mode)
        total *= self.free
        if self.null is not None:
            total += self._on_null * np.vdot(self.null, values) * self.null
        return total

    @cached_property
    def _parts(self) -> list[list[Spectrum]]:
        """For each subdomain of a Schwarz method, its axes' eigenpairs in a uniform medium."""

        @cache
        def spectrum(mode: int, kept: tuple[int, ...]) -> Spectrum:
            root, _ = self.space[mode].links
            # With no wall or hole, the root is one row short of square.
            square = triangular_factor(np.pad(root[:, kept], ((0, 1), (0, 0))))
            inner = decomposed(square)
            return Spectrum(inner.eigenvalues, np.eye(root.shape[1])[:, kept] @ inner.vectors)

        return [[spectrum(*side) for side in enumerate(sides)] for sides in _products(self.free)]


def _links(case: Case, space: Bases, mode: int) -> Array:
    """What the medium multiplies the conductance of each link along `mode` by."""
    axes, (_, gaps) = [basis.pencil.axis for basis in space], space[mode].links
    places = [basis.pencil.at(basis.places) for basis in space]
    closes_ring = (gaps == 0) & (axes[mode].boundary == "periodic")
    places[mode] = space[mode].pencil.at(np.where(closes_ring, axes[mode].n, gaps) - 0.5)
    values = background(case, np.ix_(*places))
    for box in case.inclusion:
        values[np.ix_(*map(GridAxis.holds, axes, box.lower, box.upper, places))] = box.conductivity
    if not 0 < values.min() <= values.max() < math.inf:
        raise InputError("operator.conductivity must be positive and finite")
    films = np.zeros((len(gaps), *[1] * (len(space) - 1 - mode)))  # which no medium changes
    films[0] += space[mode].pencil.films[0]
    films[-1] += space[mode].pencil.films[1]
    return (1 + films) / (1 / values + films)


def _products(free: Array) -> list[tuple[tuple[int, ...], ...]]:
    """Products of index sets inside `free`, such that each of its lines lies wholly in one."""
    found = set()
    for first in range(free.ndim):
        left = free.copy()
        while left.any():
            sides = [np.array([i]) for i in np.unravel_index(left.argmax(), free.shape)]
            for mode in np.roll(range(free.ndim), -first):
                sides[mode] = np.arange(free.shape[mode])
                others = tuple(m for m in range(free.ndim) if m != mode)
                sides[mode] = np.flatnonzero(free[np.ix_(*sides)].all(axis=others))
            found.add(tuple(tuple(side.tolist()) for side in sides))
            longer = free.sum(axis=first, keepdims=True) > len(sides[first])
            left[np.ix_(*sides)] &= np.broadcast_to(longer, free.shape)[np.ix_(*sides)]
    return sorted(found)
