"""Functions of an operator that is not separable, by the rational Krylov method. Not collective.

No function is fitted: it is only evaluated, at the Ritz values of a space that grows until the
answer stops changing. With time, each term of the array's SVD between space and time gets a space.
"""

import itertools
import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.grid import panels_of
from fracmpi.errors import InputError
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import left_singular, norm
from fracmpi.verification.axis_basis import Bases, axes_of, constant_on, sizes_of
from fracmpi.verification.blocks import Blocks
from fracmpi.verification.conjugate import Unfinished
from fracmpi.verification.index_boxes import covered, holes_of
from fracmpi.verification.spectra import Spectrum, decomposed
from fracmpi.verification.state_equation import (
    Eigenvalues,
    Multiplier,
    Operator,
    Window,
    inverse_power,
)
from fracmpi.verification.verdict import relative

DENSE_UNKNOWNS = 1024  # up to here, a dense decomposition is quicker than Krylov spaces

_SWEEPS = 40  # of the shifts through the spectrum, before a function is taken to be too rough
_VECTORS, _ENTRIES = 400, 3 * 2**27  # the most in one Krylov space, which limits its memory
_SHIFT_RATIO = 3.0  # between neighbours; a lower one needs fewer sweeps, but longer ones
_STAGGER = (math.sqrt(5) - 1) / 2  # of that ratio from sweep to sweep, so that no shift repeats


class IterativeOperator(ABC):
    """An `Operator` that is known by products with the positive definite matrix `B = A^exponent`.

    Attributes:
        is_state_operator: Whether B is `A^alpha`, so that a steady state is one linear system.
        highest: A bound on the eigenvalues of B.
        blocks: The exact eigenpairs of A, where those are cheap. They then replace the iterations.
        null: A unit vector on which A is zero, if there is one. B has another eigenvalue there.
    """

    exponent: float
    is_state_operator: bool
    highest: float
    blocks: Blocks | None = None
    null: Array | None = None

    def __init__(self, case: Case, space: Bases) -> None:
        self.problem, self.space = case.problem, space
        self.preconditioner: Operator = self
        in_holes = covered(holes_of(case, axes_of(space)), [basis.places for basis in space])
        self.free = ~np.broadcast_to(in_holes, sizes_of(space))

    @abstractmethod
    def apply(self, values: Array) -> Array:
        """`B values`, for an array over space that is zero in the holes."""

    @abstractmethod
    def resolve(self, load: Array, shift: float, accuracy: float | None = None) -> Array:
        """`(B + shift)^-1 load`, to a relative `accuracy`, or else just well enough to steer by."""

    @property
    def is_exact(self) -> bool:
        return self.blocks is not None

    def functions(
        self, multiplier: Multiplier, array: Array, accuracy: float, start: Window, end: Window
    ) -> list[Array]:
        array = start.pad(array)
        if self.blocks:
            eigenvalues = Eigenvalues(self.problem, self.blocks.eigenvalues.reshape(-1, 1))
            rows = multiplier(eigenvalues, self.blocks.analyse(array))
            found = [self.blocks.synthesise(own, array.shape) for own in rows]
        elif multiplier is inverse_power and self.is_state_operator:
            found = [self.resolve(array, 0.0, accuracy)]
        else:
            found = self._term_by_term(multiplier, array.reshape(self.free.size, -1), accuracy)
        return [end.crop(own.reshape(array.shape)) for own in found]

    def _term_by_term(self, multiplier: Multiplier, matrix: Array, accuracy: float) -> list[Array]:
        """The functions of A times a `matrix` with a row for each point, by the terms of its SVD.

        Each term gets a Krylov space, and the weak ones need less accuracy.
        """

        def symbols(profile: Array, values: Array) -> Array:
            eigenvalues = Eigenvalues(self.problem, values[:, None] ** (1 / self.exponent))
            return np.array(multiplier(eigenvalues, np.tile(profile, (len(values), 1))))

        profiles = left_singular(matrix.T)[0].T
        count = len(symbols(profiles[0], np.array([self.highest])))
        totals: list[Array] = [np.zeros(matrix.shape) for _ in range(count)]
        if self.null is not None:
            mean = self.null.ravel() @ matrix
            totals = [np.outer(self.null, row) for row in symbols(mean, np.zeros(1))]
            matrix = matrix - np.outer(self.null, mean)
        for number, profile in enumerate(profiles):
            load, share = (matrix @ profile).reshape(self.free.shape), 1.0
            if number or self.null is not None:
                gains = np.nanmax(np.hypot.reduce(symbols(profile, self._samples), axis=-1), axis=1)
                margin = min(map(relative, map(norm, totals), norm(load) * gains))
                share = max(margin / (2 * math.sqrt(len(profiles))), 1.0)
            if load.any() and share * accuracy < 1:
                space = _KrylovSpace(self, load / norm(load))
                found = space.converged(partial(symbols, profile), min(share * accuracy, 0.1))
                for total, coefficients in zip(totals, found, strict=True):
                    total += space.rows.T @ (norm(load) * coefficients)
        return totals

    @cached_property
    def _samples(self) -> Array:
        """Values across the spectrum of B, at which to see how large a function can be."""
        smooth = self.resolve(self.free * constant_on(self.space), 0.0, 0.1)
        smooth /= norm(smooth)
        lowest = np.vdot(smooth, self.apply(smooth)) / 2
        return np.geomspace(lowest, self.highest, 32)


