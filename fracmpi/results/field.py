"""A result's function: its norm, its integral, its arithmetic and its conversions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracmpi.axes.panels import Panels
from fracmpi.errors import InputError
from fracmpi.results import field_sums
from fracmpi.results.coordinates import panels_in_box, rows_in_box
from fracmpi.results.measure import Measure
from fracmpi.results.values import FieldValues, tucker_of
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form, on_rows, section

__all__ = ["Field", "tucker_of"]


@dataclass(frozen=True, eq=False, repr=False)
class Field(FieldValues):
    r"""A function on the domain, such as a result's control or state. No method is collective.

    It is stored in the Tucker format, as a small `core` G and one matrix of `factors` per axis,
    and only the values that are asked for are computed. In three dimensions,

    .. math:: v_{ijk} = \sum_{a,b,c} G_{abc} X_{ia} Y_{jb} Z_{kc}.

    If the input has no grid, the field is a piecewise polynomial. Its `points` are then the uneven
    Gauss nodes of those pieces, which differ from solve to solve, so use `at` and `sample`.

    Fields on one grid, or without a grid on one domain, can be added and subtracted, and combined
    with numbers by `+`, `-`, `*` and `/`. The outcome is a field again, exact to about 1e-14 of the
    operands' norms.

    A bounded or sparse control is instead computed point by point from such tensors, its
    *argument* and its bounds. It has values, a norm, integrals and multiples, but no factors and
    no sums until `to_tucker` approximates it.

    Attributes:
        points (tuple of arrays): For each axis, a vector of the grid points' coordinates.
        has_time (bool): Whether the last axis is time. Its points are then the ends of the steps.

    Example:
        >>> import fracmpi
        >>> case = {"grid": {"n": [63, 31]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
        >>> field = fracmpi.solve(case, target=lambda x, y: x * y).target
        >>> field
        Field(shape=(63, 31), ranks=(1, 1))
        >>> print(f"{(2 * field + 1).at(0.5, 0.5):.3f}")
        1.500
    """

    # Above NumPy's scalars, which then leave `2.0 * field` to the field, and below its arrays.
    __array_priority__ = -1.0

    def snapshot(self, t: float) -> "Field":
        """The field in space at one time, interpolated between the steps as `at` does.

        Args:
            t: A time from 0 to the end. Before the first step's end, the field is extrapolated.

        Returns:
            A `Field` without the axis of time.

        Raises:
            InputError: If the field does not depend on time, or `t` is outside its span.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [7, 7]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> case["time"] = {"end": 2.0, "steps": 4}
            >>> field = fracmpi.solve(case, target=lambda x, y, t: x * y * t).target
            >>> field.shape, field.snapshot(1.5).shape
            ((7, 7, 4), (7, 7))
        """
        if not self.has_time:
            raise InputError("this field does not depend on time, so it has no snapshots")
        if np.ndim(t):
            raise InputError("snapshot takes one time; use sample for several")
        time = self._modes[-1]
        tensor = section(self.tensor, len(self.shape) - 1, lambda f: time.rows(f, time.checked(t)))
        return Field(tensor, self.points[:-1], self.measure and self.measure.in_space())

    def norm(self) -> float:
        r"""The L2 norm, which is the norm of the objective and of the tolerance.

        .. math:: \lVert v \rVert^2 = h_x h_y h_z \sum_{i,j,k} v_{ijk}^2

        Finite elements replace the sum by `v' M v`, with their mass matrix M scaled to a unit
        cell. Without a grid it is the integral of the square. With time, the length of a step is
        one more factor.

        Returns:
            The norm, exact to rounding. For a bounded or sparse control without a grid, or on
            more than `2**27` points, it is a quadrature, whose relative error is estimated to be
            below 1e-5, or else a `RuntimeWarning` gives the error.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [31, 31]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> result = fracmpi.solve(case, target=lambda x, y: x * y)
            >>> print(f"{(result.state - result.target).norm():.4f} {result.misfit:.4f}")
            0.1514 0.1514
        """
        return self._measure.norm(self.tensor)

    def integral(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> float:
        r"""The integral over the domain or a box. On a grid it is a cell's volume times a sum.

        .. math:: \int v \approx h_x h_y h_z \sum_{i,j,k} v_{ijk}

        The sum is the same for finite elements. Without a grid, the field's polynomials are
        integrated over exactly that box. A field in time is integrated over all its steps too, as
        in `norm`, and `snapshot(t).integral()` is the integral over space at one time.

        Args:
            lower: A closed box's lower corner, with a number for each axis of space. As in a
                control region, a point on a face counts in full. By default there is no limit.
            upper: The upper corner, likewise.

        Returns:
            The sum, exact to rounding. For a bounded or sparse control without a grid, or on
            more than `2**27` points, it is a quadrature, whose error is estimated to be below 1e-5
            of the integral of the absolute value, or else a `RuntimeWarning` gives the error.

        Raises:
            InputError: If a corner lacks a number for each axis, or the box holds no grid point
                or, without a grid, no part of the domain.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [3, 3]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> field = fracmpi.solve(case, target=lambda x, y: 16 * x).target
            >>> print(f"{field.integral():.2f} {field.integral([0.5, 0], [1, 0.3]):.2f}")
            4.50 1.25
        """
        if self._panels:
            part = self._on(panels_in_box(lower, upper, self._panels))
            return part._measure.integral(part.tensor)
        rows = rows_in_box(lower, upper, self.points[: len(self.shape) - self.has_time])
        return self._measure.integral(on_rows(self.tensor, rows + [slice(None)] * self.has_time))

    def __add__(self, other: "Field | float") -> "Field":
        if isinstance(other, Real):
            if other == 0:  # the start of the built-in `sum`
                return self
            other = replace(self, tensor=field_sums.constant(field_sums.finite(other), self.shape))
        if not isinstance(other, Field):
            return NotImplemented
        if self.has_time != other.has_time:
            raise InputError("only one of the fields depends on time; take a snapshot of it")
        if self._panels != other._panels:
            common = field_sums.common_panels(self._panels, other._panels)
            return self._on(common) + other._on(common)
        field_sums.require_same_points(self._names, self.points, other.points)
        measure = field_sums.shared_measure(self.measure, other.measure)
        terms = (self._measure.weighted(tucker_of(each), 0.5) for each in (self, other))
        total = self._measure.weighted(field_sums.rounded_sum(*terms), -0.5)
        return replace(self, tensor=total, measure=measure)

    def __mul__(self, number: float) -> "Field":
        if not isinstance(number, Real):
            return NotImplemented
        return replace(self, tensor=field_sums.multiple(self.tensor, field_sums.finite(number)))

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
        """Approximate a bounded or sparse control by a field that has a core and factors.

        Args:
            tolerance: The relative L2 error allowed, above 0 and below 1. On more than `2**27`
                points the error is estimated from random samples. Without a grid it is estimated
                too, and the field gets other points, which follow the kinks.

        Returns:
            A `Field` within that error. Any other field keeps its values exactly.

        Raises:
            InputError: If the ranks would be too large. The message gives the error reached.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [15, 15]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> case["problem"]["upper"] = 2
            >>> control = fracmpi.solve(case, target=lambda x, y: x * y).control
            >>> abs(control.to_tucker(1e-3).norm() / control.norm() - 1) < 1e-3
            True
        """
        from fracmpi.results.approximating import as_tucker

        return self._holding(*as_tucker(self.tensor, tolerance, self._panels))

    def to_tensorly(self) -> Any:
        """The field as a `TuckerTensor` of TensorLy, which must be installed, in its backend.

        Raises:
            InputError: For a bounded or sparse control. Call `to_tucker` first.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [7, 5]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> field = fracmpi.solve(case, target=lambda x, y: x * y).target
            >>> field.to_tensorly().to_tensor().shape
            (7, 5)
        """
        import tensorly

        factors = [tensorly.tensor(factor) for factor in self.factors]
        return tensorly.tucker_tensor.TuckerTensor((tensorly.tensor(self.core), factors))

    def to_pyttb(self) -> Any:
        """The field as a `ttensor` of pyttb, which must be installed.

        Raises:
            InputError: For a bounded or sparse control. Call `to_tucker` first.

        Example:
            >>> import fracmpi
            >>> case = {"grid": {"n": [7, 5]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
            >>> field = fracmpi.solve(case, target=lambda x, y: x * y).target
            >>> field.to_pyttb().full().shape
            (7, 5)
        """
        import pyttb

        factors = [np.asfortranarray(factor) for factor in self.factors]
        return pyttb.ttensor(pyttb.tensor(np.asfortranarray(self.core)), factors)

    def __repr__(self) -> str:
        kind = ", projected" if isinstance(self.tensor, Projected) else ""
        return f"Field(shape={self.shape}, ranks={self.ranks}{kind})"

    @property
    def _measure(self) -> Measure:
        return self.measure or Measure.between(self.points)

    def _on(self, finer: Sequence[Panels]) -> "Field":
        """The same function on panels that split its own, or some of them."""
        return self._holding(field_sums.refined(self.tensor, self._panels, finer), finer)

    def _holding(self, tensor: Form, panels: Sequence[Panels]) -> "Field":
        points = *(own.points for own in panels), *self.points[len(panels) :]
        return Field(tensor, points, replace(self._measure, panels=tuple(panels)), self.has_time)
