"""The small problem that stands for the grid: each axis reduced, and diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from fracmpi.arrays import Array
from fracmpi.operators.axis import Demands, ReducedAxis
from fracmpi.operators.functions import Multiplier, SpectralFunction
from fracmpi.operators.operator import Operator
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import left_singular, unfold
from fracmpi.tensors.truncation import Truncated, exact_sum
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class ReducedSpace:
    """In it, A is diagonal and the Euclidean norm is the problem's norm over the cell volume.

    For each function f that it was built for, `f(A) target` errs by at most `error * f.gain`.
    """

    axes: Sequence[ReducedAxis]
    grid_shape: tuple[int, ...]
    target: Truncated

    @classmethod
    def of(
        cls,
        operator: Operator,
        target: Tucker,
        functions: Sequence[SpectralFunction],
        accuracy: float,
        job: Job,
    ) -> "ReducedSpace":
        """`target` has orthonormal factors and norm 1. Collective: axes are shared out."""

        def reduce(mode: int) -> ReducedAxis:
            vectors, sizes = left_singular(unfold(target.core, mode))
            demands = Demands(
                [function.normalised for function in functions],
                partial(operator.warp, mode),
                operator.others(mode),
                max(function.smooth_above for function in functions),
                accuracy / len(operator.axes),
            )
            return operator.axes[mode].reduce(target.factors[mode], vectors * sizes, demands)

        axes = job.comm.share([partial(reduce, mode) for mode in range(len(operator.axes))])
        reduced = Tucker(target.core, tuple(axis.coordinates for axis in axes))
        return cls(axes, target.shape, Truncated(exact_sum([reduced], job)))

    @property
    def error(self) -> float:
        return sum(axis.error for axis in self.axes)

    @property
    def spectra(self) -> list[Array]:
        return [axis.spectrum for axis in self.axes]

    def multiplier(self, function: SpectralFunction) -> Multiplier:
        return Multiplier(function, self.spectra)

    def restrict(self, tensor: Tucker, job: Job) -> Truncated:
        """The projection of a tensor on the grid. Collective."""
        pairs = zip(self.axes, tensor.factors, strict=True)
        factors = job.comm.share([partial(axis.basis.restrict, factor) for axis, factor in pairs])
        return Truncated(exact_sum([Tucker(tensor.core, tuple(factors))], job))

    def lift(self, tensor: Tucker, job: Job) -> Tucker:
        """The tensor on the grid, on every process. Collective."""
        lifted = self.lift_to(tensor, job, everywhere=True)
        assert lifted is not None
        return lifted

    def lift_to(self, tensor: Tucker, job: Job, everywhere: bool) -> Tucker | None:
        """The same, or only on process 0. Each process transforms a share of the columns."""
        factors = []
        for axis, factor in zip(self.axes, tensor.factors, strict=True):
            mine = job.comm.slice_of(range(factor.shape[1]))
            rows = axis.basis.lift(factor[:, mine.start : mine.stop])
            if (stacked := job.comm.stack_rows(rows, factor.shape[1], everywhere)) is not None:
                factors.append(stacked.T)
        return Tucker(tensor.core, tuple(factors)) if factors else None
