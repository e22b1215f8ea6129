"""The state equation on dense arrays: any `Operator` in space, steady or in time. Not collective.

An operator offers one thing: functions of itself, times an array. Time is then no new operator,
because on an eigenvector with the eigenvalue rho, the state equation is `(D + rho^alpha) y = load`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, splu

from fracmpi.arrays import Array
from fracmpi.settings.case import Case, Face, ProblemSettings
from fracmpi.verification.axis_basis import AxisBasis, Bases, sizes_of
from fracmpi.verification.exact_modes import operator_eigenvalues
from fracmpi.verification.matrices import Matrix, along, rows_of
from fracmpi.verification.single_modes import Scheme, spatial_operator


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """A column `rho` of eigenvalues of A, and `mu`: those of `A^alpha`, or `problem.function`."""

    problem: ProblemSettings
    rho: Array
    has_lifts: bool = False

    @cached_property
    def of_faces(self) -> Array:
        """The multiplier that turns the faces' datum into the source `mu lift`.

        That datum is the load `A lift`, or if `has_lifts`, the lift itself.
        """
        return self.mu if self.has_lifts else self.mu / self.rho

    @cached_property
    def mu(self) -> Array:
        return spatial_operator(self.problem, self.rho, checked=False)


Multiplier = Callable[[Eigenvalues, Array], list[Array]]
"""Some functions of A. Each acts linearly on a matrix that has a row for each eigenvalue, and a
column for each function of time, or a single column without time."""


def inverse_power(eigenvalues: Eigenvalues, rows: Array) -> list[Array]:
    """The `Multiplier` for `A^-alpha`."""
    return [rows / eigenvalues.mu]


class Window:
    """The smallest box of coordinates outside which the `weights` over space are zero.

    Arrays that are kept on it are smaller, and quicker to transform. A single number as `weights`
    means all of space. If `with_mass`, the mass matrix M is applied at this end of a function of A.
    """

    def __init__(self, bases: Bases, weights: Array, with_mass: bool) -> None:
        self.rows = [slice(0, basis.size) for basis in bases]
        for mode in range(weights.ndim) if weights.any() else ():
            reached = np.flatnonzero(
                np.moveaxis(weights, mode, 0).reshape(bases[mode].size, -1).any(1)
            )
            self.rows[mode] = slice(reached[0], reached[-1] + 1)
        weights = np.array(weights[tuple(self.rows[: weights.ndim])])
        self.weights = weights.reshape(weights.shape + (1,) * (len(bases) - weights.ndim))
        self.shape = tuple(rows.stop - rows.start for rows in self.rows)
        self.with_mass, self._whole = with_mass, sizes_of(bases)
        self.masses = {
            mode: basis.mass[rows, rows]
            for mode, (basis, rows) in enumerate(zip(bases, self.rows, strict=True))
            if basis.mass is not None
        }

    def crop(self, array: Array) -> Array:
        return array[tuple(self.rows)]

    def pad(self, array: Array) -> Array:
        if self.shape == self._whole:
            return array
        padded = np.zeros(self._whole)
        padded[tuple(self.rows)] = array
        return padded

    def mass(self, array: Array) -> Array:
        """The window's part of M, times an array on the window."""
        return along(array, self.masses)

    def inverse_mass(self, array: Array) -> Array:
        return along(array, self._inverses)

    @cached_property
    def _inverses(self) -> dict[int, Matrix]:
        return {mode: _inverse(matrix) for mode, matrix in self.masses.items()}


class Operator(Protocol):
    """The operator A, restricted to the product of some `Bases` of space.

    Attributes:
        free: Where the fields are unknown: everywhere but in the holes. It broadcasts over space.
        is_exact: Whether functions are applied to rounding, whatever accuracy is asked for.
        preconditioner: A spectrally equivalent operator whose functions are cheaper, or itself.
    """

    free: Array
    preconditioner: "Operator"

    @property
    def is_exact(self) -> bool: ...

    def functions(
        self, multiplier: Multiplier, array: Array, accuracy: float, start: Window, end: Window
    ) -> list[Array]:
        """Each function of A times an `array` on `start`, on `end`, to a relative `accuracy`."""


