"""The operator of a medium: a conductivity that varies in any direction, and holes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.regions import Regions
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.interface import Side
from fracmpi.operators.kronecker.interface import Equivalent
from fracmpi.operators.kronecker.least_eigenvalue import bound_from_cells
from fracmpi.operators.kronecker.projected_medium import Links, MediumTerms
from fracmpi.operators.kronecker.smooth import sum_of_products
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import norm, row_products

_MILD_CONTRAST = 30.0  # of a formula, up to which panels that hold it nearly hold its reciprocal


@dataclass(frozen=True, eq=False)
class Medium:
    """A `KroneckerSum` with faces. A link's conductance is its stencil's times one in `links`."""

    equivalent: Equivalent
    links: Links
    lowest: float
    highest: float
    of_constants: float | None = None

    @classmethod
    def of(
        cls,
        stencils: Sequence[Stencil],
        regions: Regions,
        links: Links,
        shift: float,
        comm: Communicator,
    ) -> "Medium":
        """The medium on the cells of `regions`, which also say where the holes are. Collective."""
        stiffness = links.at_least(links.inside) * (True if regions.free is None else regions.free)
        equivalent = Equivalent(stencils, regions.intervals, stiffness, 1.0, shift)
        lowest = shift + comm.on_root(partial(_least_eigenvalue, equivalent, links))
        highest = shift + links.most * sum(stencil.eigenvalue_range[1] for stencil in stencils)
        return cls(equivalent, links, lowest, max(highest, 2 * lowest))

    def insulated(self) -> "Medium":
        """This medium with the constants kept apart. Its ends must all be Neumann or periodic."""
        equivalent = self.equivalent
        slowest = min(stencil.eigenvalue_range[0] for stencil in equivalent.stencils)
        lowest = equivalent.shift + _worst_conductor(equivalent, self.links) * slowest
        highest = max(self.highest, 2 * lowest)
        return replace(self, lowest=lowest, highest=highest, of_constants=equivalent.shift)

    @property
    def rounding(self) -> float:
        return 16 * EPSILON * max(-self.equivalent.shift, 0) / self.lowest

    @property
    def _leverage(self) -> float:
        """A negative shift cancels part of the operator, but none of its error."""
        return max(1 - self.equivalent.shift / self.lowest, 1)

    def coefficients(self, mode: int, accuracy: float) -> list[Array] | None:
        if any(own.most > _MILD_CONTRAST * own.least for own in self.links.formulas):
            return None
        return [own.columns(mode, accuracy / self._leverage) for own in self.links.formulas]

    def on(self, equivalent: Equivalent) -> "Medium":
        formulas = [replace(own, grid=equivalent.grid) for own in self.links.formulas]
        return replace(self, equivalent=equivalent, links=replace(self.links, formulas=formulas))

    def expanded(self, accuracy: float, comm: Communicator) -> MediumTerms:
        fits = [formula.terms(accuracy / self._leverage) for formula in self.links.formulas]
        error = self._leverage * max((fit.error for fit in fits), default=0.0)
        return MediumTerms(self.equivalent, self.links, fits, error)

    def on_face(self, side: Side) -> tuple[Canonical, float]:
        mode, end = side
        intervals, ends = self.equivalent.intervals, self.equivalent.stencils[mode].axis.ends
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

    def face_sensitivity(self, side: Side) -> float:
        return self.links.most * self.face_gain(side)

    def face_gain(self, side: Side) -> float:
        """The face's own links hold such loads."""
        mode, end = side
        ends = self.links.at_least(self.links.across[mode].take(-end, axis=mode))
        stencil = self.equivalent.stencils[mode]
        holding = stencil.conductance[-end] * ends.min() / self._leverage
        holding *= norm(stencil.traces([range(stencil.axis.n)])[:, end]) ** 2
        return float((self.lowest * max(holding, self.lowest)) ** -0.5)


def _least_eigenvalue(equivalent: Equivalent, links: Links) -> float:
    """A lower bound, without the shift: from the worst conductor alone, or from the cells."""
    across = [*map(links.at_least, links.across)]
    least = sum(stencil.least_eigenvalue for stencil in equivalent.stencils)
    return max(_worst_conductor(equivalent, links) * least, bound_from_cells(equivalent, across))


def _worst_conductor(equivalent: Equivalent, links: Links) -> float:
    inside = equivalent.stiffness[equivalent.stiffness > 0]
    return float(min(inside.min(), *(links.at_least(values).min() for values in links.across)))