class _KrylovSpace:
    """A rational Krylov space of B, with orthonormal `rows` of which the first is the `load`."""

    _ritz: Spectrum

    def __init__(self, operator: IterativeOperator, load: Array) -> None:
        room = min(_VECTORS, _ENTRIES // load.size)
        self._operator, self._load = operator, load
        self._storage, self._projected = np.empty((room, load.size)), np.zeros((room, room))
        self.rows = self._storage[:0]
        self._add(load)

    def converged(self, symbols: Function, accuracy: float) -> Array:
        """The coefficients on `rows` of `f(B) load`, for functions f with several components.

        `symbols(values)[i, j]` holds the components of function i at `values[j]`, and the result
        is laid out likewise. The shifts sweep the spectrum, until a whole sweep changes each
        function by less than `accuracy`. A band of shifts is left out once it made no difference.
        """
        found, change, gains = self._coefficients(symbols), math.inf, dict[int, float]()
        for sweep in range(_SWEEPS):
            start = found
            for band in itertools.count(-1):
                shift = self._ritz.eigenvalues[0] * _SHIFT_RATIO ** (band + sweep * _STAGGER % 1)
                if band < 0 and not sweep:  # the lowest Ritz value means nothing yet
                    shift = 0.0
                if band > 0 and shift > self._operator.highest:
                    break
                if gains.get(band, math.inf) > accuracy / 20:
                    self._add(self._operator.resolve(self._residual(shift), shift))
                    old, found = found, self._coefficients(symbols)
                    gains[band] = _change(old, found)
            before, change = change, _change(start, found)
            if sweep and change <= max(min(accuracy, before) / 2, accuracy / 30):
                return found
        raise Unfinished

    def _residual(self, shift: float) -> Array:
        """What the space's Galerkin solution of `(B + shift) x = load` leaves over."""
        weights = self._ritz.vectors[0] / (self._ritz.eigenvalues + shift)
        guess = (self._ritz.vectors @ weights @ self.rows).reshape(self._load.shape)
        return self._load - self._operator.apply(guess) - shift * guess

    def _add(self, array: Array) -> None:
        vector, k = array.ravel(), len(self.rows)
        for _ in range(2):
            vector = vector - (self.rows @ vector) @ self.rows
        if norm(vector) <= 1e-10 * norm(array):
            return
        if k == len(self._storage):
            raise Unfinished
        self._storage[k], self.rows = vector / norm(vector), self._storage[: k + 1]
        image = self._operator.apply(self.rows[k].reshape(array.shape))
        self._projected[k, : k + 1] = self.rows @ image.ravel()
        try:
            lower = np.linalg.cholesky(self._projected[: k + 1, : k + 1])
        except np.linalg.LinAlgError:
            if panels_of(axes_of(self._operator.space)):  # whose stiffness can exhaust the digits
                raise Unfinished from None
            raise InputError("the operator is not positive") from None
        self._ritz = decomposed(lower.T)

    def _coefficients(self, symbols: Function) -> Array:
        vectors = self._ritz.vectors
        return vectors @ (symbols(self._ritz.eigenvalues) * vectors[0][:, None])


def _change(old: Array, new: Array) -> float:
    """The largest relative change of a function's coefficients, of which `new` may have more."""
    moved = new - np.pad(old, ((0, 0), (0, new.shape[1] - old.shape[1]), (0, 0)))
    return max(map(relative, map(norm, moved), map(norm, new)))
