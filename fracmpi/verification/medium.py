"""The operator of a medium, on dense arrays over some `Line`s. Nothing here is collective."""

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial, reduce

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.errors import InputError
from fracmpi.settings.case import Case, Face
from fracmpi.tensors.linalg import multiply_mode, multiply_modes, triangular_factor
from fracmpi.verification.blocks import Blocks
from fracmpi.verification.conductivity import background
from fracmpi.verification.krylov import conjugate_gradients, ritz_functions
from fracmpi.verification.lines import Line, covered
from fracmpi.verification.spectra import ListedSpectrum, decomposed

DENSE_UNKNOWNS = 1024

_BLOCK_ENTRIES = 2**27  # of the eigenvectors of all the blocks


class Medium:
    """`A = sum_l root_l' diag(c) root_l + shift`, for arrays that are zero where not `free`."""

    def __init__(self, case: Case, lines: Sequence[Line]) -> None:
        self._lines, self._shift, self._alpha = lines, case.operator.shift, case.problem.alpha
        self.free = ~covered(case.hole, lines, [line.points for line in lines])
        self._links = {m: _links(case, lines, m) for m, line in enumerate(lines) if len(line.root)}
        least = min((float(c.min()) for c in self._links.values()), default=1.0)
        most = max((float(c.max()) for c in self._links.values()), default=1.0)
        self._typical, self._contrast = math.sqrt(least * most), most / least
        tops = (line.space.coordinates.eigenvalues[-1] for line in lines)
        self._highest = most * sum(tops) + self._shift
        blocks = Blocks(lines, self._links, self.free)
        # Many small blocks repay their cost only in an optimisation, which applies them often.
        small = blocks.size <= min(DENSE_UNKNOWNS // 4, _BLOCK_ENTRIES // self.free.size)
        optimising = case.has_bounds or case.has_regions
        dense = self.free.size <= DENSE_UNKNOWNS or (small and optimising)
        self._blocks = blocks if dense else None

    def at_face(self, face: Face) -> Array | float:
        """What the medium multiplies the load of a face's value by."""
        return (
            1.0 if face.kind == "neumann" else self._links[face.axis].take([-face.end], face.axis)
        )

    def apply(self, values: Array, shift: float = 0.0) -> Array:
        total = (self._shift + shift) * values
        for mode, conductivity in self._links.items():
            flux = multiply_mode(values, self._lines[mode].root, mode)
            flux *= conductivity
            total += multiply_mode(flux, self._lines[mode].root.T, mode)
        total *= self.free
        return total

    def functions(self, symbols: Function, load: Array, accuracy: float) -> Array:
        """`f(A) load` for each row f of `symbols(rho)`, to about this relative accuracy."""
        if not load.any():
            return np.zeros((len(symbols(np.array([self._highest]))), *load.shape))
        if not self._blocks:
            resolve = partial(self._resolve, reduction=0.2 / self._contrast**0.25)
            return ritz_functions(self.apply, resolve, self._highest, symbols, load, accuracy)
        if (rho := self._blocks.eigenvalues + self._shift).min() <= 0:
            raise InputError(f"the operator is not positive: it has the eigenvalue {rho.min():.6g}")
        rows = symbols(rho.ravel()).reshape(-1, *rho.shape)
        return np.array([self._blocks.scaled(load, factors) for factors in rows])

    def roughly(self, symbol: Function, load: Array, accuracy: float) -> Array:
        """One function of A times `load`."""
        return self.functions(lambda rho: symbol(rho)[None], load, accuracy)[0]

    def inverse_power(self, load: Array, accuracy: float) -> Array:
        if self._alpha == 1 and not self._blocks:  # one linear system needs no other shifts
            return self._resolve(load, 0.0, accuracy / (4 * self._contrast))
        return self.roughly(lambda rho: rho**-self._alpha, load, accuracy)

    def _resolve(self, load: Array, shift: float, reduction: float) -> Array:
        def precondition(residual: Array) -> Array:
            total, start = np.zeros(load.shape), np.array(max(self._shift, 0.0) + shift)
            for part in self._parts:
                modes = multiply_modes(residual, [axis.vectors.T for axis in part])
                modes /= reduce(np.add.outer, [self._typical * a.eigenvalues for a in part], start)
                total += multiply_modes(modes, [axis.vectors for axis in part])
            return total

        return conjugate_gradients(
            lambda values: self.apply(values, shift), precondition, load, reduction
        )

    @cached_property
    def _parts(self) -> list[list[ListedSpectrum]]:
        """For each of some overlapping product sets, its axes' eigenpairs in a uniform medium."""

        @cache
        def spectrum(mode: int, kept: tuple[int, ...]) -> ListedSpectrum:
            root = self._lines[mode].root
            inner = _eigenpairs(root[:, kept])
            return ListedSpectrum(inner.eigenvalues, np.eye(root.shape[1])[:, kept] @ inner.vectors)

        return [[spectrum(*side) for side in enumerate(sides)] for sides in _products(self.free)]


def _links(case: Case, lines: Sequence[Line], mode: int) -> Array:
    """What the medium multiplies the conductance of each link along `mode` by."""
    places = [line.midpoints if m == mode else line.points for m, line in enumerate(lines)]
    values = background(case, np.ix_(*places))
    for inclusion in case.inclusion:
        values[covered([inclusion], lines, places)] = inclusion.conductivity
    if not 0 < values.min() <= values.max() < math.inf:
        raise InputError("operator.conductivity must be positive and finite")
    films = lines[mode].films.reshape(-1, *[1] * (len(lines) - 1 - mode))
    return (1 + films) / (1 / values + films)


def _eigenpairs(root: Array) -> ListedSpectrum:
    """Of `root' root`. With no wall or hole, `root` can be one row short of square."""
    return decomposed(triangular_factor(np.pad(root, ((0, 1), (0, 0)))), None, False)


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