class Separable:
    """An `Operator` that is a sum of operators on single axes, and so is diagonalised by theirs."""

    free, is_exact = np.ones((), bool), True

    def __init__(self, case: Case, space: Bases) -> None:
        rho = operator_eigenvalues(case, [basis.ritz.eigenvalues for basis in space])
        self._eigenvalues = Eigenvalues(case.problem, rho.reshape(-1, 1), case.is_continuous)
        self._space, self._rho = space, rho
        self.preconditioner: Operator = self

    def lift(self, face: Face, values: Array) -> Array:
        """On panels, the lift of `values` on a face. They have a length of 1 along its axis."""
        vectors = {mode: basis.ritz.vectors for mode, basis in enumerate(self._space)}
        loads = {mode: own.T for mode, own in vectors.items()}
        loads[face.axis] = self._space[face.axis].face_load(face.end)[:, None]
        return along((along(values, loads).T / self._rho.T).T, vectors)

    def functions(
        self, multiplier: Multiplier, array: Array, accuracy: float, start: Window, end: Window
    ) -> list[Array]:
        modes = along(array, {mode: v.T for mode, v in self._vectors(start).items()})
        found = multiplier(self._eigenvalues, modes.reshape(len(self._eigenvalues.rho), -1))
        return [along(rows.reshape(modes.shape), self._vectors(end)) for rows in found]

    def _vectors(self, window: Window) -> dict[int, Matrix]:
        return {
            mode: rows_of(
                basis.duals if window.with_mass else basis.ritz.vectors, window.rows[mode]
            )
            for mode, basis in enumerate(self._space)
        }


class StateEquation:
    """`A^alpha y = load`, or with time `(D + A^alpha) y = load`, restricted to the `bases`.

    `loads` and `fields` are the windows on everything, for data that goes in and comes out.
    """

    def __init__(self, case: Case, bases: Bases, operator: Operator) -> None:
        self.operator = operator
        self.loads, self.fields = (Window(bases, np.ones(()), mass) for mass in (True, False))
        self.forwards: Multiplier = inverse_power
        self.backwards: Multiplier = inverse_power
        if case.time:
            lower, rotation = _triangular(Scheme(case.time), bases[-1])
            reversed_in_time = lower.T[::-1, ::-1].copy(), rotation[:, ::-1].copy()
            self.forwards = partial(_marched, lower, rotation)
            self.backwards = partial(_marched, *reversed_in_time)

    def solve(self, load: Array, accuracy: float, start: Window, end: Window) -> Array:
        """The state on `end` that a `load` on `start` causes."""
        return self.operator.functions(self.forwards, load, accuracy, start, end)[0]

    def transposed(self, load: Array, accuracy: float, start: Window, end: Window) -> Array:
        """The adjoint on `end` for a `load` on `start`: the transpose of `solve`."""
        return self.operator.functions(self.backwards, load, accuracy, start, end)[0]

    def uncontrolled(self, source: Array, faces: Array, accuracy: float) -> list[Array]:
        """The states that the `source` and the `faces` cause. The latter is a lift, or its load."""

        def lifted(eigenvalues: Eigenvalues, rows: Array) -> list[Array]:
            return self.forwards(eigenvalues, eigenvalues.of_faces * rows)

        return [
            self.operator.functions(multiplier, load, accuracy, self.loads, self.fields)[0]
            if load.any()
            else load
            for multiplier, load in ((self.forwards, source), (lifted, faces))
        ]


def _triangular(scheme: Scheme, time: AxisBasis) -> tuple[Array, Array]:
    """L and an orthogonal Z such that the derivative D is `Z L Z'` in a basis of time.

    L is lower triangular, but for some blocks of two by two if the basis lacks any step.
    """
    if time.size == scheme.steps:
        return np.tril(scipy.linalg.toeplitz(scheme.column)), np.eye(scheme.steps)
    values = time.at(np.arange(scheme.steps))
    upper, rotation = scipy.linalg.schur(scheme.derivative(values.T) @ values)
    return upper.T, rotation


def _marched(lower: Array, rotation: Array, eigenvalues: Eigenvalues, rows: Array) -> list[Array]:
    """The `Multiplier` for `(Z L Z' + A^alpha)^-1`, where L is `lower` and Z the `rotation`."""
    steps = rotation.T @ rows.T
    _substitute(lower, eigenvalues.mu.ravel(), steps)
    return [steps.T @ rotation.T]


def _substitute(lower: Array, mu: Array, rows: Array) -> None:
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
        _substitute(lower[:half, :half], mu, rows[:half])
        rows[half:] -= lower[half:, :half] @ rows[:half]
        _substitute(lower[half:, half:], mu, rows[half:])


def _inverse(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.linalg.inv(matrix)
    solve = splu(matrix.tocsc()).solve
    return LinearOperator(matrix.shape, solve, matmat=solve, dtype=float)
