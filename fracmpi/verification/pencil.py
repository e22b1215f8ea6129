"""One axis's eigenproblem `K v = lam M v`, from its definition."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.settings.case import OperatorSettings, TimeSettings
from fracmpi.settings.formula import axis_formula


@dataclass(frozen=True, eq=False)
class Pencil:
    """`K = D' diag(conductance) D`, and `M = I - D'D/6` for elements or else `I`.

    Row f of D is the difference across the gap before point f. Unless the axis is periodic there
    are n + 1 gaps, with the value 0 beyond both walls; the row of a Neumann wall is empty.
    K is applied in this factored form, because its diagonal alone has rounding errors of `eps/h^2`.
    `films` holds, for each wall, a Robin face's resistance over that of the half cell beside it.
    """

    axis: GridAxis
    conductance: Array
    elements: bool
    films: Sequence[float] = (0.0, 0.0)

    @classmethod
    def of(
        cls, operator: OperatorSettings, axis: GridAxis, mode: int, conductivity: float = 1.0
    ) -> "Pencil":
        h, (lower, upper) = axis.spacing, axis.ends
        # The coefficient is not needed at a Neumann wall, and may not be positive there.
        gaps = np.arange(axis.n + 1).clip(lower == "neumann", axis.n - (upper == "neumann"))
        if lower == "periodic":  # the gap that closes the ring lies after the last point
            gaps = np.roll(gaps[1:], 1)
        values = np.full(len(gaps), conductivity)
        if axis.n > 1 or axis.boundary != "neumann":  # or else it is needed nowhere
            values = values * coefficient_at(operator, mode, axis.at(gaps - 0.5))
        conductance, films = values / h**2, [0.0, 0.0]
        for wall, transfer in zip((0, -1), axis.transfers, strict=True):
            if transfer is not None:
                films[wall] = 2 * values[wall] / (h * transfer)
                conductance[wall] *= 2 / (1 + films[wall])
        return cls(axis, conductance, operator.discretization == "fem", films)

    @classmethod
    def of_steps(cls, time: TimeSettings) -> "Pencil":
        """Time as one more axis, whose Laplacian serves only to sort functions by their scale."""
        axis = GridAxis(time.steps, 0.0, time.end, ("neumann", "neumann"))
        return cls(axis, np.full(time.steps + 1, axis.spacing**-2), False)

    @property
    def n(self) -> int:
        return self.axis.n

    @property
    def singular(self) -> bool:
        return self.axis.boundary in ("neumann", "periodic")

    @property
    def wall_spacing(self) -> float:
        """The length of the links at the walls."""
        return self.axis.spacing

    @property
    def half_wave_eigenvalue(self) -> float:
        """About the eigenvalue of half a wave on the axis."""
        return float(np.median(self.conductance)) * (math.pi / (self.n + 1)) ** 2

    def at(self, index: Array) -> Array:
        """The coordinates of fractional indices. The link before point i lies at i - 1/2."""
        return self.axis.at(index)

    @cached_property
    def differences(self) -> scipy.sparse.csr_array:
        lower, upper = self.axis.ends
        gaps = np.arange(int(lower == "neumann"), len(self.conductance) - (upper == "neumann"))
        right, left = gaps[gaps < self.n], gaps if lower == "periodic" else gaps[gaps > 0]
        signs = np.repeat([1.0, -1.0], [len(right), len(left)])
        places = np.append(right, left), np.append(right, (left - 1) % self.n)
        return scipy.sparse.csr_array((signs, places), shape=(len(self.conductance), self.n))

    def face_load(self, end: int) -> Array:
        """What the value 1 on the lower (0) or upper (1) wall adds to the right-hand side."""
        is_flux = self.axis.ends[end] == "neumann"
        load = np.zeros(self.n)
        load[-end] = 1 / self.axis.spacing if is_flux else self.conductance[-end]
        return load

    def carrier(self, end: int) -> Array:
        """The factor along this axis of the datum that holds a face's values: here their load."""
        return self.face_load(end)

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
        lower, upper = self.axis.ends
        if upper == "neumann":
            flux -= flux[-1]
        elif lower != "neumann":  # the differences must add up to nothing
            flux -= np.average(flux, weights=1 / self.conductance)
        steps = flux / self.conductance
        if lower == "neumann":  # only the upper wall can fix the value
            solution = -np.cumsum(steps[:0:-1])[::-1]
        else:
            solution = np.cumsum(steps)[: self.n]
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


def coefficient_at(operator: OperatorSettings, mode: int, places: Array) -> Array:
    """The coefficient of an axis, which must be positive."""
    key = f"operator.coefficients[{mode}]"
    values = axis_formula(str(operator.coefficients[mode]), mode, key)(places)
    if values.min() <= 0:
        raise InputError(f"{key} must be positive, but reaches {values.min():.6g}")
    return values


def _bands(matrix: scipy.sparse.sparray, width: int) -> Array:
    offsets = range(width, -width - 1, -1)
    return np.array([np.pad(matrix.diagonal(k), (max(k, 0), max(-k, 0))) for k in offsets])
