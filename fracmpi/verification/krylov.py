"""Linear systems, and functions of an operator, on dense arrays. Nothing here is collective."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.errors import FracmpiError, InputError
from fracmpi.tensors.linalg import norm
from fracmpi.verification.spectra import ListedSpectrum, decomposed
from fracmpi.verification.verdict import relative

_STEPS, _SWEEPS = 2000, 40
_VECTORS, _ENTRIES = 400, 3 * 2**27  # the most that a Krylov space may have
_STRIDE = 3.0  # from one shift to the next
_STAGGER = (math.sqrt(5) - 1) / 2  # of a stride, from one sweep to the next


class Unfinished(FracmpiError):
    """An iteration reached its limit. In a shared task, that is raised on every process."""


def conjugate_gradients(
    apply: Function,
    precondition: Function,
    load: Array,
    reduction: float,
    inner: Callable[[Array, Array], Any] = np.vdot,
) -> Array:
    """Lowers the preconditioned residual by `reduction`, in both energy and length.

    An `inner` product that gives a number for each row solves each row's own system.
    """
    scale = norm(load) or 1.0  # so that no inner product overflows
    residual, total = load / scale, np.zeros(load.shape)
    direction = preconditioned = precondition(residual)
    energy = inner(residual, direction)
    energy_goal, length_goal = reduction**2 * energy, reduction * norm(direction)
    for _ in range(_STEPS):
        if np.all(energy <= energy_goal) and norm(preconditioned) <= length_goal:
            return scale * total
        image = apply(direction)
        step = _ratio(energy, inner(direction, image))
        total += step * direction
        residual -= step * image
        preconditioned = precondition(residual)
        before, energy = energy, inner(residual, preconditioned)
        direction = preconditioned + _ratio(energy, before) * direction
    raise Unfinished


def _ratio(top: Array, bottom: Array) -> Array:
    """Zero for a row that is solved."""
    return top / np.where(bottom, bottom, np.inf)


def ritz_functions(
    apply: Function,
    resolve: Callable[[Array, float], Array],
    highest: float,
    symbols: Function,
    load: Array,
    accuracy: float,
) -> Array:
    """`f(A) load` for each row f of `symbols(rho)`, from Ritz pairs in a rational Krylov space.

    `resolve(r, s)` is roughly `(A + s)^-1 r`. The shifts sweep the spectrum, which ends below
    `highest`, until the results converge and a whole sweep changes them by less than `accuracy`.
    A band of shifts is left out once it has made no difference.
    No function is fitted: it is only evaluated, at the Ritz values.
    """
    unit, space = load / norm(load), _Space(apply, load.shape)
    space.add(unit)
    found, change, gains = space.coefficients(symbols), math.inf, dict[int, float]()
    for sweep in range(_SWEEPS):
        start = found
        for band in itertools.count(-1):
            shift = space.ritz.eigenvalues[0] * _STRIDE ** (band + sweep * _STAGGER % 1)
            if band < 0 and not sweep:  # the lowest Ritz value means nothing yet
                shift = 0.0
            if band > 0 and shift > highest:
                break
            if gains.get(band, math.inf) > accuracy / 20:
                weights = space.ritz.vectors[0] / (space.ritz.eigenvalues + shift)
                guess = space.expanded(space.ritz.synthesise(weights))
                space.add(resolve(unit - apply(guess) - shift * guess, shift))
                old, found = found, space.coefficients(symbols)
                gains[band] = _change(old, found)
        before, change = change, _change(start, found)
        if sweep and change <= max(min(accuracy, before) / 2, accuracy / 30):
            return norm(load) * space.expanded(found)
    raise Unfinished


def _change(old: Array, new: Array) -> float:
    """The largest relative change of a row, where `new` may have more columns."""
    moved = new - np.pad(old, ((0, 0), (0, new.shape[1] - old.shape[1])))
    return max(map(relative, map(norm, moved), map(norm, new)))


class _Space:
    """Orthonormal arrays, of which the first is the load, and the operator's Ritz pairs there."""

    ritz: ListedSpectrum

    def __init__(self, apply: Function, shape: tuple[int, ...]) -> None:
        room = min(_VECTORS, _ENTRIES // math.prod(shape))
        self._apply, self._shape, self._size = apply, shape, 0
        self._rows, self._projected = np.empty((room, math.prod(shape))), np.zeros((room, room))

    def add(self, array: Array) -> None:
        vector, k = array.ravel(), self._size
        for _ in range(2):
            vector = vector - (self._rows[:k] @ vector) @ self._rows[:k]
        if norm(vector) <= 1e-10 * norm(array):
            return
        if k == len(self._rows):
            raise Unfinished
        self._rows[k], self._size = vector / norm(vector), k + 1
        image = self._apply(self._rows[k].reshape(self._shape))
        self._projected[k, : k + 1] = self._rows[: k + 1] @ image.ravel()
        try:
            lower = np.linalg.cholesky(self._projected[: k + 1, : k + 1])
        except np.linalg.LinAlgError:
            raise InputError("the operator is not positive") from None
        self.ritz = decomposed(lower.T, None, False)

    def coefficients(self, symbols: Function) -> Array:
        return (symbols(self.ritz.eigenvalues) * self.ritz.vectors[0]) @ self.ritz.vectors.T

    def expanded(self, coefficients: Array) -> Array:
        arrays = coefficients @ self._rows[: self._size]
        return arrays.reshape(*coefficients.shape[:-1], *self._shape)
