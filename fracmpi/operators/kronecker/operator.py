"""An operator that couples the axes: what `Operator` asks for, from this folder's parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from fracmpi.adaptive.bases import Bases
from fracmpi.arrays import Array, Function
from fracmpi.axes.grid import Grid
from fracmpi.axes.majorant import Majorant
from fracmpi.axes.regions import Intervals
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.functions import Responses, SpectralFunction
from fracmpi.operators.interface import Accuracies, Load, Needs, Projection, Side, Space
from fracmpi.operators.kronecker.galerkin import ResolventGalerkin
from fracmpi.operators.kronecker.images import KroneckerImages
from fracmpi.operators.kronecker.interface import KroneckerSum, WithFaces
from fracmpi.operators.kronecker.resolvents import ExpandedOperator
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State

_CUT_SHARE = 0.5  # of H, which the cut operator bounds. The least eigenvalue bounds the rest


@dataclass(frozen=True, eq=False)
class KroneckerOperator:
    """An `Operator` for any sum of Kronecker products H. All its work is on the grid's points.

    It remembers the bases of its `_earlier` solves, from which a more accurate attempt starts.
    """

    terms: KroneckerSum
    _earlier: dict[str, State] = field(default_factory=dict)

    direct_share = 0.9

    @property
    def lowest(self) -> float:
        return self.terms.lowest if self.terms.of_constants is None else self.terms.of_constants

    @property
    def highest(self) -> float:
        return self.terms.highest

    @property
    def rounding(self) -> float:
        return self.terms.rounding

    def coefficients(self, mode: int, accuracy: float) -> Array | None:
        if (others := self.terms.coefficients(mode, accuracy)) is None:
            return None
        return np.hstack([self.terms.equivalent.stencils[mode].variation, *others])

    def on(self, grid: Grid, intervals: Intervals, comm: Communicator) -> "KroneckerOperator":
        stencils = [*map(Stencil.on, self.terms.equivalent.stencils, grid)]
        equivalent = replace(self.terms.equivalent, stencils=stencils, intervals=intervals)
        return KroneckerOperator(self.terms.on(equivalent))

    def carriers(self, sides: Sequence[Side], comm: Communicator) -> list[tuple[Array, float]]:
        """A carrier is the face's load, were the conductivity the same everywhere."""
        terms, stencils = cast(WithFaces, self.terms), self.terms.equivalent.stencils
        return [(stencils[s.axis].face_load(s.end), terms.face_sensitivity(s)) for s in sides]

    def images(
        self, responses: Responses, loads: Sequence[Load], accuracies: Accuracies, job: Job
    ) -> KroneckerImages:
        return KroneckerImages(self.terms, responses, loads, accuracies.loads, self._earlier, job)

    def galerkin(self, functions: Sequence[SpectralFunction], needs: Needs, job: Job) -> Projection:
        intervals, tensors, _, accuracy = needs
        assert intervals == self.terms.equivalent.intervals, "the cells are cut at all boxes"
        expanded = ExpandedOperator.of(self.terms, accuracy / 2, job)
        bases = Bases.of_points(intervals, job.comm, self.terms.equivalent.grid)
        galerkin = ResolventGalerkin.of(functions[0], expanded, bases)
        return Projection(galerkin, Space(), [x for _, x in tensors], expanded.expansion.error)

    def majorants(self, function: Function) -> list[Majorant]:
        """One axis's stencil, cut between the cells, gives a G that is no larger than H.

        Powers up to 1 keep that order, so `|H^-s x| <= |G^-s x|` for s up to 1/2.
        """
        equivalent, lowest = self.terms.equivalent, self.lowest
        rho = np.geomspace(lowest, max(self.highest, 2 * lowest), 4096)
        sizes = np.abs(function(rho))
        decay = np.clip(math.log(sizes.max() / sizes[-1], rho[-1] / lowest), 0, 0.5)
        height = (sizes * rho**decay).max()
        share = _CUT_SHARE * lowest / (lowest + max(-equivalent.shift, 0))
        slope = share * equivalent.stiffness[equivalent.stiffness > 0].min()
        offset, majorants = share * equivalent.shift + (1 - share) * lowest, []
        for stencil, cut in zip(equivalent.stencils, equivalent.cut, strict=True):
            slowest, fastest = stencil.eigenvalue_range
            eigenvalues = np.append(0, np.geomspace(slowest / 1000, fastest, 4096))
            ceilings = height * (slope * eigenvalues**equivalent.power + offset) ** -decay
            majorants.append(replace(Majorant.of(stencil, eigenvalues, ceilings), stencil=cut))
        return majorants

    def smoothing_weights(self, function: Function) -> tuple[list[Majorant], int, float]:
        """Each majorant bounds the function alone, and a sum of d norms has d squares at most."""
        return self.majorants(function), 2, len(self.terms.equivalent.stencils)
