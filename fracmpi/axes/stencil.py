"""The three-point stencil of an axis, for any coefficient and boundary.

With E the differences across cell faces, the stiffness matrix is `K = E' diag(a/h^2) E` and the
mass matrix is `M = I - E' E/6` for finite elements, else `I`. The operator is `M^-1 K`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import GridAxis

_PADDING = {"dirichlet": "constant", "neumann": "edge", "periodic": "wrap"}


@dataclass(frozen=True, eq=False)
class Stencil:
    """`conductance[i]` is `a/h^2` on the face between the points i - 1 and i, for i = 0..n."""

    axis: GridAxis
    conductance: Array
    finite_elements: bool

    @classmethod
    def of(
        cls, axis: GridAxis, coefficient: Callable[[Array], Array], finite_elements: bool
    ) -> "Stencil":
        # The coefficient is only asked for inside the box, on faces that carry a flux.
        faces = np.arange(axis.n + 1)
        if axis.boundary == "neumann":
            faces = np.clip(faces, 1, max(axis.n - 1, 1))
        elif axis.boundary == "periodic":
            faces[0] = axis.n
        return cls(axis, coefficient(axis.at(faces - 0.5)) / axis.spacing**2, finite_elements)

    @property
    def singular(self) -> bool:
        return self.axis.boundary != "dirichlet"

    def differences(self, values: Array) -> Array:
        """Across each of the n + 1 faces, along the first axis of `values`."""
        widths = [(1, 1)] + [(0, 0)] * (values.ndim - 1)
        return np.diff(np.pad(values, widths, _PADDING[self.axis.ends[0]]), axis=0)  # type: ignore[call-overload]

    def mass(self, values: Array) -> Array:
        if not self.finite_elements:
            return values
        return values + np.diff(self.differences(values), axis=0) / 6

    def solve(self, shift: complex, load: Array, accuracy: float) -> Array:
        """`(K - shift M)^-1 load` for one vector, aiming for an error of `accuracy / |shift|`."""
        solution = self._solve_once(shift, load)
        if 4 * EPSILON * self.conductance.max() * np.linalg.norm(solution) < accuracy:
            return solution
        # The diagonal of K has lost a small shift to rounding; differences have not.
        stiffness = -np.diff(self.conductance * self.differences(solution))
        return solution + self._solve_once(shift, load - stiffness + shift * self.mass(solution))

    def eigenvalue_range(self) -> tuple[float, float]:
        """Bounds on the eigenvalues other than zero."""
        slowest = 4 * np.sin(np.pi / (2 * self.axis.n + 2)) ** 2 * self.conductance.min()
        return slowest, (12 if self.finite_elements else 4) * self.conductance.max()

    def least_eigenvalue(self) -> float:
        """By inverse iteration."""
        if self.singular:
            return 0.0
        vector, quotient = np.ones(self.axis.n), np.inf
        for _ in range(200):
            vector = self._solve_once(0.0, self.mass(vector))
            vector /= vector.max()
            energy = self.conductance @ self.differences(vector) ** 2
            previous, quotient = quotient, energy / (vector @ self.mass(vector))
            if previous - quotient < 1e-13 * quotient:
                break
        return float(quotient)

    def _solve_once(self, shift: complex, load: Array) -> Array:
        from scipy.linalg import solve_banded

        coupling = self.conductance + (shift / 6 if self.finite_elements else 0 * shift)
        if self.axis.boundary == "neumann":
            coupling[[0, -1]] = 0
        bands = np.array([-coupling[:-1], coupling[:-1] + coupling[1:] - shift, -coupling[1:]])
        if self.axis.boundary != "periodic":
            return solve_banded((1, 1), bands, load, check_finite=False)
        # Eliminate all points but the last, which closes the ring.
        border = np.zeros(self.axis.n - 1, bands.dtype)
        border[0] -= coupling[0]
        border[-1] -= coupling[-2]
        loads = np.column_stack([load[:-1], border])
        direct, response = solve_banded((1, 1), bands[:, :-1], loads, check_finite=False).T
        last = (load[-1] - border @ direct) / (bands[1, -1] - border @ response)
        return np.append(direct - last * response, last)
