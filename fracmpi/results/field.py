"""A function on the grid that is evaluated only where it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.results import arithmetic
from fracmpi.results.coordinates import checked, interpolated, mode_names, require_one_each
from fracmpi.results.evaluating import on_box, scattered
from fracmpi.results.indexing import is_integer, one_per_axis, plain_index, refuse_huge
from fracmpi.results.measure import Measure
from fracmpi.tensors.entries import Form, leading_part, section
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Field:
    """A function on the grid, in Tucker form. `points[l]` are the coordinates along axis l.

    `field[i, j, k]` is `einsum("abc,a,b,c", core, factors[0][i], factors[1][j], factors[2][k])`.
    Fields on one grid can be added, subtracted and scaled, and stay in Tucker form.
    If it `has_time`, that is its last axis. A bounded or sparse control is instead a law applied
    to such tensors: it has values, a norm and multiples, and `to_tucker` gives it the rest.
    No call is collective, and a request for more than 2**28 values is refused.
    """

    tensor: Form
    points: tuple[Array, ...]
    measure: Measure | None = None
    has_time: bool = False

    # Above NumPy's scalars, which then leave `2.0 * field` to the field, and below its arrays.
    __array_priority__ = -1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tensor.shape

    @property
    def ranks(self) -> tuple[int, ...]:
        """For a bounded or sparse control, those of its law's argument."""
        return leading_part(self.tensor).ranks

    @property
    def core(self) -> Array:
        return tucker_of(self).core

    @property
    def factors(self) -> tuple[Array, ...]:
        return tucker_of(self).factors

    def __getitem__(self, key: Any) -> Any:
        """Values by index, as in NumPy: integers with either slices or arrays of integers."""
        key = one_per_axis(key, len(self.shape))
        if any(np.ndim(index) for index in key):
            if any(isinstance(index, slice) or not is_integer(index) for index in key):
                raise IndexError("index a field by integers with either slices or integer arrays")
            return scattered(self.tensor, key, _picked)
        return on_box(self.tensor, [*map(plain_index, key)], _picked)

    def at(self, *coordinates: ArrayLike) -> Any:
        """Multilinear interpolation at points, given as coordinates that broadcast together.

        The outermost cells extend by one spacing, which reaches the sides of the box. A time
        comes last. A bounded or sparse control is its law of the interpolated argument and bounds,
        and holds its outermost values.
        """
        return scattered(self.tensor, self._checked(coordinates), self._interpolated)

    def sample(self, *coordinates: ArrayLike) -> Any:
        """Interpolated values at every combination of the coordinates given for each axis.

        An axis takes a vector, or a number, which leaves that axis out of the result.
        """
        axes = self._checked(coordinates)
        if any(values.ndim > 1 for values in axes):
            raise InputError("sample takes a number or a vector per axis; use at for other shapes")
        refuse_huge([values.size for values in axes])
        return on_box(self.tensor, axes, self._interpolated)

    def snapshot(self, t: float) -> "Field":
        """The field in space at one time, interpolated between the steps as `at` does."""
        if not self.has_time:
            raise InputError("this field does not depend on time, so it has no snapshots")
        if np.ndim(t):
            raise InputError("snapshot takes one time; use sample for several")
        mode, times = len(self.shape) - 1, self.points[-1]
        time = self._inside(mode, t)
        tensor = section(self.tensor, mode, lambda factor: interpolated(factor, times, time))
        return Field(tensor, self.points[:-1], self.measure and self.measure.in_space())

    def norm(self) -> float:
        """The grid's L2 norm: the root of the cell volume times the sum of squares.

        It is the norm of `control_norm` and `misfit`, so finite elements use their mass matrix.
        With time, a cell is a step long. For a bounded or sparse control on more than 2**27
        points it is a quadrature, whose relative error is estimated to be below 1e-5.
        """
        return (self.measure or Measure.between(self.points)).norm(self.tensor)

    def __add__(self, other: "Field | float") -> "Field":
        if isinstance(other, Real):
            if other == 0:  # the start of the built-in `sum`
                return self
            other = replace(self, tensor=arithmetic.constant(arithmetic.finite(other), self.shape))
        if not isinstance(other, Field):
            return NotImplemented
        if self.has_time != other.has_time:
            raise InputError("only one of the fields depends on time; take a snapshot of it")
        arithmetic.require_same_points(self._names, self.points, other.points)
        measure = arithmetic.shared_measure(self.measure, other.measure)
        total = arithmetic.rounded_sum(tucker_of(self), tucker_of(other))
        return replace(self, tensor=total, measure=measure)

    def __mul__(self, number: float) -> "Field":
        if not isinstance(number, Real):
            return NotImplemented
        return replace(self, tensor=arithmetic.multiple(self.tensor, arithmetic.finite(number)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Field":
        return self * -1.0

    def __sub__(self, other: "Field | float") -> "Field":
        return self + -1.0 * other if isinstance(other, Field | Real) else NotImplemented

    def __rsub__(self, number: float) -> "Field":
        return (-self).__add__(number)

    def __truediv__(self, number: float) -> "Field":
        return self * (1 / float(number)) if isinstance(number, Real) else NotImplemented

    def to_tucker(self, tolerance: float) -> "Field":
        """A field with a core and factors, within that relative L2 error; this one if it has them.

        Raises `InputError` if the ranks would be too large.
        """
        from fracmpi.results.approximating import as_tucker

        return replace(self, tensor=as_tucker(self.tensor, tolerance))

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
        law = ", projected" if isinstance(self.tensor, Projected) else ""
        return f"Field(shape={self.shape}, ranks={self.ranks}{law})"

    def _checked(self, coordinates: Sequence[ArrayLike]) -> list[Array]:
        require_one_each(coordinates, self._names)
        return [*map(self._inside, range(len(self.shape)), coordinates)]

    def _inside(self, mode: int, coordinates: ArrayLike) -> Array:
        points = self.points[mode]
        values = checked(self._names[mode], coordinates, points)
        # Bounds that were extrapolated could cross each other.
        return values.clip(points[0], points[-1]) if isinstance(self.tensor, Projected) else values

    def _interpolated(self, mode: int, factor: Array, coordinates: Array) -> Array:
        return interpolated(factor, self.points[mode], coordinates)

    @property
    def _names(self) -> tuple[str, ...]:
        return mode_names(len(self.shape), self.has_time)


def tucker_of(field: Field) -> Tucker:
    """Its core and factors. Raises `InputError` for a projected field, which has none."""
    if isinstance(field.tensor, Projected):
        raise InputError(
            "a bounded or sparse control is a law that is applied point by point, so it has no "
            "factors and cannot be added: use field.to_tucker(tolerance) for an approximation "
            "that has them, or indexing, at or sample for exact values"
        )
    return field.tensor


def _picked(mode: int, factor: Array, index: Any) -> Array:
    return factor[index]
