"""A much smaller space that stands for the grid, and in which the operator is diagonal.

Each axis has a small basis of Ritz vectors, so a function of the operator acts entry by entry.
Modes beyond the operator's axes, such as time, stay as they are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.axis import ReducedAxis
from fracmpi.axes.krylov import error_on
from fracmpi.axes.ritz import RitzBasis
from fracmpi.errors import Stopped
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.interface import Space
from fracmpi.operators.separable.multiplier import Multiplier
from fracmpi.operators.separable.spectrum import AxisSum
from fracmpi.parallel.job import Job
from fracmpi.tensors.deferred import computed, deferred
from fracmpi.tensors.linalg import block_diagonal
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker, mode_weights


@dataclass(frozen=True, eq=False)
class ReducedSpace(Space):
    """A reduced space. Its Euclidean norm is the problem's over the cell volume.

    For each function f and weighted tensor x that it was built for, the error in `f(A) x` is at
    most `error` times `f.gain`, which is the norm of `f(A)`. The same holds for the root sum of
    squares of the errors over all those tensors.
    """

    operator: AxisSum
    axes: Sequence[ReducedAxis]
    grid_shape: tuple[int, ...]

    @classmethod
    def of(
        cls,
        operator: AxisSum,
        tensors: Sequence[tuple[float, Tucker]],
        functions: Sequence[SpectralFunction],
        accuracy: float,
        job: Job,
        lifts: bool = False,
    ) -> tuple["ReducedSpace", list[Tucker]]:
        """The space for weighted tensors with orthonormal factors, and those tensors in it.

        `lifts` says whether any carries a face's value. Collective.
        """

        def columns(mode: int) -> tuple[Array, Array]:
            sizes = [weight * mode_weights(x, mode) for weight, x in tensors]
            return np.hstack([x.factors[mode] for _, x in tensors]), block_diagonal(sizes)

        space = cls.for_columns(operator, columns, functions, accuracy, job, lifts)
        d, ends = len(space.axes), np.cumsum([x.ranks[: len(space.axes)] for _, x in tensors], 0)
        factors = (np.hsplit(axis.coordinates, ends[:-1, m]) for m, axis in enumerate(space.axes))
        pairs = zip(tensors, *factors, strict=True)
        return space, [Tucker(x.core, (*parts, *x.factors[d:])) for (_, x), *parts in pairs]

    @classmethod
    def for_columns(
        cls,
        operator: AxisSum,
        columns: Callable[[int], tuple[Array, Array]],
        functions: Sequence[SpectralFunction],
        accuracy: float,
        job: Job,
        lifts: bool = False,
    ) -> "ReducedSpace":
        """Each axis suits a factor times weights, `columns(mode)`. Collective."""

        def stop_if_asked() -> None:
            if job.journal.wants_stop():
                raise Stopped

        def reduce(mode: int) -> tuple[ReducedAxis, int]:
            factor, weights = columns(mode)
            demands = operator.demands(mode, functions, accuracy / len(operator.axes))
            demands = replace(demands, stop_if_asked=stop_if_asked, lifts=lifts)
            return operator.axes[mode].reduce(factor, weights, demands), len(factor)

        tasks = [partial(reduce, mode) for mode in range(len(operator.axes))]
        try:
            found = job.comm.share(tasks, [axis.cost for axis in operator.axes])
        except Stopped:
            job.journal.pause()  # all have given up by now, so they can checkpoint together
            raise
        return cls(operator, *zip(*found, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.spectra))

    @property
    def error(self) -> float:
        return sum(axis.error for axis in self.axes)

    @property
    def spectra(self) -> list[Array]:
        return [axis.spectrum for axis in self.axes]

    @property
    def split_axes(self) -> list[RitzBasis]:
        """The bases of axes that regions cut into intervals."""
        bases = [axis.basis for axis in self.axes if isinstance(axis.basis, RitzBasis)]
        assert len(bases) == len(self.axes), "with regions, no axis has a fast transform"
        return bases

    def error_on(self, fibres: Sequence[Array], function: SpectralFunction, job: Job) -> float:
        """The error in `function(A) x`, measured on axes that regions cut. Collective.

        The columns of `fibres[l]` stand for all the fibres of x along axis l.
        """
        tasks = [
            partial(error_on, basis, along, self.operator.demands(mode, [function], 0.0))
            for mode, (basis, along) in enumerate(zip(self.split_axes, fibres, strict=False))
        ]
        return function.gain * sum(job.comm.share(tasks, self.shape))

    def multiplier(self, function: SpectralFunction) -> Multiplier:
        return Multiplier(function, self.spectra)

    def restrict(self, tensor: Tucker, job: Job) -> Tucker:
        return exact_sum([Tucker(tensor.core, self.restrict_columns(tensor.factors, job))], job)

    def restrict_columns(self, matrices: Sequence[Array], job: Job) -> tuple[Array, ...]:
        """The coordinates of grid values, for a matrix on each mode. Collective."""
        pairs = zip(self.axes, matrices, strict=False)
        restricted = (job.comm.by_columns(axis.basis.restrict, matrix) for axis, matrix in pairs)
        return *restricted, *matrices[len(self.axes) :]

    def prolong_columns(self, matrices: Sequence[Array], job: Job) -> tuple[Array, ...]:
        """The grid values of coordinates, for a matrix on each mode. Collective."""
        return tuple(computed(factor, job.comm) for factor in self._deferred(matrices))

    def prolong(self, tensor: Tucker, job: Job) -> Tucker:
        return Tucker(tensor.core, self.prolong_columns(tensor.factors, job))

    def prolong_later(self, tensor: Tucker) -> Tucker:
        return Tucker(tensor.core, self._deferred(tensor.factors))

    def _deferred(self, matrices: Sequence[Array]) -> tuple[Array, ...]:
        maps = [axis.basis.prolong for axis in self.axes]
        return *map(deferred, maps, matrices, self.grid_shape), *matrices[len(maps) :]
