"""A field's values, computed only where they are asked for. `Field` adds its arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.arrays import Array
from fracmpi.axes.panels import Panels
from fracmpi.errors import InputError
from fracmpi.results.coordinates import Linear, Polynomial, mode_names, require_one_each
from fracmpi.results.evaluating import on_box, scattered
from fracmpi.results.indexing import is_integer, one_per_axis, plain_index, refuse_huge
from fracmpi.results.measure import Measure
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form, leading_part
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class FieldValues:
    """The data of a `Field`, whose docstring explains it, and the ways to evaluate them."""

    tensor: Form
    points: tuple[Array, ...]
    measure: Measure | None = None
    has_time: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis, and last the number of any time steps."""
        return self.tensor.shape

    @property
    def ranks(self) -> tuple[int, ...]:
        """The shape of the core. For a bounded or sparse control, that of its argument's core."""
        return leading_part(self.tensor).ranks

    @property
    def core(self) -> Array:
        """The small array of shape `ranks`. A bounded or sparse control raises `InputError`."""
        return tucker_of(self).core

    @property
    def factors(self) -> tuple[Array, ...]:
        """For each axis `l`, a matrix with `shape[l]` rows and `ranks[l]` columns.

        A bounded or sparse control raises `InputError`.
        """
        return tucker_of(self).factors

    def __getitem__(self, key: Any) -> Any:
        """The values at grid points, chosen by index as in NumPy. `field[...]` gives them all.

        Args:
            key: Integers, with either slices or arrays of integers.

        Returns:
            A NumPy array, or a number if every index is an integer.

        Raises:
            IndexError: If an index is out of range, or of another kind.
            InputError: If more than `2**28` values are asked for.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [3, 3]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> field = fracmpi.solve(case, target=lambda x, y: x * y).target
            >>> field[1, :]
            array([0.125, 0.25 , 0.375])
        """
        key = one_per_axis(key, len(self.shape))
        if any(np.ndim(index) for index in key):
            if any(isinstance(index, slice) or not is_integer(index) for index in key):
                raise IndexError("index a field by integers with either slices or integer arrays")
            return scattered(self.tensor, key, _picked)
        return on_box(self.tensor, [*map(plain_index, key)], _picked)

    def at(self, *coordinates: ArrayLike) -> Any:
        """The values at any points. On a grid they are interpolated linearly along each axis.

        Up to one spacing beyond the outermost grid points, which reaches the sides of the domain,
        the values are extrapolated: the boundary condition is not imposed. A bounded or sparse
        control interpolates its argument and its bounds and then clips, and it holds its
        outermost values instead of extrapolating.

        Without a grid, the field's polynomials are evaluated, anywhere in the closed domain. At a
        jump they give the value on its upper side. Time is interpolated linearly in any case.

        Args:
            *coordinates: A number or an array for each axis, and last for any time. They
                broadcast together, as in NumPy.

        Returns:
            An array of the broadcast shape, or a number.

        Raises:
            InputError: If a point is too far outside, or there are more than `2**28` points.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [7, 7]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> field = fracmpi.solve(case, target=lambda x, y: x * y).target
            >>> field.at([0.1, 0.3], [0.5, 0.7])
            array([0.05, 0.21])
        """
        return scattered(self.tensor, self._checked(coordinates), self._interpolated)

    def sample(self, *coordinates: ArrayLike) -> Any:
        """The values on another grid: `at` for every combination of the coordinates.

        Args:
            *coordinates: A vector for each axis, and last for any time. A number in place of a
                vector leaves that axis out of the result.

        Returns:
            An array with a dimension for each vector.

        Raises:
            InputError: If a point is too far outside, or there are more than `2**28` points.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [7, 7]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> field = fracmpi.solve(case, target=lambda x, y: x * y).target
            >>> field.sample([0.1, 0.3], [0.5, 0.7])
            array([[0.05, 0.07],
                   [0.15, 0.21]])
        """
        axes = self._checked(coordinates)
        if any(values.ndim > 1 for values in axes):
            raise InputError("sample takes a number or a vector per axis; use at for other shapes")
        refuse_huge([values.size for values in axes])
        return on_box(self.tensor, axes, self._interpolated)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a field holds no full array to share")
        return np.asarray(self[...], dtype=dtype)

    def _checked(self, coordinates: Sequence[ArrayLike]) -> list[Array]:
        require_one_each(coordinates, self._names)
        return [mode.checked(own) for mode, own in zip(self._modes, coordinates, strict=True)]

    def _interpolated(self, mode: int, factor: Array, coordinates: Array) -> Array:
        return self._modes[mode].rows(factor, coordinates)

    @cached_property
    def _modes(self) -> list[Linear | Polynomial]:
        holds = isinstance(self.tensor, Projected)  # as extrapolated bounds could cross each other
        space = [*map(Polynomial, self._names, self._panels)]
        linear = [Linear(*own, holds) for own in zip(self._names, self.points, strict=True)]
        return [*space, *linear[len(space) :]]

    @property
    def _names(self) -> tuple[str, ...]:
        return mode_names(len(self.shape), self.has_time)

    @property
    def _panels(self) -> tuple[Panels, ...]:
        return self.measure.panels if self.measure else ()


def tucker_of(field: FieldValues) -> Tucker:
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
