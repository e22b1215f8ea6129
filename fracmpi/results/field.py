"""A function on the grid that is evaluated only where it is asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.results import arithmetic
from fracmpi.results.indexing import is_integer, one_per_axis, plain_index, refuse_huge
from fracmpi.results.measure import Measure
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.tucker import Tucker

_WORK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Field:
    """A function on the grid, in Tucker form. `points[l]` are the coordinates along axis l.

    `field[i, j, k]` is `einsum("abc,a,b,c", core, factors[0][i], factors[1][j], factors[2][k])`.
    Fields on one grid can be added, subtracted and scaled, and stay in Tucker form.
    No call is collective, and a request for more than 2**28 values is refused.
    """

    tensor: Tucker
    points: tuple[Array, ...]
    measure: Measure | None = None

    # Above NumPy's scalars, which then leave `2.0 * field` to the field, and below its arrays.
    __array_priority__ = -1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tensor.shape

    @property
    def ranks(self) -> tuple[int, ...]:
        return self.tensor.ranks

    @property
    def core(self) -> Array:
        return self.tensor.core

    @property
    def factors(self) -> tuple[Array, ...]:
        return self.tensor.factors

    def __getitem__(self, key: Any) -> Any:
        """Values by index, as in NumPy: integers with either slices or arrays of integers."""
        key = one_per_axis(key, len(self.shape))
        if any(np.ndim(index) for index in key):
            if any(isinstance(index, slice) or not is_integer(index) for index in key):
                raise IndexError("index a field by integers with either slices or integer arrays")
            return self._scattered(key, lambda axis, indices: self.factors[axis][indices])
        rows = [factor[plain_index(index)] for factor, index in zip(self.factors, key, strict=True)]
        return self._box(rows)

    def at(self, *coordinates: ArrayLike) -> Any:
        """Multilinear interpolation at points, given as coordinates that broadcast together.

        The outermost cells extend by one spacing, which reaches the sides of the box.
        """
        return self._scattered(self._checked(coordinates), self._interpolated)

    def sample(self, *coordinates: ArrayLike) -> Any:
        """Interpolated values at every combination of the coordinates given for each axis.

        An axis takes a vector, or a number, which leaves that axis out of the result.
        """
        axes = self._checked(coordinates)
        if any(values.ndim > 1 for values in axes):
            raise InputError("sample takes a number or a vector per axis; use at for other shapes")
        refuse_huge([values.size for values in axes])
        return self._box([self._interpolated(axis, values) for axis, values in enumerate(axes)])

    def norm(self) -> float:
        """The grid's L2 norm: the root of the cell volume times the sum of squares.

        It is the norm of `control_norm` and `misfit`, so finite elements use their mass matrix.
        """
        return (self.measure or Measure.between(self.points)).norm(self.tensor)

    def __add__(self, other: "Field | float") -> "Field":
        if isinstance(other, Real):
            if other == 0:  # the start of the built-in `sum`
                return self
            other = replace(self, tensor=arithmetic.constant(arithmetic.finite(other), self.shape))
        if not isinstance(other, Field):
            return NotImplemented
        arithmetic.require_same_points(self.points, other.points)
        measure = arithmetic.shared_measure(self.measure, other.measure)
        return Field(arithmetic.rounded_sum(self.tensor, other.tensor), self.points, measure)

    def __mul__(self, number: float) -> "Field":
        if not isinstance(number, Real):
            return NotImplemented
        return replace(self, tensor=self.tensor.scaled(arithmetic.finite(number)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Field":
        return self * -1.0

    def __sub__(self, other: "Field | float") -> "Field":
        return self + -1.0 * other if isinstance(other, Field | Real) else NotImplemented

    def __rsub__(self, number: float) -> "Field":
        return (-self).__add__(number)

    def __truediv__(self, number: float) -> "Field":
        return self * (1 / float(number)) if isinstance(number, Real) else NotImplemented

    def to_tensorly(self) -> Any:
        """The field as a `TuckerTensor` in the current backend. TensorLy must be installed."""
        import tensorly

        factors = [tensorly.tensor(factor) for factor in self.factors]
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self.core), factors))

    def to_pyttb(self) -> Any:
        """The field as a pyttb `ttensor`. pyttb must be installed."""
        import pyttb

        factors = [np.asfortranarray(factor) for factor in self.factors]
        return pyttb.ttensor(pyttb.tensor(np.asfortranarray(self.core)), factors)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a field holds no full array to share")
        return np.asarray(self[...], dtype=dtype)

    def __repr__(self) -> str:
        return f"Field(shape={self.shape}, ranks={self.ranks})"

    def _box(self, rows: Sequence[Array]) -> Any:
        """The tensor product of some rows of each factor; a lone row drops its axis."""
        shape = [len(block) for block in rows if block.ndim == 2]
        refuse_huge(shape)
        if 0 in shape:
            return np.empty(shape)
        values = multiply_modes(self.core, [np.atleast_2d(block) for block in rows])
        return values.reshape(shape)[()]

    def _scattered(
        self, places: Sequence[ArrayLike], rows_at: Callable[[int, Array], Array]
    ) -> Any:
        """A value per place, a few at a time. `rows_at(axis, places)` gives a factor's rows."""
        spread = np.broadcast_arrays(*places)
        refuse_huge(spread[0].shape)
        values = np.empty(spread[0].size)
        unfolded = self.core.reshape(len(self.core), -1)
        step = max(1, _WORK_ENTRIES // max(unfolded.shape))
        for start in range(0, len(values), step):
            some = slice(start, start + step)
            first, *others = (rows_at(axis, each.flat[some]) for axis, each in enumerate(spread))
            partial = first @ unfolded
            for rows in others:
                partial = (rows[:, None] @ partial.reshape(*rows.shape, -1))[:, 0]
            values[some] = partial[:, 0]
        return values.reshape(spread[0].shape)[()]

    def _interpolated(self, axis: int, coordinates: Array) -> Array:
        points, factor = self.points[axis], self.factors[axis]
        if len(points) == 1:
            return factor[np.zeros(coordinates.shape, dtype=int)]
        left = np.clip(np.searchsorted(points, coordinates) - 1, 0, len(points) - 2)
        share = ((coordinates - points[left]) / (points[left + 1] - points[left]))[..., None]
        return (1 - share) * factor[left] + share * factor[left + 1]

    def _checked(self, coordinates: Sequence[ArrayLike]) -> list[Array]:
        if len(coordinates) != len(self.shape):
            raise InputError(f"got {len(coordinates)} coordinates for {len(self.shape)} axes")
        axes = [np.asarray(values, dtype=float) for values in coordinates]
        for name, values, points in zip(AXIS_NAMES, axes, self.points, strict=False):
            reach = 1.001 * (points[1] - points[0]) if len(points) > 1 else math.inf
            outside = ~((values > points[0] - reach) & (values < points[-1] + reach))
            if outside.any():
                raise InputError(
                    f"{name} = {values[outside][0]:g} is outside the grid, whose points run "
                    f"from {points[0]:g} to {points[-1]:g}"
                )
        return axes
