"""The separable operator: what `Operator` asks for, from this folder's parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from fracmpi.adaptive.bases import Bases
from fracmpi.adaptive.split_axes import RitzAxis, StencilAxis
from fracmpi.arrays import Array, Function
from fracmpi.axes.axis import AxisOperator
from fracmpi.axes.fourier import FourierAxis
from fracmpi.axes.grid import Grid
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.majorant import Majorant
from fracmpi.axes.regions import Intervals
from fracmpi.operators.functions import Responses, SpectralFunction
from fracmpi.operators.interface import Accuracies, Load, Needs, Projection, Side, Space
from fracmpi.operators.separable import majorants
from fracmpi.operators.separable.images import SeparableImages
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.operators.separable.spectrum import AxisSum, extremes_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job

WORTH_DIAGONALISING = 2000  # points of panels, whose many scales make each reduction dear


@dataclass(frozen=True, eq=False)
class SeparableOperator(AxisSum):
    """An `Operator`. `general` holds its axes again, without any fast transforms."""

    general: Sequence[KrylovAxis]

    direct_share = 0.6

    @classmethod
    def of(
        cls, general: Sequence[KrylovAxis], function: Function, shift: float, comm: Communicator
    ) -> "SeparableOperator":
        """`sum_l function(A_l) + shift I`, with fast transforms where there are any. Collective."""
        axes: list[AxisOperator] = [FourierAxis.matching(axis.stencil) or axis for axis in general]
        return cls(axes, function, extremes_of(axes, function, comm), shift, general)

    def coefficients(self, mode: int, accuracy: float) -> Array:
        return self.general[mode].stencil.variation

    def on(self, grid: Grid, intervals: Intervals, comm: Communicator) -> "SeparableOperator":
        general = [
            replace(own, stencil=own.stencil.on(axis), intervals=[range(axis.n)])
            for own, axis in zip(self.general, grid, strict=True)
        ]
        return self.of(general, self.axis_function, self.shift, comm)

    def carriers(self, sides: Sequence[Side], comm: Communicator) -> list[tuple[Array, float]]:
        """The load of a Dirichlet value grows like `1/h^2`, so it is never formed on the grid.

        Let `A_l` be the operator of a face's axis, and `sigma` the least eigenvalue of the rest of
        A. The profile `phi` with `(A_l + sigma) phi = load` is as large as the lift itself, and

            lift = A^-1 (A_l + sigma) (phi times the face's value),

        where the operator in front has a norm of at most 1.
        """

        def profile(side: Side) -> tuple[Array, float]:
            sigma = sum(low for m, (low, _) in enumerate(self.extremes) if m != side.axis)
            return self.general[side.axis].stencil.boundary_layer(side.end, sigma + self.shift), 1.0

        return comm.share([partial(profile, side) for side in sides])

    def images(
        self, responses: Responses, loads: Sequence[Load], accuracies: Accuracies, job: Job
    ) -> SeparableImages:
        return SeparableImages.of(self, responses, loads, accuracies.operator, job)

    def galerkin(self, functions: Sequence[SpectralFunction], needs: Needs, job: Job) -> Projection:
        from fracmpi.operators.separable.galerkin import ReducedGalerkin
        from fracmpi.operators.separable.termwise import TermwiseGalerkin

        intervals, tensors, pointwise, accuracy = needs
        cut = [replace(a, intervals=cuts) for a, cuts in zip(self.general, intervals, strict=True)]
        if pointwise:
            points = [
                StencilAxis([*map(len, x.intervals)], x.stencil, roots=x.stencil.axis.roots)
                for x in cut
            ]
            bases = Bases.smallest(points, job.comm)
            axes = [*map(_for_many_loads, self.axes)]
            on_points = TermwiseGalerkin(functions[0], bases, job, replace(self, axes=axes), cut)
            return Projection(on_points, Space(), [x for _, x in tensors], 0.0)
        extremes = extremes_of(cut, self.axis_function, job.comm)
        weighted = [(math.sqrt(len(tensors)) * weight, tensor) for weight, tensor in tensors]
        space, reduced = ReducedSpace.of(
            replace(self, axes=cut, extremes=extremes), weighted, functions, accuracy, job
        )
        bases = Bases.smallest([*map(RitzAxis, space.split_axes)], job.comm)
        galerkin = ReducedGalerkin(functions[0], bases, job, space, space.multiplier(functions[0]))
        return Projection(galerkin, space, reduced, space.error)

    def majorants(self, function: Function) -> list[Majorant]:
        return majorants.separate(function, self, [axis.stencil for axis in self.general])

    def smoothing_weights(self, function: Function) -> tuple[list[Majorant], int, float]:
        return *majorants.sharing(function, self, [axis.stencil for axis in self.general]), 1.0


def _for_many_loads(axis: AxisOperator) -> AxisOperator:
    """The axis, or else all its eigenvectors if those cost less than reducing it for each load."""
    if not isinstance(axis, KrylovAxis) or axis.stencil.axis.is_uniform:
        return axis
    return replace(axis, is_whole=True) if axis.stencil.axis.n <= WORTH_DIAGONALISING else axis
