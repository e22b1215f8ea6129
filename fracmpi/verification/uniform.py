"""A separable operator, on dense arrays over some `Line`s. Nothing here is collective."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.verification.lines import Line, Masses
from fracmpi.verification.modes import operator_eigenvalues
from fracmpi.verification.stepping import Scheme
from fracmpi.verification.window import along


class Uniform:
    """The state equation, which is diagonal in space. With time, that is the last line."""

    def __init__(self, case: Case, lines: Sequence[Line]) -> None:
        self.free = np.ones([len(line.points) for line in lines], bool)
        axes = [line.space.coordinates for line in lines[: len(case.grid.n)]]
        self._vectors = {mode: axis.vectors for mode, axis in enumerate(axes)}
        self._masses = Masses(lines)
        self._rho = operator_eigenvalues(case, [axis.eigenvalues for axis in axes])
        self._mu = self._rho**case.problem.alpha
        self._time = _triangular(Scheme(case.time), lines[-1]) if case.time else None

    def inverse_power(self, load: Array, accuracy: float) -> Array:
        """`A^-alpha load`, or with time `(D + A^alpha)^-1 load`, to rounding."""
        return self._applied(load, 1.0)

    def transposed(self, load: Array, accuracy: float) -> Array:
        """The same with D' for D."""
        return self._applied(load, 1.0, backwards=True)

    def lift(self, load: Array) -> Array:
        """The state that the faces' `load` drives."""
        return self._applied(load, self._mu / self._rho) if load.any() else load

    def _applied(self, load: Array, gains: Array | float, backwards: bool = False) -> Array:
        if not load.any():
            return np.zeros(load.shape)
        modes = along(self._masses.times(load), {m: v.T for m, v in self._vectors.items()})
        if self._time is None:
            modes *= gains
            modes /= self._mu
        else:
            lower, rotation = self._time
            if backwards:
                lower, rotation = lower.T[::-1, ::-1].copy(), rotation[:, ::-1].copy()
            rows = rotation.T @ modes.reshape(self._mu.size, -1).T
            rows *= np.ravel(gains)
            _march(lower, self._mu.ravel(), rows)
            modes = (rows.T @ rotation.T).reshape(modes.shape)
        return along(modes, self._vectors)


def _triangular(scheme: Scheme, line: Line) -> tuple[Array, Array]:
    """L and an orthogonal Z such that D is `Z L Z'` on the line.

    L is lower triangular, but for some blocks of two by two if the line lacks any step.
    """
    if line.space.size == scheme.steps:
        return np.tril(scipy.linalg.toeplitz(scheme.column)), np.eye(scheme.steps)
    basis = line.space.at(np.arange(scheme.steps))
    upper, rotation = scipy.linalg.schur(scheme.derivative(basis.T) @ basis)
    return upper.T, rotation


def _march(lower: Array, mu: Array, rows: Array) -> None:
    """Solve `(lower + mu[i]) x = rows[:, i]` for each i, in place, from the first row on."""
    if len(rows) == 1:
        rows /= lower[0, 0] + mu
    elif len(rows) == 2 and lower[0, 1]:
        (a, b), (c, d) = (lower[0, 0] + mu, lower[0, 1]), (lower[1, 0], lower[1, 1] + mu)
        rows[0], rows[1] = d * rows[0] - b * rows[1], a * rows[1] - c * rows[0]
        rows /= a * d - b * c
    else:
        half = len(rows) // 2
        half += bool(lower[half - 1, half])  # a block is not split
        _march(lower[:half, :half], mu, rows[:half])
        rows[half:] -= lower[half:, :half] @ rows[:half]
        _march(lower[half:, half:], mu, rows[half:])
