"""The stencil of an axis, for any coefficient and any conditions at its ends.

With E the differences across cell faces, the stiffness matrix is `K = E' diag(conductance) E` and
the mass matrix is `M = I - E' E/6` for finite elements, else `I`. The operator is `M^-1 K`. On a
uniform grid it has three points, and on panels of polynomials it has their order of accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.cyclic_reduction import CyclicReduction
from fracmpi.axes.differences import Differences
from fracmpi.axes.grid import GridAxis, LongAxis, PanelAxis
from fracmpi.axes.panels import lobatto
from fracmpi.axes.regions import cuts_of
from fracmpi.axes.static_condensation import Condensation, FreeModes
from fracmpi.tensors.linalg import NEGLIGIBLE, norm

Factors = CyclicReduction | Condensation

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
        conductance = _on_links(axis, coefficient) / (h**2 * axis.link_lengths)
        for face, end, transfer in zip((0, -1), axis.ends, axis.transfers, strict=True):
            if end == "neumann":
                conductance[face] = 0
            elif transfer is not None:
                conductance[face] = 1 / (1 / conductance[face] + h / transfer)
        if isinstance(axis, PanelAxis):
            return PanelStencil(axis, conductance, finite_elements)
        return cls(axis, conductance, finite_elements)

    def on(self, axis: GridAxis) -> "Stencil":
        """This stencil on a `LongAxis` that stands for its own. Any other axis must be its own."""
        if not isinstance(axis, LongAxis):
            return self
        conductance = axis.panels.links.restrict(self.conductance[:, None])[:, 0]
        return PanelStencil(axis, conductance / axis.link_lengths, self.finite_elements)

    @property
    def variation(self) -> Array:
        """Bounded columns, which polynomials hold only where they hold the links' conductances.

        A solution follows their reciprocals, and both need a small relative error everywhere. An
        imaginary power is as hard to hold as a real one, and its error is relative by itself.
        """
        if not np.ptp(inner := self.conductance[1:-1]):
            return np.empty((self.axis.n, 0))
        logarithms = np.pad(np.log(inner / inner.max()), (1, 0), "edge")
        return np.column_stack([logarithms, np.cos(2 * logarithms), np.sin(2 * logarithms)])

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

    @cached_property
    def fluxes(self) -> Differences:
        """`diag(sqrt(conductance)) E`, whose square is K."""
        return Differences.of(self.axis, self.conductance)

    @cached_property
    def slopes(self) -> Differences:
        """E itself, for the mass matrix of finite elements."""
        return Differences.of(self.axis, self.carries_flux / self.axis.link_lengths)

    def cut(self, intervals: Sequence[range]) -> Self:
        """This stencil without the links at both ends and between the `intervals`."""
        conductance = self.conductance.copy()
        conductance[cuts_of(intervals)] = 0
        return replace(self, conductance=conductance)

    def traces(self, intervals: Sequence[range]) -> Array:
        """Columns whose products with a function are the values that the links at the cuts see.

        First come those at the start of each interval, and then those at the end of each.
        """
        cuts, count = cuts_of(intervals), len(intervals)
        jumps = np.zeros((self.axis.n + 1, 2 * count))
        jumps[np.append(cuts[:-1], cuts[1:]), np.arange(2 * count)] = np.repeat([1, -1], count)
        unit = replace(self.fluxes, periodic=False, weights=np.ones_like(self.fluxes.weights))
        owners = np.repeat(np.arange(count), np.diff(cuts))[:, None]
        return unit.transposed_times(jumps) * (owners == np.arange(2 * count) % count)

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

    def shifted(self, shifts: Array | float) -> Factors:
        """The factors of `K - z M`, for one shift z or for each of a vector of them."""
        z = np.asarray(shifts)[..., None]
        return CyclicReduction.of(self.links(z), np.repeat(-z, self.axis.n, axis=-1), self.periodic)

    def links(self, z: Array, faces: Array | slice = slice(None)) -> Array:
        """Minus the entries of `K - z M` across the faces, for a column of shifts z."""
        through_mass = self.carries_flux[faces] / 6 if self.finite_elements else 0
        return self.conductance[faces] + z * through_mass

    def face_load(self, end: int) -> Array:
        """What the value 1 on the lower (0) or upper (1) end puts on the points."""
        is_flux, trace = self.axis.ends[end] == "neumann", self.traces([range(self.axis.n)])[:, end]
        return trace * (1 / self.axis.spacing if is_flux else self.conductance[-end])

    def boundary_layer(self, end: int, shift: float) -> Array:
        """`(K + shift M)^-1` times the `face_load`."""
        layer = self.shifted(-float(shift)).solve(self.face_load(end))
        layer[np.abs(layer) < NEGLIGIBLE * abs(layer[-end])] = 0
        return layer

    @cached_property
    def eigenvalue_range(self) -> tuple[float, float]:
        """Bounds on the eigenvalues other than zero."""
        n, slowest = self.axis.extent, self.least_eigenvalue
        if self.singular and n > 1:
            # The reciprocals of the eigenvalues between two Neumann ends have this sum.
            before = self.axis.lengths_before[1:-1]
            slowest = n / float(np.sum(before * (n - before) / self.conductance[1:-1]))
        return (slowest, self._fastest) if slowest else (1.0, 1.0)  # a lone point has none

    @cached_property
    def least_eigenvalue(self) -> float:
        """By Lanczos's method for `K^-1 M`, which keeps every digit however small it is."""
        if self.singular:
            return 0.0
        factors, vector = self.shifted(0.0), self.axis.roots.copy()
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

    @property
    def ritz_rounding(self) -> float:
        """What rounding leaves in a function of the operator on Ritz vectors, if that is much."""
        return 0.0

    @property
    def _fastest(self) -> float:
        return (12 if self.finite_elements else 4) * float(self.conductance.max())


