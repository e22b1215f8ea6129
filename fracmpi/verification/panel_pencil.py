"""One axis of the continuous problem, by Galerkin's method on panels. Nothing is collective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis, panels_of
from fracmpi.axes.panels import Panels, cardinals, gauss
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.tensors.some_entries import SameForm, with_factors
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.pencil import Pencil, coefficient_at


@dataclass(frozen=True, eq=False)
class PanelPencil(Pencil):
    """The energy `integral(a u'^2)` of piecewise polynomials, in the coordinates of the `axis`.

    Jumps are penalised: a film of a tiny `thickness` lies at each wall and between any two panels,
    and errs in proportion to it. So the functions are all but continuous, and a box's indicator is
    still a mask. The links are those films and the nodes of the Gauss rule that integrates the
    energy: n + 1 in all, as on a grid. `typical` is about the geometric mean of a.
    """

    axis: PanelAxis
    thickness: float = 0.0
    typical: float = 1.0

    @classmethod
    def of_each_axis(cls, case: Case, panels: Sequence[Panels], film: float) -> list[Pencil]:
        """The pencils of all axes, where a `film` takes that share of the length."""
        axes = (axis for axis in grid_of(case, panels) if isinstance(axis, PanelAxis))
        return [cls._on(case, x, m, film * (x.upper - x.lower)) for m, x in enumerate(axes)]

    @classmethod
    def _on(cls, case: Case, axis: PanelAxis, mode: int, thickness: float) -> "PanelPencil":
        panels, (nodes, weights) = axis.panels, gauss(axis.panels.order - 1)
        inner = coefficient_at(case.operator, mode, panels.placed(nodes).ravel())
        inner = case.uniform_conductivity * inner.reshape(panels.count, -1)
        values = np.append(np.column_stack([inner[:, 0], inner]), inner[-1, -1])
        lengths = np.insert(np.outer(panels.lengths, weights), 0, thickness, axis=1)
        pairs = zip(values[[0, -1]], axis.transfers, strict=True)
        films = [value / (thickness * transfer) if transfer else 0.0 for value, transfer in pairs]
        conductance = values / np.append(lengths, thickness) ** 2
        conductance[[0, -1]] /= np.add(1, films)
        links = axis.n + (axis.boundary != "periodic")
        typical = math.exp(np.average(np.log(inner @ weights), weights=panels.lengths))
        return cls(axis, conductance[:links], False, films, thickness, typical)

    @property
    def wall_spacing(self) -> float:
        return self.thickness

    @property
    def half_wave_eigenvalue(self) -> float:
        return self.typical * (math.pi / (self.axis.upper - self.axis.lower)) ** 2

    def at(self, index: Array) -> Array:
        order = self.axis.panels.order
        nodes = np.sort([0.0, *gauss(order)[0], *gauss(order - 1)[0]])
        places = np.append(self.axis.panels.placed(nodes), self.axis.upper)
        return np.interp(index, np.arange(len(places)) / 2 - 0.5, places)

    @cached_property
    def differences(self) -> scipy.sparse.csr_array:
        """The change across each link, times the root of its length in spacings."""
        panels, (nodes, weights) = self.axis.panels, gauss(self.axis.panels.order - 1)
        first, last = cardinals(panels.order, np.array([0.0, 1.0]))
        changes = np.vstack([first, weights[:, None] * cardinals(panels.order, nodes, 1), -last])
        lengths = np.outer(panels.lengths, np.pad(weights, 1))
        lengths[:, [0, -1]] = self.thickness
        entries = np.sqrt(lengths / self.axis.spacing)[..., None] * changes
        entries /= panels.by_panel(self.axis.roots)[:, None]
        for end, kind in enumerate(self.axis.ends):
            entries[-end, -end] *= kind != "neumann"
        panel, row, column = np.indices(entries.shape).reshape(3, -1)
        links = len(self.conductance)
        places = (panel * panels.order + row) % links, panel * panels.order + column
        return scipy.sparse.csr_array((entries.ravel(), places), shape=(links, self.n))

    def face_load(self, end: int) -> Array:
        order, load = self.axis.panels.order, np.zeros(self.n)
        load[-end * order :][:order] = cardinals(order, np.array([float(end)]))[0]
        is_flux = self.axis.ends[end] in ("neumann", "periodic")
        transfer = 1.0 if is_flux else self.conductance[-end] * self.thickness
        return np.asarray(transfer / self.axis.spacing * load / self.axis.roots)

    def carrier(self, end: int) -> Array:
        """A ramp from 1 at this wall to 0 at the other: a film's load would drown other data."""
        ramp = np.interp(self.axis.points, [self.axis.lower, self.axis.upper], [1 - end, end])
        return np.asarray(self.axis.roots * ramp)


def values_on(grid: Grid, values: SameForm, panels: Sequence[Panels]) -> SameForm:
    """The `values` of polynomials on `panels`, at the points of another `grid`.

    No panels mean that they are on that grid already.
    """
    pairs = zip(panels, grid, strict=False)
    return with_factors(values, [partial(own.evaluated, places=axis.points) for own, axis in pairs])


def coordinates_on(grid: Grid, values: Tucker, panels: Sequence[Panels]) -> Tucker:
    """The coordinates on a `grid` of the function that is nearest to polynomials on `panels`."""

    def projected(mode: int, factor: Array) -> Array:
        nearest = panels_of(grid)[mode].projected(factor, panels[mode])
        return np.asarray(grid[mode].roots[:, None] * nearest)

    return with_factors(values, [partial(projected, mode) for mode in range(len(panels))])
