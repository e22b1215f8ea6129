"""The state equation of a separable operator, on bases of the grid's own points.

It serves loads that cannot be foreseen, as a bounded control's kinks cannot. No axis can then be
reduced beforehand, so each measurement of a defect reduces them for its own load.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.axes.framed import FramedStencil
from fracmpi.axes.interval_modes import IntervalModes
from fracmpi.axes.regions import Intervals
from fracmpi.axes.ritz import anchored
from fracmpi.axes.stencil import Stencil
from fracmpi.axes.whole import rounding_error, whole_basis
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.states.modes import MODES_PER_AXIS, Modes, lowest_modes
from fracmpi.states.ritz import RitzSolve
from fracmpi.states.sketched import sketched_defect
from fracmpi.states.split_axes import StencilAxis
from fracmpi.tensors.linalg import block_diagonal
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class SeparableEquation:
    """A `StateEquation` for `S = function(A)`, where `stencils` are those of A's axes."""

    function: SpectralFunction
    operator: Operator
    stencils: Sequence[Stencil]
    intervals: Intervals
    bases: Bases
    job: Job

    @classmethod
    def of(
        cls,
        function: SpectralFunction,
        operator: Operator,
        stencils: Sequence[Stencil],
        intervals: Intervals,
        job: Job,
    ) -> Self:
        """On the smallest bases that are split into the `intervals`. Collective."""
        axes = [
            StencilAxis([*map(len, own)], s) for own, s in zip(intervals, stencils, strict=True)
        ]
        return cls(function, operator, stencils, intervals, Bases.smallest(axes, job.comm), job)

    @property
    def gain(self) -> float:
        return self.function.gain

    def solve(self, load: Sliced, onto: Rows) -> Sliced:
        return self.ritz(load, onto)

    def transposed(self) -> Self:
        return self

    def defect(self, load: Sliced, state: Sliced, allowed: float) -> Defect:
        largest = self.job.comm.broadcast(self.gain * load.norm())
        rounding = largest * (ROUNDING + sum(error for *_, error in self._axes))
        if largest == 0 or self.bases.complete:
            return Defect(rounding=rounding)
        unit = Tucker(load.whole() * (self.gain / largest), self.bases.factors(load.rows))
        accuracy = self.job.comm.broadcast(max(allowed / largest, EPSILON))
        space, (reduced,) = ReducedSpace.of(
            self.operator, [unit], [1.0], [self.function], False, accuracy, self.job
        )
        reduced = reduced.scaled(largest / self.gain)
        exact = space.multiplier(self.function).lazily(reduced, accuracy, self.job, True)
        defect = sketched_defect(exact.terms, state, self.bases, self.job, space)
        unknown = space.error * largest + exact.error * (state.norm() + defect.size)
        if self.job.comm.broadcast(unknown > 4 * accuracy * largest):  # no better is to be had
            return replace(defect, rounding=rounding + unknown)
        return replace(defect, size=defect.size + unknown, rounding=rounding)

    def grown(self, bases: Bases) -> Self:
        return replace(self, bases=bases)

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        values, vectors = zip(*map(lowest_modes, self.stencils), strict=True)
        spectra = [self._warped(mode, own) for mode, own in enumerate(values)]
        modes = Modes.of(self.function.function, spectra, count, least, MODES_PER_AXIS)
        return replace(modes, vectors=[*map(np.matmul, vectors, modes.vectors)])

    def error_on_grid(self, load: Sliced) -> float:
        return 0.0

    @cached_property
    def ritz(self) -> RitzSolve:
        """Collective."""
        pairs = [(vectors, values) for vectors, values, _ in self._axes]
        return RitzSolve(self.function.function, pairs, self.job.comm)

    @cached_property
    def _axes(self) -> list[tuple[Array, Array, float]]:
        tasks = [partial(self._ritz_pairs, mode) for mode in range(len(self.stencils))]
        return self.job.comm.share(tasks, self.bases.shape[: len(tasks)])

    def _ritz_pairs(self, mode: int) -> tuple[Array, Array, float]:
        """The vectors in the axis's basis, their values, and the rounding error of a solve."""
        basis, stencil, intervals = self.bases.axes[mode], self.stencils[mode], self.intervals[mode]
        if basis.complete:
            whole = whole_basis(stencil, intervals)
            values = self._warped(mode, whole.eigenvalues)
            return basis.coordinates(whole.mixing), values, rounding_error(whole)
        spans = [
            basis.columns[rows.start : rows.stop, basis.owners == number]
            for number, rows in enumerate(intervals)
        ]
        modes = IntervalModes.of(FramedStencil.on_grid(stencil).fluxes, intervals, spans)
        values, mixing = modes.eigenpairs()
        order = np.argsort(np.argsort(basis.owners, kind="stable"))
        vectors = (block_diagonal(modes.rotations) @ mixing)[order]
        return (
            vectors,
            self._warped(mode, anchored(values, stencil)),
            EPSILON * math.sqrt(len(order)),
        )

    def _warped(self, mode: int, values: Array) -> Array:
        """Between its eigenvalues, an axis function may dip below its least value on them."""
        return np.maximum(
            self.operator.warp(mode, values), self.operator.lowest / len(self.stencils)
        )
