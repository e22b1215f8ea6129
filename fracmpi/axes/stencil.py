"""The three-point stencil of an axis, for any coefficient and any conditions at its ends.

With E the differences across cell faces, the stiffness matrix is `K = E' diag(conductance) E` and
the mass matrix is `M = I - E' E/6` for finite elements, else `I`. The operator is `M^-1 K`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.cyclic_reduction import CyclicReduction
from fracmpi.axes.grid import GridAxis
from fracmpi.tensors.linalg import NEGLIGIBLE, norm

_LANCZOS_STEPS = 300
_BEFORE, _AFTER = (1 + 3**-0.5) / 2, (1 - 3**-0.5) / 2  # squares sum to 4/6, and the product is 1/6


@dataclass(frozen=True, eq=False)
class Stencil:
    """`conductance[i]` is `a/h^2` on the face between the points i - 1 and i, for i = 0..n.

    At a Robin end it includes the transfer, and at a Neumann end it is zero.
    """

    axis: GridAxis
    conductance: Array
    finite_elements: bool

    @classmethod
    def of(
        cls, axis: GridAxis, coefficient: Callable[[Array], Array], finite_elements: bool
    ) -> "Stencil":
        h = axis.spacing
        conductance = coefficient(axis.midpoints) / h**2
        for face, end, transfer in zip((0, -1), axis.ends, axis.transfers, strict=True):
            if end == "neumann":
                conductance[face] = 0
            elif transfer is not None:
                conductance[face] = 1 / (0.5 / conductance[face] + h / transfer)
        return cls(axis, conductance, finite_elements)

    @property
    def periodic(self) -> bool:
        return self.axis.boundary == "periodic"

    @property
    def singular(self) -> bool:
        return self.axis.boundary in ("neumann", "periodic")

    @cached_property
    def carries_flux(self) -> Array:
        """1 for each face but a Neumann end, which is 0: the conductance of `E' E`."""
        return 1.0 * (self.conductance > 0)

    def mass(self, values: Array) -> Array:
        """M times the columns of `values`, or times one vector."""
        if not self.finite_elements:
            return values
        weighted = 4 * values
        weighted[1:] += values[:-1]
        weighted[:-1] += values[1:]
        for point, source in _ghosts(self.axis).items():
            weighted[point] += values[source]
        weighted /= 6
        return weighted

    def shifted(self, shifts: Array | float) -> CyclicReduction:
        """The factors of `K - z M`, for one shift z or for each of a vector of them."""
        z = np.asarray(shifts)[..., None]
        return CyclicReduction.of(self.links(z), np.repeat(-z, self.axis.n, axis=-1), self.periodic)

    def links(self, z: Array, faces: Array | slice = slice(None)) -> Array:
        """Minus the entries of `K - z M` across the faces, for a column of shifts z."""
        through_mass = self.carries_flux[faces] / 6 if self.finite_elements else 0
        return self.conductance[faces] + z * through_mass

    def face_load(self, end: int) -> Array:
        """What the value 1 on the lower (0) or upper (1) end puts on the points."""
        load, is_flux = np.zeros(self.axis.n), self.axis.ends[end] == "neumann"
        load[-end] = 1 / self.axis.spacing if is_flux else self.conductance[-end]
        return load

    def boundary_layer(self, end: int, shift: float) -> Array:
        """`(K + shift M)^-1` times the `face_load`."""
        layer = self.shifted(-float(shift)).solve(self.face_load(end))
        layer[np.abs(layer) < NEGLIGIBLE * abs(layer[-end])] = 0
        return layer

    @cached_property
    def eigenvalue_range(self) -> tuple[float, float]:
        """Bounds on the eigenvalues other than zero."""
        n, slowest = self.axis.n, self.least_eigenvalue
        fastest = (12 if self.finite_elements else 4) * float(self.conductance.max())
        if self.singular and n > 1:
            # The reciprocals of the eigenvalues between two Neumann ends have this sum.
            before = np.arange(1.0, n)
            slowest = n / float(np.sum(before * (n - before) / self.conductance[1:-1]))
        return (slowest, fastest) if slowest else (1.0, 1.0)  # a lone point has none

    @cached_property
    def least_eigenvalue(self) -> float:
        """By Lanczos's method for `K^-1 M`, which keeps every digit however small it is."""
        if self.singular:
            return 0.0
        factors, vector = self.shifted(0.0), np.ones(self.axis.n)
        vector /= np.sqrt(vector @ self.mass(vector))
        previous, largest = np.zeros_like(vector), 0.0
        diagonal: list[float] = []
        below = [0.0]
        for _ in range(min(self.axis.n + 2, _LANCZOS_STEPS)):
            weighted = self.mass(vector)
            image = factors.solve(weighted)
            diagonal.append(float(np.sum(image * weighted)))  # summed in pairs, unlike a dot
            values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below[1:], -1))
            largest = values[-1]
            image -= diagonal[-1] * vector + below[-1] * previous
            size = norm(image) or 1.0
            image /= size
            below.append(size * np.sqrt(np.sum(image * self.mass(image))))
            # The error is at most the residual, and at most its square over the gap.
            residual = abs(below[-1] * vectors[-1, -1]) / largest
            gap = 1 - values[-2] / largest if len(values) > 1 else 0.0
            if residual < 4 * EPSILON or residual**2 < 1e-6 * EPSILON * gap:
                break
            previous, vector = vector, image * (size / below[-1])
        return float(1 / largest)


def mass_root(axis: GridAxis, links: Array) -> tuple[Array, Array]:
    """Some rows of B, where `B' B` is the elements' mass matrix and B has a row for each link.

    Row i, for i = 0..n, has these two entries at the points i - 1 and i, taken modulo n.
    """
    before, after = _BEFORE * (links > 0), _AFTER * (links < axis.n)
    for point, source in _ghosts(axis).items():
        at_end, inner = (links == axis.n, before) if point else (links == 0, after)
        if source == point:
            inner[at_end] = np.sqrt(inner[at_end] ** 2 + 1 / 6)
        else:  # the first and the last link are one
            before[at_end] = 0 if point else _BEFORE
    return before, after


def _ghosts(axis: GridAxis) -> dict[int, int]:
    """For the end points 0 and -1, the point whose value stands beyond, unless a zero does."""
    ends = zip((0, -1), axis.ends, strict=True)
    return {i: -1 - i if end == "periodic" else i for i, end in ends if end != "dirichlet"}