@dataclass(frozen=True, eq=False)
class PanelStencil(Stencil):
    """The stencil of a `PanelAxis`. Each of its links joins all the points of the panels beside."""

    axis: PanelAxis

    def mass(self, values: Array) -> Array:
        if not self.finite_elements:
            return values
        steps = self.slopes.times(values.reshape(len(values), -1))
        return values - self.slopes.transposed_times(steps).reshape(values.shape) / 6

    def shifted(self, shifts: Array | float) -> Factors:
        z = np.asarray(shifts)[..., None]
        return Condensation.of(self._modes, z, self.links(z, self.axis.panels.offsets))

    @property
    def ritz_rounding(self) -> float:
        """Rounding a coordinate in a tiny panel changes its value much, and its energy more."""
        if isinstance(self.axis, LongAxis):  # no point weighs less than the grid's
            return 0.0
        condition = self.eigenvalue_range[1] / self.eigenvalue_range[0]
        return float(16 * EPSILON * condition**0.25 + 4 * EPSILON**2 * condition)

    @cached_property
    def _modes(self) -> FreeModes:
        constants = self.axis.roots[self.fluxes.layout.piece_rows, None]
        basis = np.linalg.qr(constants, mode="complete")[0]
        basis *= np.sign(basis[:, :1, :1])
        if self.finite_elements:
            steps = self.slopes.slopes @ basis
            steps[..., 0] = 0
            mass = np.eye(basis.shape[1]) - steps.swapaxes(1, 2) @ steps / 6
            basis = basis @ np.linalg.inv(np.linalg.cholesky(mass)).swapaxes(1, 2)
        lengths = self.axis.panels.lengths[self.fluxes.layout.pieces] / self.axis.spacing
        return FreeModes.of(self.fluxes, lengths, basis)

    @property
    def _fastest(self) -> float:
        """A jump's square is at most twice those of its two sides, which parts the panels."""
        if isinstance(self.axis, LongAxis):  # a projection is no faster than the grid
            on_grid = self.conductance * self.axis.link_lengths
            return Stencil(self.axis, on_grid, self.finite_elements)._fastest
        fluxes, edges = self.fluxes, self.conductance[self.axis.panels.offsets]
        sides = np.sqrt([2 * edges[:-1], 2 * edges[1:]])[..., None] * fluxes.traces
        rows = np.hstack([fluxes.slopes, sides.swapaxes(0, 1)])
        return float(np.linalg.norm(rows, 2, axis=(1, 2)).max() ** 2)


def _on_links(axis: GridAxis, coefficient: Callable[[Array], Array]) -> Array:
    """The coefficient on each link. It may jump at an edge, whose two sides act in series."""
    if not isinstance(axis, PanelAxis):
        return coefficient(axis.midpoints)
    places = axis.panels.placed(lobatto(axis.panels.order)[0])
    places[:, [0, -1]] += [axis.blur, -axis.blur]
    values = coefficient(places.ravel()).reshape(places.shape)
    sides = np.array([values[np.arange(-1, len(values)), -1], [*values[:, 0], values[0, 0]]])
    found = np.append(values[:, :-1], 0.0)
    found[:: axis.panels.order] = 1 / np.average(1 / sides, axis=0, weights=axis.edge_lengths)
    return found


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
