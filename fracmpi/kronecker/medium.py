"""The operator of a medium: a conductivity that varies in any direction, and holes."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.kronecker.conductivity import at_robin_end, cell_values, link_formulas, typical_value
from fracmpi.kronecker.least_eigenvalue import bound_from_cells
from fracmpi.kronecker.operator import Likeness
from fracmpi.kronecker.projected_medium import Links, MediumTerms
from fracmpi.kronecker.smooth import sum_of_products
from fracmpi.operators.operator import require_definite, stencil_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import row_products


@dataclass(frozen=True, eq=False)
class Medium:
    """A `KroneckerOperator`. A link conducts as its stencil's does, times a value in `links`."""

    likeness: Likeness
    links: Links
    lowest: float
    highest: float

    @classmethod
    def of(cls, case: Case, grid: Grid, regions: Regions, comm: Communicator) -> "Medium":
        """Collective. Refuses a conductivity or an operator that is not positive."""
        modes, intervals, shift = range(len(grid)), regions.intervals, case.operator.shift
        inside, across = cell_values(case, grid, intervals)
        free = np.ones(inside.shape, bool) if regions.free is None else regions.free
        volumes = reduce(np.multiply.outer, [np.array([*map(len, a)], float) for a in intervals])
        reference = comm.on_root(partial(typical_value, case, grid, inside, free * volumes))
        with comm.failing_together():
            stencils = [stencil_of(case, grid, mode, reference) for mode in modes]
        for mode, values in enumerate(across):
            values /= reference
            ends = np.moveaxis(values, mode, 0)
            for end in 0, 1:
                ends[-end] = at_robin_end(stencils[mode], end, ends[-end])
        formulas = []
        if isinstance(case.operator.conductivity, str):
            formulas = link_formulas(case, stencils, reference, comm)
        links = Links(inside / reference, across, formulas)

        likeness = Likeness(stencils, intervals, free * links.at_least(links.inside), 1.0, shift)
        lowest = comm.on_root(partial(_least_eigenvalue, likeness, links, volumes))
        highest = links.most * sum(stencil.eigenvalue_range[1] for stencil in stencils)
        medium = cls(likeness, links, lowest + shift, max(highest + shift, 2 * (lowest + shift)))
        require_definite(medium, shift, known="may be as low as")
        return medium

    @property
    def rounding(self) -> float:
        return 16 * EPSILON * max(-self.likeness.shift, 0) / self.lowest

    @property
    def _leverage(self) -> float:
        """A negative shift cancels part of the operator, but none of its error."""
        return max(1 - self.likeness.shift / self.lowest, 1)

    def expanded(self, accuracy: float, comm: Communicator) -> MediumTerms:
        fits = [formula.terms(accuracy / self._leverage) for formula in self.links.formulas]
        error = self._leverage * max((fit.error for fit in fits), default=0.0)
        return MediumTerms(self.likeness, self.links, fits, error)

    def on_face(self, mode: int, end: int) -> tuple[Canonical, float]:
        """The factor on the load of a face's value, constant along `mode`; and its error."""
        intervals, ends = self.likeness.intervals, self.likeness.stencils[mode].axis.ends
        values = self.links.across[mode].take([-end], axis=mode)
        if ends[end] == "neumann":
            values = np.ones_like(values)
        owners = [np.repeat(np.arange(len(own)), [*map(len, own)]) for own in intervals]
        owners[mode] = np.zeros_like(owners[mode])

        def on_points(cells: Array) -> list[Array]:
            return [f[own] for f, own in zip(sum_of_products(cells).factors, owners, strict=True)]

        factors, error = on_points(values), 0.0
        if not values.all():
            smooth, error, _ = self.links.formulas[mode].terms(0.0)
            own = [*smooth.factors]
            own[mode] = smooth.weights * own[mode][owners[mode] - end]
            parts = zip(factors, on_points(1.0 * (values == 0)), own, strict=True)
            factors = [np.hstack([f, row_products([mask, g], len(f))]) for f, mask, g in parts]
        return Canonical(np.ones(factors[0].shape[1]), tuple(factors)), error

    def face_gain(self, mode: int, end: int) -> float:
        """A bound on the inverse, for loads beside one face. The face's own links hold them."""
        ends = self.links.at_least(self.links.across[mode].take(-end, axis=mode))
        holding = self.likeness.stencils[mode].conductance[-end] * ends.min()
        holding /= self._leverage
        return float((self.lowest * max(holding, self.lowest)) ** -0.5)


def _least_eigenvalue(likeness: Likeness, links: Links, volumes: Array) -> float:
    """A lower bound, without the shift: from the worst conductor alone, or from the cells."""
    across = [*map(links.at_least, links.across)]
    inside = likeness.stiffness[likeness.stiffness > 0]
    worst = min(inside.min(), *(values.min() for values in across))
    uniform = worst * sum(stencil.least_eigenvalue for stencil in likeness.stencils)
    return max(float(uniform), bound_from_cells(likeness, across, volumes))
