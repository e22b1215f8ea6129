"""One axis's eigenproblem `K v = lam M v`, from its definition."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.settings.case import OperatorSettings
from fracmpi.settings.formula import axis_formula


@dataclass(frozen=True, eq=False)
class Pencil:
    """`K = D' diag(conductance) D`, and `M = I - D'D/6` for elements or else `I`.

    Row f of D is the difference across the face between the points f - 1 and f. K is applied in
    this factored form, because its diagonal alone has rounding errors of `eps/h^2`.
    """

    axis: GridAxis
    conductance: Array
    elements: bool

    @classmethod
    def of(cls, operator: OperatorSettings, axis: GridAxis, mode: int) -> "Pencil":
        given, key = operator.coefficients[mode], f"operator.coefficients[{mode}]"
        first = int(axis.boundary != "dirichlet")
        last = axis.n - (axis.boundary == "neumann" and axis.n > 1)
        midpoints = axis.at(np.arange(first, last + 1) - 0.5)
        if isinstance(given, str):
            values = axis_formula(given, mode, key)(midpoints)
        else:
            values = np.full(len(midpoints), given)
        if values.min() <= 0:
            raise InputError(f"{key} must be positive, but reaches {values.min():.6g}")
        if first:  # face 0 closes the ring; on a Neumann axis it has no difference to conduct
            values = np.append(values[-1], values[: axis.n - 1])
        return cls(axis, values / axis.spacing**2, operator.discretization == "fem")

    @property
    def n(self) -> int:
        return self.axis.n

    @property
    def singular(self) -> bool:
        return self.axis.boundary != "dirichlet"

    @cached_property
    def differences(self) -> scipy.sparse.csr_array:
        faces = np.arange(int(self.axis.boundary == "neumann"), len(self.conductance))
        right, left = faces[faces < self.n], faces if self.singular else faces[1:]
        signs = np.repeat([1.0, -1.0], [len(right), len(left)])
        places = np.append(right, left), np.append(right, (left - 1) % self.n)
        return scipy.sparse.csr_array((signs, places), shape=(len(self.conductance), self.n))

    def mass(self, values: Array) -> Array:
        """M times a vector, or the columns of a matrix."""
        if not self.elements:
            return values
        return values - self.differences.T @ (self.differences @ values) / 6

    def stiffness(self, vector: Array) -> Array:
        return self.differences.T @ (self.conductance * (self.differences @ vector))

    def normalised(self, vector: Array) -> tuple[Array, float]:
        """The vector scaled to `v'Mv = 1`, and its Rayleigh quotient."""
        vector = vector / np.sqrt(np.sum(vector * self.mass(vector)))
        return vector, float(np.sum(self.conductance * (self.differences @ vector) ** 2))

    def integrate(self, load: Array) -> Array:
        """`K^-1 load` to rounding for any n, by two running sums; constants are projected out."""
        if self.singular:
            load = load - load.mean()
        flux = -np.append(0.0, np.cumsum(load))[: len(self.conductance)]
        if self.axis.boundary != "neumann":  # the differences must add up to nothing
            flux -= np.average(flux, weights=1 / self.conductance)
        solution = np.cumsum(flux / self.conductance)[: self.n]
        return solution - solution.mean() if self.singular else solution

    def solve(self, shift: complex, loads: Array) -> Array:
        """`(K - shift M)^-1 loads`, with the rounding errors of the assembled matrix."""
        order, stiffness, mass = self._banded
        width = len(mass) // 2
        bands = stiffness - shift * mass
        solved = scipy.linalg.solve_banded((width, width), bands, loads[order], check_finite=False)
        solution = np.empty_like(solved)
        solution[order] = solved
        return solution

    @cached_property
    def _banded(self) -> tuple[Array, Array, Array]:
        order, width = np.arange(self.n), 1
        if self.axis.boundary == "periodic":  # from both ends in turn, a ring has five diagonals
            order, width = np.where(order % 2, self.n - 1 - order // 2, order // 2), 2
        d = self.differences[:, order]
        stiffness = d.T @ scipy.sparse.diags_array(self.conductance) @ d
        mass = scipy.sparse.eye_array(self.n) - d.T @ d * (self.elements / 6)
        return order, _bands(stiffness, width), _bands(mass, width)


def _bands(matrix: scipy.sparse.sparray, width: int) -> Array:
    offsets = range(width, -width - 1, -1)
    return np.array([np.pad(matrix.diagonal(k), (max(k, 0), max(-k, 0))) for k in offsets])
